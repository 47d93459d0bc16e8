"""Standard errors by the local quadratic sandwich."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from survopt.analysis.arguments import Seed, fixed_seed, whole_number
from survopt.analysis.fitted import product, unpack
from survopt.analysis.inference.effects import Effects, Numbers, labels_of
from survopt.analysis.inference.local import Local
from survopt.analysis.inference.sampling import Sampling, variance_notes
from survopt.base.arrays import Bools, Floats, Ints, Matrix
from survopt.base.errors import listing, warn
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.forms.designs.base import Span
from survopt.losses.influence import Influence
from survopt.metrics.interval import normal_quantile
from survopt.problem import Problem
from survopt.solving.pilot import with_pilot

SINGULAR = 1e-12


def pseudo_inverse(matrix: Floats, size: float) -> tuple[Floats, Bools]:
    """The inverse where there is one, and the coordinates that the matrix leaves undetermined.

    `size` is that of an ordinary entry. A coefficient near zero has a huge curvature from the
    penalty, which must not make the others look singular.
    """
    if not len(matrix):
        return matrix, np.zeros(0, bool)
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), SINGULAR * size or 1.0))
    left, values, right = np.linalg.svd(matrix / np.outer(scale, scale))
    firm = values > SINGULAR * max(values[0], 1)
    inverse = (right[firm].T / values[firm]) @ left[:, firm].T / np.outer(scale, scale)
    return inverse, np.abs(right[~firm]).max(axis=0, initial=0) > 1e-6


def _sandwich(
    span: Span, directions: Matrix, curvature: Floats, influence: Influence, sampling: Sampling
) -> Floats:
    """The errors of coefficients that move along `directions`; NaN where not identified."""
    n = sampling.data.n_rows
    basis = span.basis[:n] * np.sqrt(n)  # further rows are those of extra parameters
    factor = span.lengths[:, None] * span.axes @ directions / np.sqrt(n)
    slope = influence.slope(basis)
    inverse, loose = pseudo_inverse(factor.T @ slope @ factor + curvature, np.abs(slope).max())
    leverage = influence.leverage(basis, factor @ inverse @ factor.T)
    response = directions @ inverse @ factor.T
    if influence.heavy_tailed:
        spread = (
            sampling.widened_error(sampling.changes(influence, basis, leverage) @ response.T) ** 2
        )
    else:
        spread = ((response @ sampling.variance(influence, basis, leverage)) * response).sum(axis=1)
    return np.where((abs(directions) @ loose > 0) | (spread <= 0), np.nan, np.sqrt(abs(spread)))


class _Errors(NamedTuple):
    values: Floats
    influence: Influence
    robust: bool


def _errors(
    problem: Problem, coef: Floats, seed: Seed, draws: int | None, robust: bool | None
) -> _Errors:
    sampling, seed = Sampling.of(problem.data, robust), fixed_seed(seed)
    local, errors = Local.of(problem, coef), np.full(len(coef), np.nan)
    active, data, task = local.active, sampling.data, local.task
    draws = max(1000, 10 * len(active)) if draws is None else whole_number(draws, "draws", 10)
    influence = problem.loss.influence(data, product(data.X, coef))
    found, room = _Errors(errors, influence, sampling.robust), data.n_rows - task.loss.intercept
    if not len(active):
        return found
    piece = local.piece()
    if piece.basis.shape[1] > room:
        warn(
            f"The standard errors are NaN: {len(active)} coefficients are too many for "
            f"{data.n_rows} rows. Use a penalty that selects, or infer."
        )
        return found
    columns, unit = problem.kept[active], problem.unit[active]
    # The penalty sees the coefficients over the loss's scale, which is held fixed here.
    stretch = local.coef[active[0]] / (coef[columns[0]] * unit[0])
    curvature = stretch**2 * piece.curvature.toarray()
    units = sampling.pooled(draws, seed) if influence.by_differences else sampling
    with blas_threads_for(data.n_rows * len(active)):
        span = task.design.span(active)
        errors[columns] = _sandwich(span, piece.basis, curvature, influence, units) / unit
    if len(loose := columns[np.isnan(errors[columns]) & (abs(piece.basis).sum(axis=1) > 0)]):
        names = listing(repr(data.feature_names[k]) for k in loose)
        warn(
            f"The standard error is NaN for {names}: the data do not determine it. Drop "
            "collinear columns, or add a ridge term."
        )
    return found


def standard_errors(
    problem: Problem,
    fit: Any,
    seed: Seed = None,
    *,
    draws: int | None = None,
    robust: bool | None = None,
) -> Floats:
    """The root of the diagonal of `(A + D)^-1 B (A + D)^-1`, in the units of the coefficients.

    `A` is the slope of the estimating function, `B` its variance, and `D` the curvature of the
    penalty's local quadratic approximation. After a penalty the errors describe the scatter of the
    shrunken estimate with its columns and alpha held fixed, and do not give valid tests or
    intervals; `infer` does.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        seed: For the pooling that `draws` describes.
        draws: A loss with no formula for `B` is rebuilt once for each subject. If there are more
            than this, they are pooled at random; by default 1,000, or ten a coefficient.
        robust: Whether `B` sums the rows' influences within subjects, with the weights read as
            sampling weights: R's `coxph(cluster=)`. As in R, it is the default with subjects or
            with weights that are not whole numbers. Otherwise weights are counts, and a likelihood
            has its model-based errors.

    Returns:
        One number for each column; NaN where the coefficient is zero or at a bound.
    """
    problem, coef = unpack(problem, fit)
    return _errors(with_pilot(problem), coef, seed, draws, robust).values


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Effects):
    """Coefficients with their standard errors, and `coef +- z x error` as `lower` and `upper`.

    The table leaves out the zero coefficients.

    Attributes:
        robust: Whether the errors are the robust ones.
        testable: Whether Wald's tests hold: not after a penalty, nor for a biased or infinite fit.
    """

    feature_names: tuple[str, ...]
    coef: Floats
    standard_errors: Floats
    lower: Floats
    upper: Floats
    level: float
    penalised: bool
    robust: bool = False
    testable: bool = False

    @property
    def estimate(self) -> Floats:
        """Another name for `coef`, as in `Inference`."""
        return self.coef

    @property
    def se(self) -> Floats:
        """Another name for `standard_errors`, as in `Inference`."""
        return self.standard_errors

    @property
    def p_value(self) -> Floats:
        """Wald's two-sided test that each coefficient is zero; NaN unless `testable`."""
        return np.where(self.testable, 2 * ndtr(-np.abs(self.coef) / self.se), np.nan)

    @property
    def shown(self) -> Ints:
        return np.flatnonzero(self.coef)

    def _numbers(self) -> Numbers:
        tests = {"p": self.p_value} if self.testable else {}
        limits = self.lower, self.upper
        return Numbers(self.feature_names, "coef", self.coef, self.se, *limits, self.level, tests)


