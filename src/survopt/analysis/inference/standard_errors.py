"""The standard errors of a fit's coefficients, alone or as a table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from survopt.analysis.arguments import Seed
from survopt.analysis.fitted import unpack
from survopt.analysis.inference.effects import Effects, Numbers, labels_of
from survopt.analysis.inference.sandwich import Sandwich, is_penalised
from survopt.base.arrays import Floats, Ints
from survopt.metrics.interval import normal_quantile
from survopt.problem import Problem
from survopt.released.paths import keep_old_names
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution

keep_old_names(__name__)


def standard_errors(
    problem: Problem,
    fit: Solution | ArrayLike,
    seed: Seed = None,
    *,
    draws: int | None = None,
    robust: bool | None = None,
) -> Floats:
    """The standard error of each coefficient of a fit, for any loss and penalty.

    They are the roots of the diagonal of the sandwich `(A + D)^-1 B (A + D)^-1`. `A` is the slope
    of the estimating function, `B` is its variance, and `D` comes from the local quadratic
    approximation of the penalty. After a penalty they describe the scatter of the shrunken
    estimate with its covariates and alpha held fixed. They then give no valid tests or intervals;
    `infer` does.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        seed: For the pooling that `draws` describes; by default a fresh one.
        draws: A loss with no formula for its variance is rebuilt once for each cluster. If there
            are more than this, they are pooled at random; by default 1,000, or ten a coefficient.
        robust: Whether to sum the rows' influences within clusters and read the weights as
            sampling weights, as R's `coxph(cluster=)` does. It is the default with clusters,
            subjects or weights that are not whole numbers. Otherwise weights are counts, and a
            likelihood has its model-based standard errors.

    Returns:
        One number for each covariate, in the units of its coefficient. It is NaN where the
        coefficient is zero or at a bound.

    References:
        Fan and Li (2001). Variable selection via nonconcave penalized likelihood and its oracle
        properties. Journal of the American Statistical Association 96, 1348-1360.

        Lin and Wei (1989). The robust inference for the Cox proportional hazards model. Journal
        of the American Statistical Association 84, 1074-1078.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 3, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> so.standard_errors(problem, so.solve(problem)).round(2)
        array([0.12, 0.15, 0.12])
    """
    problem, coef = unpack(problem, fit)
    return Sandwich.of(with_pilot(problem), coef, seed, draws, robust).errors()


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Effects):
    """Coefficients with their standard errors and Wald intervals, as `summarize` gives them.

    The table leaves out the zero coefficients.

    Attributes:
        feature_names: The name of each covariate.
        coef: Its coefficient.
        standard_errors: Its standard error.
        lower: The lower confidence limit, `coef - z x se`.
        upper: The upper limit.
        level: The confidence level.
        penalised: Whether the fit has a penalty.
        robust: Whether the standard errors are the robust ones.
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
    fit: Solution | ArrayLike,
    seed: Seed = None,
    *,
    level: float = 0.95,
    draws: int | None = None,
    robust: bool | None = None,
) -> Summary:
    """A table of a fit's non-zero coefficients, with `standard_errors`, intervals and Wald tests.

    The p-values are withheld, with the reason, after a penalty and for a fit that diverged. They
    are also withheld, with a warning, if the loss's estimate is biased even without a penalty.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        level: The confidence level; by default 0.95.
        seed: For the pooling that `draws` describes; by default a fresh one.
        draws: A loss with no formula for its variance is rebuilt once for each cluster. If there
            are more than this, they are pooled at random; by default 1,000, or ten a coefficient.
        robust: Whether to sum the rows' influences within clusters and read the weights as
            sampling weights, as R's `coxph(cluster=)` does. It is the default with clusters,
            subjects or weights that are not whole numbers. Otherwise weights are counts, and a
            likelihood has its model-based standard errors.

    Returns:
        The summary. It prints hazard ratios or time ratios if the loss has them.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 3, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> summary = so.summarize(problem, so.solve(problem))
        >>> summary.coef.round(2), summary.se.round(2)
        (array([-0.25, -0.39, -0.19]), array([0.12, 0.15, 0.12]))
        >>> summary.ratio
        'hazard ratio'
    """
    z = normal_quantile(level)
    problem, coef = unpack(problem, fit)
    problem = with_pilot(problem)
    sandwich = Sandwich.of(problem, coef, seed, draws, robust)
    errors, (testable, notes) = sandwich.errors(), sandwich.caveats(fit)
    return Summary(
        problem.data.feature_names,
        coef,
        errors,
        coef - z * errors,
        coef + z * errors,
        level,
        is_penalised(problem),
        sandwich.robust,
        testable,
        notes=tuple(notes),
        **labels_of(problem),
    )
