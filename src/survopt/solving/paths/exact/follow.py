"""Runs a homotopy and certifies each knot as it comes.

The homotopy is that of `lars.py` for least squares, `clusters.py` for a rank loss, and
`elastic_net.py` for a rank loss with a ridge. Each has its equations and its source.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from numbers import Real

import numpy as np
from scipy import sparse

from survopt.base.counts import whole_number
from survopt.base.errors import (
    ConvergenceWarning,
    ParameterError,
    SolverError,
    UnsupportedError,
    warn,
)
from survopt.base.threads import blas_threads_for
from survopt.certificate import Certificate, grade
from survopt.forms import Ranks, Squares, Task
from survopt.problem import Problem
from survopt.solving.paths.exact.clusters import rank_knots
from survopt.solving.paths.exact.elastic_net import elastic_net_knots
from survopt.solving.paths.exact.knots import Knot
from survopt.solving.paths.exact.lars import squares_knots
from survopt.solving.paths.exact.result import ExactPath
from survopt.solving.paths.lasso import lasso_task


def exact_path(
    problem: Problem, min_ratio: float = 0.0, *, tol: float = 1e-8, max_iter: int = 200_000
) -> ExactPath:
    """Every knot of the lasso path, from `alpha_max` down, each certified.

    It takes the Gehan, stratified Gehan and least-squares losses with `L1` or `AdaptiveL1`, to
    which `Fixed(Ridge(...))` may be added for an elastic net. The penalty's own alpha is ignored.
    The methods are those of Cai, Huang and Tian (2009) and of Efron and others (2004).

    Args:
        problem: The data, loss and penalty.
        min_ratio: Stop at this share of the largest alpha.
        tol: The relative duality gap up to which a knot counts as optimal.
        max_iter: Stop after this many pivots, with a warning. A Gehan path takes roughly as many
            as there are pairs of an event and another row.

    Returns:
        The knots, from which `at` gives the certified fit at any alpha without another solve.

    Raises:
        UnsupportedError: For any other loss or penalty.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0], [1], [2]], [1, 2, 4], [True, True, True])
        >>> loss, penalty = so.losses.Gehan("identity"), so.penalties.L1(1)
        >>> path = so.exact_path(so.Problem(data, loss, penalty, standardize=False))
        >>> path.alphas.round(3).tolist(), path.coefs[:, 0].round(3).tolist()
        ([0.444, 0.222, 0.0], [0.0, 1.0, 1.5])
    """
    started = time.perf_counter()
    if not (isinstance(min_ratio, Real) and 0 <= min_ratio <= 1):
        raise ParameterError(f"min_ratio must be from 0 to 1, not {min_ratio!r}.")
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise ParameterError(f"tol must be between 0 and 1, not {tol!r}.")
    max_iter = whole_number(max_iter, "max_iter")
    problem, task = lasso_task(problem, "exact_path")
    knots = filter(None, islice(_pivots(problem, task), max_iter))
    stepwise = task.loss.polyhedral and not task.penalty.ridge.any()
    rows, supports, values, duals = [], [], [], []
    with blas_threads_for(task.entries):
        for knot, figures in _certified(task, _down_to(min_ratio, knots, stepwise), tol, stepwise):
            coef, intercept = problem.lowering.estimate(knot.coef)[:2]
            rows.append((knot.alpha, intercept, *figures))
            supports.append(coef.nonzero()[0])
            values.append(coef[supports[-1]])
            if knot.dual is not None and not stepwise:
                duals.append(knot.dual)
    if not rows:
        raise SolverError(
            f"exact_path reached no knot in {max_iter:,} pivots; tied times and unpenalised "
            "covariates need many before the first. Raise max_iter, or use path()."
        )
    alphas, intercepts, budgets, losses, objectives, bounds, gaps = np.array(rows).T
    starts = np.cumsum([0, *map(len, supports)])
    shape = len(rows), problem.data.n_features
    coefs = sparse.csr_array((np.concatenate(values), np.concatenate(supports), starts), shape)
    if alphas[-1] > min_ratio * alphas[0]:
        warn(
            f"exact_path stopped at alpha {alphas[-1]:.6g}, after {max_iter:,} pivots. Raise "
            "max_iter or min_ratio, or use path().",
            ConvergenceWarning,
        )
    if short := np.count_nonzero(~(gaps <= tol)):
        warn(
            f"{short:,} of {len(rows):,} knots are not certified: the largest gap is "
            f"{gaps.max():.2g}. Covariates may be nearly dependent; raise min_ratio, or use "
            "path().",
            ConvergenceWarning,
        )
    figures = intercepts, budgets, losses, objectives, bounds, gaps
    seconds, dual_points = time.perf_counter() - started, np.array(duals) if duals else None
    return ExactPath(problem, alphas, coefs, *figures, stepwise, tol, seconds, dual_points)


def _pivots(problem: Problem, task: Task) -> Iterator[Knot | None]:
    if isinstance(task.loss, Squares):
        return squares_knots(task.design, task.loss, task.penalty.l1, task.penalty.ridge)
    l1, ridge = task.penalty.l1, task.penalty.ridge
    if isinstance(task.loss, Ranks) and not ridge.any():
        return rank_knots(task.design, task.loss, l1)
    if isinstance(task.loss, Ranks):
        if (ridge[l1 > 0] == 0).any():
            raise UnsupportedError(
                "For a Gehan loss, exact_path needs a ridge weight on every covariate that has an "
                "L1 weight, or on none. Otherwise the path has both jumps and slopes. Use path()."
            )
        return elastic_net_knots(task.design, task.loss, l1, ridge)
    raise UnsupportedError(
        f"exact_path does not take {type(problem.loss).__name__} with {problem.penalty}. It takes "
        "Gehan, StratifiedGehan and the least-squares losses with L1 or AdaptiveL1, and with or "
        "without Fixed(Ridge(...)). Use path()."
    )


def _down_to(min_ratio: float, knots: Iterator[Knot], stepwise: bool) -> Iterator[Knot]:
    """The knots, the last of them cut short at `min_ratio` times the first alpha."""
    before, end = None, 0.0
    for knot in knots:
        if before is None:
            end = min_ratio * knot.alpha
        elif knot.alpha < end:
            share = (end - knot.alpha) / (before.alpha - knot.alpha)
            coef, dual = knot.coef, knot.dual
            if not stepwise:
                coef = coef + share * (before.coef - coef)
            if dual is not None and before.dual is not None:
                dual = dual + share * (before.dual - dual)
            knot = Knot(end, coef, dual)
        yield knot
        if knot.alpha <= end:
            return
        before = knot


def _certified(
    task: Task, knots: Iterator[Knot], tol: float, stepwise: bool
) -> Iterator[tuple[Knot, tuple[float, ...]]]:
    """Each knot with its budget, loss, objective, lower bound and gap."""
    above = None
    for knot in knots:
        scaled = replace(task, penalty=replace(task.penalty, l1=knot.alpha * task.penalty.l1))
        judged = grade(scaled, knot.coef, knot.dual, tol)
        budget, gap = float(task.penalty.l1 @ np.abs(knot.coef)), judged.gap
        loss = judged.objective - scaled.penalty.value(knot.coef)
        if above and stepwise:  # optimal at both ends is optimal all along
            objective = judged.objective + (above[0] - knot.alpha) * budget
            gap = max(gap, Certificate.of(task, objective, above[1]).gap)
        above = knot.alpha, judged.lower_bound
        yield knot, (budget, loss, judged.objective, judged.lower_bound, gap)