def summarize(
    problem: Problem,
    fit: Any,
    seed: Seed = None,
    *,
    level: float = 0.95,
    draws: int | None = None,
    robust: bool | None = None,
) -> Summary:
    """A table of the non-zero coefficients with `standard_errors`, and what they do not promise.

    It warns if the loss's estimate is biased even without a penalty.
    """
    z = normal_quantile(level)
    problem, coef = unpack(problem, fit)
    problem = with_pilot(problem)
    errors, influence, robust = _errors(problem, coef, seed, draws, robust)
    penalised = bool(problem.penalty and problem.penalty.form(problem.columns).parts)
    diverged = getattr(fit, "status", None) == Status.DIVERGED
    model_based = influence.model_variance(np.zeros((influence.data.n_rows, 1))) is not None
    notes = variance_notes(problem.data, robust, model_based=model_based)
    if penalised:
        notes += [
            "These errors treat the selected columns and alpha as fixed in advance, and ignore the "
            "bias of shrinkage.",
            "After selection the intervals do not have their stated coverage, and are not tests: "
            "infer gives valid ones.",
            "A column left out may still have an effect.",
        ]
    else:
        notes.append(
            "Large-sample intervals. They hold only if the columns were chosen beforehand."
        )
        if influence.bias:
            warn(influence.bias)
    notes += filter(None, [influence.bias, fit.message if diverged else ""])
    return Summary(
        problem.data.feature_names,
        coef,
        errors,
        coef - z * errors,
        coef + z * errors,
        level,
        penalised,
        robust,
        testable=not (penalised or influence.bias or diverged),
        notes=tuple(notes),
        **labels_of(problem),
    )
