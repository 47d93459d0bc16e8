"""The residuals of a fit."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import one_of
from survopt.analysis.fitted import product, unpack
from survopt.base.arrays import Floats
from survopt.base.errors import UnsupportedError
from survopt.losses.components import Description, ModelResiduals
from survopt.problem import Problem
from survopt.solving.frailties import frailty_by_row
from survopt.solving.solution import Solution

ResidualKind = Literal["martingale", "deviance", "score", "schoenfeld", "censored"]


def residuals(
    problem: Problem, fit: Solution | ArrayLike, kind: ResidualKind | None = None
) -> Floats:
    """The residuals of each row, unweighted as in R's `residuals.coxph`; NaN for a weight of 0.

    | `kind` | Loss | Shape |
    |---|---|---|
    | "martingale", "deviance" | Cox, Fine-Gray | (rows,) |
    | "score" | The same | (rows, covariates) |
    | "schoenfeld" | The same | (events with positive weight, covariates), by stratum and time |
    | "censored" | A loss of time | (rows,): `y` minus the fit, censored where the time is |

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        kind: By default the loss's first: "martingale" or "censored".

    Returns:
        An array of the shape above.

    References:
        Therneau and Grambsch (2000). Modeling Survival Data: Extending the Cox Model, chapter 4.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 3, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> fit = so.solve(problem)
        >>> so.residuals(problem, fit, "deviance")[:3].round(2)
        array([-0.17,  1.01,  1.33])
        >>> so.residuals(problem, fit, "score").shape
        (200, 3)
    """
    problem, coef = unpack(problem, fit)
    loss, data = problem.loss, problem.data.weighted_rows()
    supplied, label = ModelResiduals.of(loss), Description.of(loss).label
    if not supplied.kinds:
        raise UnsupportedError(
            f"{label} defines no residuals. Cox, FineGray and the losses of time do."
        )
    chosen = supplied.kinds[0] if kind is None else kind
    one_of(chosen, f"{label} residual", supplied.kinds)
    found = supplied.compute(data, product(data.X, coef) + frailty_by_row(problem, coef), chosen)
    if chosen == "schoenfeld":
        return found
    every = np.full((problem.data.n_rows, *found.shape[1:]), np.nan)
    every[problem.data.weights > 0] = found
    return every
