"""What the analyses need of a fit: its coefficients, intercept and linear predictor."""

from typing import TypeAlias, cast

from numpy.typing import ArrayLike

from survopt.analysis.arguments import check_problem
from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.losses import Loss
from survopt.losses.components import (
    ExtraParameters,
    Fitting,
)
from survopt.losses.loss import summands
from survopt.losses.profiled import best_free
from survopt.problem import Problem
from survopt.problem.lowering import Estimate
from survopt.problem.prepared import product as product
from survopt.released.paths import keep_old_names
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution

keep_old_names(__name__)

Fit: TypeAlias = Solution | ArrayLike
"""A solution, or coefficients in the units of X."""


def _identity(loss: Loss) -> list[tuple[float, type, dict[str, object]]]:
    """What tells two losses apart, also for a user's that defines no equality or holds arrays."""
    return [
        (
            factor,
            type(part),
            {k: v for k, v in vars(part).items() if isinstance(v, str | int | float)},
        )
        for factor, part in summands(loss)
    ]


def unpack(problem: Problem, fit: Fit) -> tuple[Problem, Floats]:
    """The problem with the fit's own penalty, pilot included, and the fit's coefficients.

    `fit` is a `Solution`, or coefficients in the units of X.
    """
    check_problem(problem)
    coef = problem.checked(cast(ArrayLike, getattr(fit, "coef", fit)))
    solved = getattr(fit, "problem", None)
    if not isinstance(solved, Problem):
        return problem, coef
    if _identity(solved.loss) != _identity(problem.loss):
        raise ParameterError(
            f"The fit is of {solved.loss}, but the problem is of {problem.loss}. Pass fit.problem."
        )
    if solved.data.feature_names != problem.data.feature_names:
        raise ParameterError("The fit and the problem have different covariates. Pass fit.problem.")
    if solved.standardize != problem.standardize:
        raise ParameterError("The fit and the problem differ in standardize. Pass fit.problem.")
    return problem.with_penalty(solved.penalty, check=False), coef


def best_estimate(problem: Problem, coef: Floats, at: Floats | None = None) -> Estimate:
    """`coef` with its best intercept and extra parameters. A fixed-point loss is frozen at `at`,
    or by default at `coef`."""
    data, loss = problem.data.weighted_rows(), problem.loss
    if ExtraParameters.of(loss).has_scale:  # the penalty has a say in it
        lowering = with_pilot(problem).lowering
        return lowering.estimate(lowering.complete(coef))._replace(coef=coef)
    coordinates, linear = ExtraParameters.of(loss).coordinates(data), product(data.X, coef)
    frozen_at = linear if at is None else product(data.X, at)
    form = Fitting.of(loss).form_at(data, frozen_at + coordinates.offset)
    return Estimate(coef, *coordinates.parameters(best_free(form, coordinates, linear)))


def risk_sign(loss: Loss) -> float:
    """What turns a linear predictor into a score that is higher for an earlier event."""
    return 1.0 if loss.models == "hazard" else -1.0
