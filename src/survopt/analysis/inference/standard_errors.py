"""Standard errors by the local quadratic sandwich."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from survopt.analysis.arguments import Seed, fixed_seed, fraction, stream, whole_number
from survopt.analysis.fitted import unpack
from survopt.analysis.inference.local import Local
from survopt.analysis.inference.resampled import Resampler
from survopt.base.arrays import Floats
from survopt.base.errors import UnsupportedError, listing, warn
from survopt.base.result import Result
from survopt.base.threads import blas_threads_for
from survopt.forms import RiskSets, Smooth, Squares
from survopt.losses import FixedPointLoss
from survopt.problem import Problem
from survopt.solving.pilot import with_pilot

SINGULAR = 1e-12


def _slope_and_variance(
    problem: Problem, local: Local, basis: Floats, seed: int, draws: int
) -> tuple[Floats, Floats]:
    """`A` and `B` of the sandwich, in the coordinates of `basis`."""
    form, data, loss = local.task.loss, problem.data.weighted_rows(), problem.loss
    expansion = None
    if isinstance(form, Smooth) and not isinstance(loss, FixedPointLoss):
        expansion = form.at(local.eta)
        if isinstance(form, RiskSets):
            return (information := expansion.gram(basis)), information
        if isinstance(form, Squares):
            scores = basis * (expansion.slope / data.shares)[:, None]
            scores -= data.shares @ scores
            return expansion.gram(basis), (scores.T * data.shares) @ scores
    if not loss.weights_are_repeats:
        raise UnsupportedError(
            f"The standard errors of {type(loss).__name__} would come from random weights, which "
            "it declares not to be repeated rows. Use bootstrap_selection."
        )
    resampler = Resampler(loss, data, local, basis, draws, stream(seed))
    variance = resampler.variance()
    return resampler.slope(variance) if expansion is None else expansion.gram(basis), variance


def _sandwich(problem: Problem, local: Local, seed: int, draws: int) -> Floats:
    """The errors of the active coefficients, in the task's units; NaN if one is not identified."""
    span, root = local.task.design.span(local.active), np.sqrt(len(local.eta))
    factor = span.lengths[:, None] * span.axes / root
    slope, variance = _slope_and_variance(problem, local, span.basis * root, seed, draws)
    bread = factor.T @ slope @ factor + np.diag(local.curvature())
    # A coefficient near zero has a huge curvature, which must not make the others look singular.
    scale = np.sqrt(np.maximum(np.abs(np.diag(bread)), SINGULAR * np.abs(slope).max() or 1.0))
    left, values, right = np.linalg.svd(bread / np.outer(scale, scale))
    firm = values > SINGULAR * max(values[0], 1)
    influence = (right[firm].T / values[firm]) @ (left[:, firm].T @ (factor / scale).T)
    spread = ((influence @ variance) * influence).sum(axis=1) / problem.data.weights.sum()
    loose = np.abs(right[~firm]).max(axis=0, initial=0) > 1e-6
    return np.where(loose | (spread <= 0), np.nan, np.sqrt(np.abs(spread)) / scale)


def standard_errors(
    problem: Problem, fit: Any, seed: Seed = None, *, draws: int | None = None
) -> Floats:
    """The root of the diagonal of `(A + D)^-1 B (A + D)^-1 / n`, in the units of the coefficients.

    `A` is the slope of the estimating function, `B` its variance, and `D` the curvature of the
    penalty's local quadratic approximation. Weights count as frequencies. For unpenalised Cox these
    are the usual model-based errors. After a penalty they describe the scatter of the shrunken
    estimate with its columns and alpha held fixed, and do not give valid tests or intervals.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        seed: For the losses whose `A` or `B` is resampled: all but Cox and plain least squares.
        draws: The number of draws for `B`; by default 1,000, or ten a coefficient if that is more.

    Returns:
        One number for each column; NaN where the coefficient is zero or at a bound.
    """
    problem, coef = unpack(problem, fit)
    problem, seed = with_pilot(problem), fixed_seed(seed)
    local, errors = Local.of(problem, coef), np.full(len(coef), np.nan)
    active = local.active[local.active < len(problem.kept)]
    draws = max(1000, 10 * len(active)) if draws is None else whole_number(draws, "draws", 10)
    if len(local.active) > len(local.eta):
        warn(
            f"The standard errors are NaN: {len(active)} coefficients are too many for "
            f"{len(local.eta)} rows. Use a penalty that selects, or bootstrap_selection."
        )
    elif len(active):
        with blas_threads_for(local.columns.size):
            found = _sandwich(problem, local, seed, draws)[: len(active)]
        errors[problem.kept[active]] = found / problem.unit[active]
        if len(loose := problem.kept[active[np.isnan(found)]]):
            names = listing(repr(problem.data.feature_names[k]) for k in loose)
            warn(
                f"The standard error is NaN for {names}: the data do not determine it. Drop "
                "collinear columns, or add a ridge term."
            )
    return errors


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Result):
    """Coefficients with their standard errors, and `coef +- z x error` as `lower` and `upper`.

    Each array has an entry for every column. The table leaves out the zero coefficients.
    """

    feature_names: tuple[str, ...]
    coef: Floats
    standard_errors: Floats
    lower: Floats
    upper: Floats
    level: float
    penalised: bool

    def table(self) -> dict[str, Any]:
        used = np.flatnonzero(self.coef)
        return {
            "column": [self.feature_names[k] for k in used],
            "coef": self.coef[used],
            "standard error": self.standard_errors[used],
            f"lower {100 * self.level:g}%": self.lower[used],
            f"upper {100 * self.level:g}%": self.upper[used],
        }

    def caption(self) -> str:
        if not self.penalised:
            return "Large-sample intervals. They hold only if the columns were chosen beforehand."
        return (
            "These errors treat the selected columns and alpha as fixed in advance, and ignore the "
            "bias of shrinkage.\nAfter selection the intervals do not have their stated coverage, "
            "and one that excludes 0 is not a test.\nA column left out may still have an effect."
        )


def summarize(
    problem: Problem, fit: Any, seed: Seed = None, *, level: float = 0.95, draws: int | None = None
) -> Summary:
    """A table of the non-zero coefficients with `standard_errors`, and what they do not promise."""
    z = NormalDist().inv_cdf((1 + fraction(level, "level")) / 2)
    problem, coef = unpack(problem, fit)
    problem = with_pilot(problem)
    errors = standard_errors(problem, coef, seed, draws=draws)
    limits = (coef - z * errors, coef + z * errors)
    penalised = bool(problem.penalty and problem.penalty.form(problem.columns).parts)
    return Summary(problem.data.feature_names, coef, errors, *limits, level, penalised)
