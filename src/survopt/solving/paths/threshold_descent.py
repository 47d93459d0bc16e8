"""Friedman and Popescu's threshold gradient descent, which approximates a lasso path.

With the score `s`, which is minus the gradient of the loss, and the L1 weights `w`, a column moves
if it has no weight, or if

    abs(s_k) / w_k >= threshold x max_j abs(s_j) / w_j.

Those columns move in proportion to their scores, by a step whose largest entry is fixed. On the
lasso's path that maximum is alpha, so it is reported as the alpha that a step imitates.

References:
    Friedman and Popescu (2004), Gradient directed regularization for linear regression and
    classification, technical report, Stanford University.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats, Ints
from survopt.base.counts import MOST_ITERATIONS, whole_number
from survopt.base.errors import ParameterError, UnsupportedError
from survopt.base.result import Result
from survopt.forms import LossForm, Squares
from survopt.problem import Problem
from survopt.solving.paths.lasso import lasso_task
from survopt.solving.paths.threshold import threshold as null_fit

PATIENCE = 50  # steps without a lower loss, after which the descent is only zigzagging
UNITLESS = 30  # a Newton step within this factor of 1 shows a predictor with no unit, as Cox's is


@dataclass(frozen=True, eq=False, repr=False)
class DescentPath(Result):
    """The steps of a threshold gradient descent. They are approximate, and carry no certificate.

    Attributes:
        problem: The problem, with any adaptive pilot frozen.
        alphas: The alpha that each step imitates: the least, so far, of the largest gradient over
            its L1 weight.
        coefs: One row for each step, in the units of X.
        intercepts: 0 for a loss without one.
        budgets: The weighted L1 norm of the standardised coefficients.
        losses: The loss, without the penalty.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(1))
        >>> steps = so.threshold_descent(problem, max_iter=5)
        >>> len(steps), bool(steps.losses[-1] < steps.losses[0])
        (6, True)
    """

    problem: Problem
    alphas: Floats
    coefs: Floats
    intercepts: Floats
    budgets: Floats
    losses: Floats

    def __len__(self) -> int:
        return len(self.alphas)

    @property
    def standardized_coefs(self) -> Floats:
        """The coefficients that the penalty sees."""
        return self.problem.lowering.standardized(self.coefs)

    @property
    def n_nonzero(self) -> Ints:
        """The number of non-zero coefficients at each step."""
        return np.asarray(np.count_nonzero(self.coefs, axis=1))

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        columns = np.arange(len(self)), self.alphas, self.n_nonzero, self.budgets, self.losses
        return dict(zip(("step", "alpha", "nonzero", "budget", "loss"), columns, strict=True))

    def caption(self) -> str:
        return f"Approximate path: {len(self) - 1:,} steps of threshold gradient descent."


def threshold_descent(
    problem: Problem, threshold: float = 1.0, step: float = 0.005, max_iter: int = 2000
) -> DescentPath:
    """An approximate lasso path: small steps down the steepest columns, from the null fit.

    It ends at the lowest loss, once 50 further steps have found none lower. No step is the
    minimiser of any penalised objective; `exact_path` and `path` give those.

    Args:
        problem: Any convex loss, with `L1` or `AdaptiveL1`, whose weights divide the gradient.
        threshold: A column moves if its gradient is at least this share of the largest. The
            default, 1, is close to the lasso, and 0, which is plain gradient descent, to ridge.
        step: The largest move of a standardised coefficient, in standard deviations of the
            response. For Cox, which has none, it is the move itself. By default 0.005.
        max_iter: The most steps to take, 2,000 by default.

    Returns:
        The coefficients after each step.

    References:
        Friedman and Popescu (2004), Gradient directed regularization for linear regression and
        classification, technical report, Stanford University.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(1))
        >>> steps = so.threshold_descent(problem, max_iter=5)
        >>> steps.budgets.round(3).tolist()
        [0.0, 0.005, 0.01, 0.015, 0.02, 0.025]
    """
    if not (isinstance(threshold, Real) and 0 <= threshold <= 1):
        raise ParameterError(f"threshold must be from 0 to 1, not {threshold!r}.")
    if not (isinstance(step, Real) and 0 < step < np.inf):
        raise ParameterError(f"step must be a positive number, not {step!r}.")
    max_iter = whole_number(max_iter, "max_iter", most=MOST_ITERATIONS)
    problem, task = lasso_task(problem, "threshold_descent")
    if "ridge" in task.penalty.parts:
        raise UnsupportedError("threshold_descent takes no ridge. Lower the threshold instead.")
    loss, l1 = task.loss, task.penalty.l1
    coef = null_fit(problem)[1].copy()
    length, rows, coefs, best = step * _spread(loss, task.null_loss), [], [], 0
    for taken in range(max_iter + 1):
        eta = task.design.dot(coef)
        if len(free := loss.best_free(eta)):  # the intercept and any scale are profiled out
            coef[len(problem.lowering.kept) :] += free
            eta = task.design.dot(coef)
        value, slope = loss.first_order(eta)
        score = task.design.score(slope)
        score[len(problem.lowering.kept) :] = 0
        steepness = np.divide(np.abs(score), l1, out=np.zeros(task.size), where=l1 > 0)
        steepest = steepness.max(initial=0)
        in_units, intercept = problem.lowering.estimate(coef)[:2]
        coefs.append(in_units)
        rows.append((steepest, intercept, l1 @ np.abs(coef), value))
        best = taken if value < rows[best][-1] else best
        if steepest == 0 or taken - best >= PATIENCE:
            break
        move = score * ((steepness >= threshold * steepest) | (l1 == 0))
        coef = coef + length / np.abs(move).max() * move
    alphas, intercepts, budgets, losses = np.array(rows[: best + 1]).T
    alphas = np.minimum.accumulate(alphas)
    return DescentPath(problem, alphas, np.array(coefs[: best + 1]), intercepts, budgets, losses)


def _spread(loss: LossForm, null_loss: float) -> float:
    if isinstance(loss, Squares):
        return float(np.sqrt(2 * null_loss / loss.weights.sum()))
    if spread := loss.kink_spread():
        return spread
    # A predictor with a unit of its own, such as a rate, shows it in the length of a Newton step.
    here = loss.at(np.zeros(loss.n_rows))
    curvature = float(here.gram(here.slope[:, None])[0, 0])
    if not curvature:
        return 1.0
    length = float(np.linalg.norm(here.slope) ** 3 / np.sqrt(loss.n_rows) / curvature)
    return 1.0 if loss.n_extra or 1 / UNITLESS < length < UNITLESS else length
