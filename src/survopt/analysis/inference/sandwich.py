"""The covariance of a fit, by the sandwich of Fan and Li (2001):

    (A + D)^-1 B (A + D)^-1

`A` is the slope of the estimating function, `B` is its variance, and `D` is the curvature of the
local quadratic approximation of the penalty. Without a penalty it is the usual sandwich, and for a
likelihood with `B = A` the inverse information.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survopt.analysis.arguments import Seed, fixed_seed
from survopt.analysis.fitted import product
from survopt.analysis.inference.frailty import check_model_based, frailty_note, profile_information
from survopt.analysis.inference.local import Local
from survopt.analysis.inference.sampling import Sampling, variance_notes, with_periods_joined
from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.counts import MOST_RESAMPLES, whole_number
from survopt.base.errors import listing, warn
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.forms.designs.base import Span
from survopt.losses.components import InfluenceFunction
from survopt.losses.influence import Influence
from survopt.penalties.frailty import frailty_of
from survopt.problem import Problem
from survopt.problem.centered import origin_of
from survopt.solving.frailties import with_variance

SINGULAR = 1e-12  # a singular value below this share of the largest is rounding error
IN_NULL_SPACE = 1e-6  # a coordinate with more of a unit null vector than this is not identified
# A loss with no formula is rebuilt for each pool of clusters. So many pools leave about 2% of
# noise in a standard error, and keep the variance well conditioned.
POOLS, POOLS_A_COEFFICIENT = 1000, 10


def influence_at(problem: Problem, sampling: Sampling, coef: Floats) -> Influence:
    """The estimating function of the problem's loss on the sampled rows, near `coef`."""
    return InfluenceFunction.of(problem.loss).at(sampling.data, product(sampling.data.X, coef))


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
    return inverse, np.abs(right[~firm]).max(axis=0, initial=0) > IN_NULL_SPACE


def chi_squared(values: Floats, variance: Floats) -> tuple[float, int]:
    """`values' variance^-1 values` and its degrees of freedom, the rank of the variance.

    It is NaN if the variance is 0 or not known.
    """
    varies = np.diag(variance) != 0
    if not (varies.any() and np.isfinite(variance).all()):
        return np.nan, int(varies.sum())
    scale = np.sqrt(np.abs(np.diag(variance)[varies]))
    eigenvalues, axes = np.linalg.eigh(variance[np.ix_(varies, varies)] / np.outer(scale, scale))
    firm = eigenvalues > 100 * SINGULAR * eigenvalues[-1]  # an inverse's rounding is larger
    along = (values[varies] / scale) @ axes[:, firm]
    return float((along**2 / eigenvalues[firm]).sum()), int(firm.sum())


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance `response @ variance @ response'` of the coefficients at `columns`.

    It stays in factors, since fused coefficients can be many and move in few directions.

    Attributes:
        columns: The positions in X of the coefficients that the penalty does not hold at zero.
        response: How each of them, in the units of X, follows the estimating function. Its row is
            0 if a bound holds it, and NaN if the data do not determine it.
        variance: That of the estimating function.
    """

    problem: Problem
    influence: Influence
    robust: bool
    columns: Ints
    response: Floats
    variance: Floats

    @classmethod
    def of(
        cls,
        problem: Problem,
        coef: Floats,
        seed: Seed = None,
        draws: int | None = None,
        robust: bool | None = None,
        *,
        keep_zeros: bool = False,
    ) -> Self:
        """At a fit, with the arguments of `standard_errors`.

        With `keep_zeros`, a coefficient of an unpenalised fit is free even if it is exactly 0, as
        that of a rank estimate can be.
        """
        penalised, frail = is_penalised(problem), bool(frailty_of(problem.penalty))
        if frail:
            problem = with_variance(problem)
        elif not penalised:
            problem = with_periods_joined(problem)
        sampling, seed = Sampling.of(problem.data, False if frail else robust), fixed_seed(seed)
        local, data = Local.of(problem, coef), sampling.data
        if keep_zeros and not penalised:
            local = replace(local, active=np.arange(len(problem.lowering.kept)))
        active, columns = local.active, problem.lowering.kept[local.active]
        pools = max(POOLS, POOLS_A_COEFFICIENT * len(active))
        pools = pools if draws is None else whole_number(draws, "draws", 10, MOST_RESAMPLES)
        influence = influence_at(problem, sampling, coef)
        nothing = np.full((len(active), 1), np.nan)
        unknown = cls(problem, influence, sampling.robust, columns, nothing, np.ones((1, 1)))
        if frail:
            check_model_based(problem, robust, unknown.model_based)
        if not len(active):
            return unknown
        piece = local.piece()
        if piece.basis.shape[1] > data.n_rows - local.task.loss.intercept:
            warn(
                f"The standard errors are NaN: {len(active)} coefficients are too many for "
                f"{data.n_rows} rows. Use a penalty that selects, or infer."
            )
            return unknown

        # The penalty sees the coefficients over the loss's scale, which is held fixed here.
        unit = problem.lowering.unit[active]
        size = np.linalg.norm((coef - origin_of(problem.lowering))[columns] * unit)
        inverse_scale = np.linalg.norm(local.coef[active]) / size if size else 1.0
        curvature = inverse_scale**2 * piece.curvature.toarray()
        units = sampling.pooled(pools, seed) if influence.by_differences else sampling
        with blas_threads_for(data.n_rows * len(active)):
            if frail:
                response, variance = _frailty_factors(problem, local, piece.basis, curvature)
            else:
                span = local.task.design.span(active)
                response, variance = _factors(span, piece.basis, curvature, influence, units)
        if len(loose := columns[np.isnan(response).any(axis=1)]):
            names = listing(repr(data.feature_names[k]) for k in loose)
            warn(
                f"The standard error is NaN for {names}: the data do not determine it. Drop "
                "collinear covariates, or add a ridge term."
            )
        return replace(unknown, response=response / unit[:, None], variance=variance)

    @property
    def model_based(self) -> bool:
        """Whether the model implies a variance of its own, whichever one is used here."""
        any_column = np.zeros((self.influence.data.n_rows, 1))
        return self.influence.model_variance(any_column) is not None

    def errors(self) -> Floats:
        """The standard error of each coefficient; NaN if it is zero, held or not determined."""
        errors = np.full(self.problem.data.n_features, np.nan)
        squares = _diagonal(self.response, self.variance)
        errors[self.columns] = np.sqrt(np.where(squares > 0, squares, np.nan))
        return errors

    def covariance(self, columns: Ints) -> Floats:
        """That of the coefficients at some positions in X. Those held fixed have a row of zeros."""
        free = np.isin(columns, self.columns)
        response = np.zeros((len(columns), len(self.variance)))
        response[free] = self.response[np.searchsorted(self.columns, columns[free])]
        return floats(response @ self.variance @ response.T)

    def caveats(self, fit: object) -> tuple[bool, list[str]]:
        """Whether Wald's tests hold at this fit, and notes on the variance and on any reason why
        they do not. It warns if the loss's estimate is biased even without a penalty."""
        influence, penalised = self.influence, is_penalised(self.problem)
        notes = variance_notes(self.problem.data, self.robust, model_based=self.model_based)
        if frailty_of(self.problem.penalty):
            notes = [frailty_note(self.problem)]
        if penalised:
            notes += [
                "These standard errors treat the selected covariates and alpha as fixed in "
                "advance, and ignore the bias of shrinkage.",
                "After selection the intervals do not have their stated coverage, and are not "
                "tests: infer gives valid ones.",
                "A covariate left out may still have an effect.",
            ]
        else:
            notes.append(
                "These are large-sample results. They hold only if the covariates were chosen "
                "beforehand."
            )
            if influence.bias:
                warn(influence.bias)
        diverged = getattr(fit, "status", None) == Status.DIVERGED
        notes += filter(None, [influence.bias, getattr(fit, "message", "") if diverged else ""])
        return not (penalised or influence.bias or diverged), notes


