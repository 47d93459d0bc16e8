"""The penalty of a problem, read as a lasso whose weights scale with alpha."""

import numpy as np

from survopt.base.errors import UnsupportedError
from survopt.forms import Task
from survopt.penalties.centered import refuse_centered
from survopt.penalties.frailty import refuse_frailty
from survopt.problem import Problem
from survopt.solving.pilot import with_pilot

ROUNDING = 1e-12  # the relative error allowed in L1 weights that should double when alpha does


def lasso_task(problem: Problem, method: str) -> tuple[Problem, Task]:
    """The problem with its pilot frozen, and its task at alpha 1. A fixed ridge may be present."""
    problem = with_pilot(problem)
    refuse_frailty(problem.penalty, method, "Use path().")
    refuse_centered(problem.penalty, method, "Use path().")
    if problem.penalty is None or problem.penalty.level is None:
        raise UnsupportedError(
            f"{method} needs an L1 or AdaptiveL1 penalty, whose alpha it varies, but the problem "
            f"has {problem.penalty}. For an L1 ball, use L1 and then the path's budgets."
        )
    if problem.iterated:
        raise UnsupportedError(
            f"{method} follows one convex objective, and {type(problem.loss).__name__} with "
            f"{problem.penalty} is a loop over several. Use path()."
        )
    task = problem.with_alpha(1.0).task()
    once, twice = task.penalty, problem.with_alpha(2.0).task().penalty
    l1_doubles = np.allclose(twice.l1, 2 * once.l1, rtol=ROUNDING, atol=0)
    ridge_stays = (twice.ridge == once.ridge).all()
    if not (l1_doubles and ridge_stays and once.parts <= {"l1", "ridge"}):
        fixed = (
            " exact_path also takes a ridge that stays fixed, as in L1(1) + Fixed(Ridge(0.1)), or "
            "'lasso + ridge(alpha=0.1)' on the command line."
        )
        raise UnsupportedError(
            f"{method} takes L1 and AdaptiveL1, not {problem.penalty}. Use path(), which takes "
            "every penalty on a grid of alphas." + fixed * ("ridge" in once.parts)
        )
    return problem, task
