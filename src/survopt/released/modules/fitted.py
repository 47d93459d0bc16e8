"""The functions that `survopt.analysis.fitted` keeps for released programs alone."""

from survopt.analysis.fitted import best_estimate
from survopt.base.arrays import Floats
from survopt.forms import LossForm
from survopt.problem import Problem


def loss_form(problem: Problem) -> LossForm:
    """The loss on the rows with positive weight; for a fixed-point loss, the one that starts it."""
    return problem.loss.form(problem.data.weighted_rows())


def best_intercept(problem: Problem, coef: Floats, at: Floats) -> float:
    """The intercept of `best_estimate`; 0 if the loss has none."""
    return best_estimate(problem, coef, at).intercept


def slope_of(form: LossForm, eta: Floats) -> Floats:
    """A gradient or subgradient in the linear predictor."""
    return form.subgradient(eta)
