"""The variance of a frailty, and the frailties of a fit.

With normal frailties `u` of variance `theta`, the Laplace approximation to minus the log of the
marginal partial likelihood is

    W * objective(coef, u) + log det(I + theta Z' H Z) / 2

at the `coef` and `u` that minimise the objective for that `theta`. `W` is the total weight, `Z`
holds the indicators of the clusters, and `H` is the Hessian of minus the log partial likelihood.
Brent's method minimises this over the standard deviation, with one fit for each trial.

References:
    Ripatti and Palmgren (2000), Estimation of multivariate frailty models using penalized partial
    likelihood, Biometrics 56(4).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from survopt.backends import Candidate, Request
from survopt.backends.registry import choose
from survopt.base.arrays import Floats, read_only
from survopt.base.errors import ConvergenceWarning, warn
from survopt.forms import Task
from survopt.penalties.frailty import at_variance, awaits_variance, variance_of
from survopt.problem import Problem
from survopt.problem.centered import CenteredLowering
from survopt.problem.frailty import FrailtyLowering
from survopt.solving.fixed_point import settle
from survopt.solving.minimise import TaskSolution, minimise
from survopt.solving.paths.null_fit import Growth

# All of these but the gap are standard deviations of the frailties, in log hazard, or their ratios.
SMALLEST, LARGEST = 3e-3, 20.0  # hazard ratios of 1.003 are none, and those of e^20 are infinite
FIRST_GUESS, FIRST_FACTOR = 0.5, 2.0  # a moderate frailty, and a bracket that soon holds any other
WARM_FACTOR = 1.05  # along a path the estimate moves little from one alpha to the next
ACCURACY = 1e-4  # relative
GAP = 1e-11  # of each trial fit, so that its error does not move the minimum


def frailty_lowering(problem: Problem) -> FrailtyLowering | None:
    """That of a problem with a frailty. Under a centred penalty it takes `coef` less the centre."""
    lowering = problem.lowering
    lowering = lowering.steps if isinstance(lowering, CenteredLowering) else lowering
    return lowering if isinstance(lowering, FrailtyLowering) else None


def frailties_at(problem: Problem, coef: Floats) -> Floats | None:
    """The best frailty of each cluster, by sorted label, or None if the problem has no frailty."""
    if (lowering := frailty_lowering(problem)) is None:
        return None
    if lowering.frailty.variance is None and np.isfinite(coef).all():
        return frailties_at(with_variance(problem), coef)
    data = problem.data
    if not np.isfinite(coef).all():
        return np.full(data.n_clusters, np.nan)
    frailties, weighted = np.zeros(data.n_clusters), np.unique(data.cluster_codes[data.weights > 0])
    inner = problem.lowering.to_task(coef)[len(lowering.kept) :]
    frailties[weighted] = inner * lowering.clusters.unit
    return read_only(frailties)


def frailty_by_row(problem: Problem, coef: Floats) -> Floats | float:
    """What the frailties add to the linear predictor of each row that has weight."""
    if (frailties := frailties_at(problem, coef)) is None:
        return 0.0
    return frailties[problem.data.cluster_codes[problem.data.weights > 0]]


def with_frailty_variance(problem: Problem, variance: float) -> Problem:
    """The problem with its frailty's variance fixed."""
    assert problem.penalty is not None
    return problem.with_penalty(at_variance(problem.penalty, variance), check=False)


def with_variance(problem: Problem) -> Problem:
    """The problem with its frailty's variance estimated. Any other is returned as it is."""
    return VarianceSearch().frozen(problem)


def with_null_variance(problem: Problem) -> Problem:
    """The same with the variance that holds at the top of the problem's path."""
    if not awaits_variance(problem.penalty) or problem.penalty is None:
        return problem
    if problem.penalty.level is None:
        return problem
    return _estimated(problem, lambda trial: Growth(trial).null_fit(), None)


class VarianceSearch:
    """Estimates the variance for one problem after another, each from the last one's answer.

    The fits come from the "auto" backend, so all backends are given the same variance.

    Args:
        deadline: When to cut each trial fit short, by `time.monotonic`.
    """

    def __init__(self, deadline: float = np.inf) -> None:
        self._deadline = deadline
        self._previous: Candidate | None = None
        self._variance: float | None = None

    def frozen(self, problem: Problem) -> Problem:
        """The problem with its frailty's variance estimated. Any other is returned as it is."""
        if not awaits_variance(problem.penalty):
            return problem
        problem = _estimated(problem, self._fit, self._variance)
        self._variance = variance_of(problem.penalty)
        return problem

    def _fit(self, problem: Problem) -> tuple[Task, Floats]:
        if problem.iterated:
            task, solved = settle(problem, self._minimise, None)
        else:
            solved = self._minimise(task := problem.task())
        return task, solved.candidate.coef

    def _minimise(self, task: Task) -> TaskSolution:
        request = Request(task, GAP, self._deadline).with_task(task, self._previous)
        solved = minimise(choose("auto", task), request)
        self._previous = solved.candidate
        return solved


def _estimated(
    problem: Problem, fit: Callable[[Problem], tuple[Task, Floats]], last: float | None
) -> Problem:
    """`fit` solves a problem whose variance is fixed, and `last` is a nearby problem's estimate."""
    lowering = frailty_lowering(problem)
    assert lowering is not None
    clusters = lowering.clusters

    @cache
    def marginal(deviation: float) -> float:
        task, coef = fit(with_frailty_variance(problem, deviation**2))
        here = task.loss.at(task.design.dot(coef))
        objective = here.value + task.penalty.value(coef)
        return clusters.total * objective + clusters.log_determinant(here, deviation**2) / 2

    if last is None:
        deviation = _least(marginal, FIRST_GUESS, FIRST_FACTOR)
    else:
        deviation = _least(marginal, max(last**0.5, SMALLEST), WARM_FACTOR)
    if deviation >= LARGEST:
        warn(
            "The variance of the frailty runs to infinity: the clusters alone put the events in "
            "order. Give a variance, or use the clusters as strata.",
            ConvergenceWarning,
        )
    return with_frailty_variance(problem, deviation**2)


def _least(function: Callable[[float], float], start: float, factor: float) -> float:
    """The minimiser of a function of a standard deviation, which is 0 if below `SMALLEST`."""
    from scipy.optimize import minimize_scalar

    def lower(first: float, second: float) -> bool:
        return function(first) < function(second) - GAP * abs(function(second))

    low, middle, high = start / factor, start, start * factor
    while lower(high, middle):
        if high >= LARGEST:
            return LARGEST
        factor *= factor if factor < FIRST_FACTOR else 1
        low, middle, high = middle, high, min(high * factor, LARGEST)
    while not lower(middle, low):
        if low <= SMALLEST:
            return 0.0
        factor *= factor
        low, middle, high = max(low / factor, SMALLEST), low, middle
    if not function(middle) < function(high):  # they tie, so the minimum lies between them
        return float(np.sqrt(middle * high))
    options = {"xtol": ACCURACY}
    return float(minimize_scalar(function, (low, middle, high), method="brent", options=options).x)
