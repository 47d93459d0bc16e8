"""What the analyses need of a fit: its coefficients, intercept and linear predictor."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from survopt.analysis.arguments import check_problem
from survopt.base.arrays import Floats, Matrix, floats
from survopt.base.errors import ParameterError
from survopt.forms import LossForm, Pairs, Piecewise, Smooth
from survopt.losses import FixedPointLoss, Loss
from survopt.problem import Problem


def _identity(loss: Loss) -> tuple[type, dict[str, object]]:
    """What tells two losses apart, also for a user's that defines no equality or holds arrays."""
    return type(loss), {k: v for k, v in vars(loss).items() if isinstance(v, str | int | float)}


def unpack(problem: Problem, fit: Any) -> tuple[Problem, Floats]:
    """The problem with the fit's own penalty, pilot included, and the fit's coefficients.

    `fit` is a `Solution`, or coefficients in the units of X.
    """
    check_problem(problem)
    coef = problem.checked(getattr(fit, "coef", fit))
    solved = getattr(fit, "problem", None)
    if not isinstance(solved, Problem):
        return problem, coef
    if _identity(solved.loss) != _identity(problem.loss):
        raise ParameterError(
            f"The fit is of {solved.loss}, but the problem is of {problem.loss}. Pass fit.problem."
        )
    if solved.data.feature_names != problem.data.feature_names:
        raise ParameterError("The fit and the problem have other columns. Pass fit.problem.")
    if solved.standardize != problem.standardize:
        raise ParameterError("The fit and the problem differ in standardize. Pass fit.problem.")
    return problem.with_penalty(solved.penalty), coef


def loss_form(problem: Problem) -> LossForm:
    """The loss on the rows with positive weight; for a fixed-point loss, the one that starts it."""
    return problem.loss.form(problem.data.weighted_rows())


def best_intercept(problem: Problem, coef: Floats, at: Floats) -> float:
    """The best intercept for `coef`, with a fixed-point loss frozen at `at`; 0 if it has none."""
    data, loss = problem.data.weighted_rows(), problem.loss
    form = loss.form(data)
    if form.intercept and isinstance(loss, FixedPointLoss):
        form = loss.frozen(data, problem.residuals(at)[problem.data.weights > 0])
    return form.best_shift(product(data.X, coef)) if form.intercept else 0.0


def product(X: Matrix, coef: Floats) -> Floats:
    """`X @ coef`, in which equal rows give equal numbers. BLAS can round them apart."""
    return floats(X @ coef if sparse.issparse(X) else np.einsum("ij,j->i", X, coef))


def risk_sign(loss: Loss) -> float:
    """What turns a linear predictor into a score that is higher for an earlier event."""
    return 1.0 if loss.models == "hazard" else -1.0


def slope_of(form: LossForm, eta: Floats) -> Floats:
    """A gradient or subgradient in the linear predictor."""
    if isinstance(form, Pairs):  # by one sort, without forming the pairs
        ranks = copy.copy(form.ranks)
        ranks.event_weights = form.event_weights
        return ranks.subgradient(eta)
    if isinstance(form, Piecewise):
        return form.subgradient(eta)
    assert isinstance(form, Smooth)
    return form.at(eta).slope
