"""What a model keeps of a fit."""

from typing import Any, cast

import numpy as np

from survopt.analysis.fitted import Fit, best_estimate, product, unpack
from survopt.analysis.prediction.blocks import block_attributes
from survopt.analysis.prediction.frailties import frailty_attributes
from survopt.base.arrays import Floats, dense
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.losses import Loss
from survopt.losses.base import built_in
from survopt.losses.components import (
    Description,
    ExtraParameters,
    SurvivalCurves,
    takes,
)
from survopt.losses.curves import Curve
from survopt.losses.loss import summands
from survopt.penalties.frailty import awaits_variance, frailty_of
from survopt.problem import Problem
from survopt.solving.frailties import frailty_by_row, with_variance
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution

MOST_COLUMNS = 2000  # beyond this, the covariance that intervals need is too large to keep


def attributes(problem: Problem, fit: Fit, rescale: bool, time_unit: str | None) -> dict[str, Any]:
    """The attributes of `Model`."""
    problem, fitted = unpack(problem, fit)
    if awaits_variance(problem.penalty):
        problem = with_variance(with_pilot(problem))
    if rescale and not hasattr(fit, "problem"):
        raise ParameterError("rescale needs the Solution, not its coefficients alone.")
    if not isinstance(time_unit, str | None):
        raise ParameterError(f'time_unit must be a word such as "years", not {time_unit!r:.60}.')
    coef = np.array(cast(Solution, fit).rescaled_coef) if rescale else fitted
    loss, data = problem.loss, problem.data.weighted_rows()
    coordinates = ExtraParameters.of(loss).coordinates(data)
    extra = getattr(fit, "extra", np.zeros(0))
    if hasattr(fit, "intercept") and not rescale and len(extra) == coordinates.n_extra:
        intercept = float(fit.intercept)
    else:
        _, intercept, extra = best_estimate(problem, coef, fitted)
    eta = coordinates.joined(
        product(data.X, coef) + intercept + frailty_by_row(problem, coef), extra
    )
    curves, covariance = _curves(problem, data, coef, eta)
    others = data.competing is not None and data.competing.any()
    competing = "incidence" if takes(loss, "competing") else "cause-specific" if others else None
    upper, about = data.upper, Description.of(loss)
    roles = data.schema and data.schema.outcome
    found = {
        "coef": coef,
        "intercept": intercept,
        "loss": about.label,
        "penalty": " ".join(str(problem.penalty or "no penalty").split()),
        "models": loss.models,
        "strata": None if data.strata is None else tuple(np.unique(data.strata).tolist()),
        "has_offset": data.offset is not None,
        "schema": data.schema_or_columns,
        "named": data.named,
        "baselines": curves,
        "scale": problem.lowering.scale(extra),
        "ratio": about.ratio,
        "meaning": about.meaning,
        "competing": competing,
        "follow_up": float(upper.max(where=upper < np.inf, initial=data.time.max())),
        "has_periods": data.entry is not None and data.subject is not None,
        "loss_arguments": _arguments(loss),
        "covariance": covariance,
        "time_unit": time_unit or (roles.unit if roles else None),
        **frailty_attributes(problem, coef),
    }
    return found | block_attributes(data, curves) if isinstance(data, BlockData) else found


def _curves(
    problem: Problem, data: SurvivalData, coef: Floats, eta: Floats
) -> tuple[tuple[Curve, ...], Floats | None]:
    """The curves; for an unpenalised fit, with their errors if the loss gives them."""
    used = np.flatnonzero(coef)
    small = len(used) < min(data.n_rows, MOST_COLUMNS)
    one_hazard = not isinstance(data, BlockData) or data.layout.kind == "group"
    if one_hazard and small and len(used) == len(problem.lowering.kept) and _unpenalised(problem):
        with np.errstate(all="ignore"):
            found = SurvivalCurves.of(problem.loss).with_errors(data, eta, dense(data.X[:, used]))
        if found is not None:
            return found
    curves = tuple(SurvivalCurves.of(problem.loss).estimate(data, eta))
    if len(curves) not in (0, data.stratum_codes.max() + 1):
        raise ParameterError(
            f"{Description.of(problem.loss).label} must give one survival curve for each stratum, "
            "or none."
        )
    return curves, None


def _unpenalised(problem: Problem) -> bool:
    if problem.penalty is None:
        return True
    if frailty_of(problem.penalty):
        return False
    stand_in = problem.penalty.with_pilot(np.ones(problem.data.n_features))
    return bool(stand_in.form(problem.columns).free.all())


def _arguments(loss: Loss) -> dict[str, Any] | None:
    if not built_in(type(loss)) or summands(loss) != ((1.0, loss),):
        return None
    given = {k: v for k, v in vars(loss).items() if k in getattr(loss, "__dataclass_fields__", ())}
    return {name: x if isinstance(x, str) else float(x) for name, x in given.items()}