def is_penalised(problem: Problem) -> bool:
    return bool(problem.penalty and problem.penalty.form(problem.columns).parts)


def _diagonal(response: Floats, variance: Floats) -> Floats:
    return floats(((response @ variance) * response).sum(axis=1))


def _frailty_factors(
    problem: Problem, local: Local, directions: Matrix, curvature: Floats
) -> tuple[Floats, Floats]:
    """`_factors` under a frailty, where the information is both the slope and the variance."""
    slope = profile_information(problem, local, directions)
    inverse, loose = pseudo_inverse(slope + curvature, np.abs(slope).max(initial=0))
    response = floats(directions @ inverse)
    response[abs(directions) @ loose > 0] = np.nan
    return response, slope / problem.data.total_weight


def _factors(
    span: Span, directions: Matrix, curvature: Floats, influence: Influence, sampling: Sampling
) -> tuple[Floats, Floats]:
    """The `response` and `variance` of standardised coefficients that move along `directions`.

    The estimating function is taken on an orthogonal basis of the columns, which keeps its digits
    when they are nearly collinear.
    """
    n = sampling.data.n_rows
    basis = span.basis[:n] * np.sqrt(n)  # further rows are those of extra parameters
    moves = span.lengths[:, None] * span.axes @ directions / np.sqrt(n)  # in that basis
    slope = influence.slope(basis)
    inverse, loose = pseudo_inverse(moves.T @ slope @ moves + curvature, np.abs(slope).max())
    leverage = influence.leverage(basis, moves @ inverse @ moves.T)
    response = floats(directions @ inverse @ moves.T)
    if influence.heavy_tailed:
        changes = sampling.changes(influence, basis, leverage)
        variance, each = changes.T @ changes, changes @ response.T
        plain = np.linalg.norm(each, axis=0)
        response *= (sampling.widened_error(each).se / np.where(plain > 0, plain, 1))[:, None]
    else:
        variance = sampling.variance(influence, basis, leverage)
    movable = abs(directions).sum(axis=1) > 0
    undetermined = (abs(directions) @ loose > 0) | ~(_diagonal(response, variance) > 0)
    response[movable & undetermined] = np.nan
    return response, variance
