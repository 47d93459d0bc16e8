"""The debiased estimate: one Newton step from a sparse fit, with an approximate inverse slope."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from survopt.analysis.fitted import product
from survopt.analysis.inference.columns import blocks, standardized
from survopt.analysis.inference.nodewise import Nodewise
from survopt.analysis.inference.refit import clear_effects, refit
from survopt.analysis.inference.sampling import Sampling
from survopt.base.arrays import Floats, Ints, Matrix, dense, floats
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.losses.influence import Influence
from survopt.problem import Problem

# The largest of p null statistics is about sqrt(2 log p). A column that passes by chance inflates
# the other effects of a hazard model, so both thresholds lie a little above that.
CLEAR_EFFECT, CONFOUNDER = 2.5, 3.0
EVENTS_A_COLUMN = 15  # with so many, the fit of all columns has no bias to speak of


@dataclass(frozen=True, eq=False)
class Debiased:
    """Job `k` gives the estimates and the standard errors of the columns `parts[k]`.

    Attributes:
        coef: The fit from which the step is taken, on the standardised columns `X`.
        per_unit: What turns a coefficient into the units of the data; NaN for one that diverges.
        leverage: Each row's, in that fit.
        parts: Positions among the columns `X`.
    """

    X: Matrix
    coef: Floats
    per_unit: Floats
    status: Status
    influence: Influence
    sampling: Sampling
    inverse: Nodewise
    leverage: Floats
    parts: list[Ints]

    @classmethod
    def of(cls, problem: Problem, fit: Floats, varying: Ints, wanted: Ints) -> Self:
        """From a penalised fit, for the columns `wanted` among those that are `varying`."""
        sampling, X = Sampling.of(problem.data), standardized(problem, varying)
        data, log_p, columns = sampling.data, np.log(max(len(varying), 2)), varying
        if sampling.events < EVENTS_A_COLUMN * len(varying):
            columns = clear_effects(problem, sampling, fit, np.sqrt(CLEAR_EFFECT * log_p))
        coef, diverging, status = refit(problem, columns)
        influence = problem.loss.influence(data, product(data.X, coef))
        selected = np.searchsorted(varying, columns)
        inverse = Nodewise(X, influence, selected, np.sqrt(CONFOUNDER * log_p / data.n_rows))
        block = dense(X[:, selected])
        leverage = ((block @ inverse.inverse) * influence.curvature(block)).sum(axis=1)
        deviation = problem.deviation[varying]
        per_unit = np.where(np.isin(varying, diverging), np.nan, 1 / deviation)
        parts = blocks(np.searchsorted(varying, wanted))
        start = coef[varying] * deviation
        return cls(X, start, per_unit, status, influence, sampling, inverse, leverage, parts)

    def __call__(self, job: int) -> Floats:
        part, influence, sampling = self.parts[job], self.influence, self.sampling
        with blas_threads_for(self.X.size):
            inverse = np.column_stack([self.inverse.column(j) for j in part])
            directions = floats(self.X @ np.nan_to_num(inverse))
            estimate = self.coef[part] - influence.gradient @ directions
            error = sampling.widened_error(sampling.left_out(influence, directions, self.leverage))
            # The rows' influences say too little of a column that few events bear on.
            if (
                not sampling.robust
                and (implied := influence.model_variance(directions)) is not None
            ):
                error = np.maximum(
                    error, np.sqrt(abs(implied.diagonal()) / sampling.data.weights.sum())
                )
        return np.where(
            np.isnan(inverse[0]), np.nan, np.stack([estimate, error]) * self.per_unit[part]
        )
