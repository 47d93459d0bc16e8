"""The residuals of a fit."""

from typing import Any

import numpy as np

from survopt.analysis.arguments import one_of
from survopt.analysis.fitted import product, unpack
from survopt.base.arrays import Floats
from survopt.base.errors import UnsupportedError
from survopt.losses.components import (
    Description,
    ModelResiduals,
)
from survopt.problem import Problem


def residuals(problem: Problem, fit: Any, kind: str | None = None) -> Floats:
    """The residuals of each row, unweighted as in R's `residuals.coxph`; NaN for a weight of 0.

    | `kind` | Loss | Shape |
    |---|---|---|
    | "martingale", "deviance" | Cox, Fine-Gray | (rows,) |
    | "score" | The same | (rows, columns) |
    | "schoenfeld" | The same | (events with positive weight, columns), by stratum and time |
    | "censored" | A loss of time | (rows,): `y` minus the fit, censored where the time is |

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        kind: By default the loss's first: "martingale" or "censored".
    """
    problem, coef = unpack(problem, fit)
    loss, data = problem.loss, problem.data.weighted_rows()
    supplied, label = ModelResiduals.of(loss), Description.of(loss).label
    if not supplied.kinds:
        raise UnsupportedError(
            f"{label} defines no residuals. Cox, FineGray and the losses of time do."
        )
    kind = supplied.kinds[0] if kind is None else kind
    one_of(kind, f"{label} residual", supplied.kinds)
    found = supplied.compute(data, product(data.X, coef), kind)
    if kind == "schoenfeld":
        return found
    every = np.full((problem.data.n_rows, *found.shape[1:]), np.nan)
    every[problem.data.weights > 0] = found
    return every
