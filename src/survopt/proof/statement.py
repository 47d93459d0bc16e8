"""A problem as the JSON object that the checker reads: raw data, a loss and a penalty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from survopt import losses, penalties
from survopt.base.arrays import Floats, dense
from survopt.base.errors import UnsupportedError
from survopt.data.blocks import BlockData
from survopt.losses.components import Description
from survopt.penalties.base import Sum
from survopt.penalties.screened import Screened
from survopt.problem import Problem
from survopt.proof import checker

# A subclass may state another objective, so only these very classes are covered.
LOSS_NAMES: dict[type[losses.Loss], str] = {
    losses.Gehan: "gehan",
    losses.StratifiedGehan: "stratified-gehan",
    losses.KSVLeastSquares: "ksv",
    losses.MeanImputedLeastSquares: "mean-imputed",
    losses.Cox: "cox",
}
PENALTIES = (penalties.L1, penalties.AdaptiveL1, penalties.Ridge, penalties.ElasticNet)


def check_covered(problem: Problem) -> None:
    """Refuse, by name, any part of a problem that the checker has no formula for."""
    if type(problem.loss) not in LOSS_NAMES:
        covered = ", ".join(kind.__name__ for kind in LOSS_NAMES)
        raise UnsupportedError(
            f"A proof cannot state the loss {Description.of(problem.loss).label}. It covers "
            f"{covered}."
        )
    for term in _terms(problem.penalty):
        if type(term) not in PENALTIES:
            covered = ", ".join(kind.__name__ for kind in PENALTIES)
            raise UnsupportedError(
                f"A proof cannot state the penalty {type(term).__name__}. It covers {covered}, "
                "and their sums."
            )
    if problem.data.time_upper is not None:
        raise UnsupportedError("A proof cannot state interval censoring.")
    if isinstance(problem.data, BlockData):
        raise UnsupportedError(
            f"A proof cannot state effects by {problem.data.layout.kind}. The checker would "
            "standardise and weight each block as data of its own, which is another objective."
        )
    if (entries := problem.data.n_rows * problem.data.n_features) > checker.MOST_NUMBERS:
        raise UnsupportedError(
            f"A proof holds every entry of X, and {entries:,} are more than the "
            f"{checker.MOST_NUMBERS:,} that the checker reads."
        )


def statement(problem: Problem, coef: Floats) -> dict[str, Any]:
    """Every key of a proof but the gap and the witness. Adaptive weights must be fixed first."""
    data, name = problem.data, LOSS_NAMES[type(problem.loss)]
    option = checker.LOSSES[name].option
    stated: dict[str, Any] = {
        "format": checker.FORMAT,
        "version": checker.VERSION,
        "loss": {"name": name, option: getattr(problem.loss, option)},
        "penalty": list(_stated_penalties(problem)),
        "standardize": bool(problem.standardize),
        "names": list(data.feature_names),
        "coef": coef.tolist(),
    }
    if len(held := np.setdiff1d(np.arange(data.n_features), problem.lowering.kept)):
        stated["held_at_zero"] = held.tolist()
    per_row = {
        "time": data.time,
        "event": data.event.astype(int),
        "weights": data.weights if (data.weights != 1).any() else None,
        "offset": data.offset,
        "strata": data.stratum_codes if data.stratum_codes.any() else None,
        "entry": data.entry,
        "X": dense(data.X),
    }
    return stated | {key: values.tolist() for key, values in per_row.items() if values is not None}


def _terms(penalty: penalties.Penalty | None) -> Iterator[penalties.Penalty]:
    """The terms to state. What screening left out is stated as `held_at_zero`."""
    if isinstance(penalty, Sum) and type(penalty) in (Sum, penalties.Fixed):
        for term in penalty.terms:
            yield from _terms(term)
    elif penalty is not None and type(penalty) is not Screened:
        yield penalty


def _stated_penalties(problem: Problem) -> Iterator[dict[str, Any]]:
    """Each term as an L1 or ridge penalty. An elastic net is one of each."""
    for term in _terms(problem.penalty):
        alpha, form = term.level or 0.0, term.with_alpha(1.0).form(problem.columns)
        for name, weights in (("l1", form.l1), ("ridge", form.ridge)):
            weights = np.where(np.isfinite(weights), weights, 0.0)  # those are held at zero
            if np.ptp(weights) > 0:
                yield {"name": name, "alpha": alpha, "weights": weights.tolist()}
            elif weights.any():
                yield {"name": name, "alpha": alpha * float(weights[0])}
