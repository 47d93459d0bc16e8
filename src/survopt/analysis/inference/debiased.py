"""The debiased estimate: one Newton step from a sparse fit, with an approximate inverse slope.

    estimate_j = b_j - m_j' U(b)

`U` is the gradient of the loss, and `m_j` is column `j` of the inverse that `nodewise` finds. The
method is that of Zhang and Zhang (2014) and van de Geer and others (2014), except that `b` is the
unpenalised refit of the lasso's clear effects. docs/inference-methods.md says why.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from survopt.analysis.inference.columns import ScaledColumns, blocks
from survopt.analysis.inference.nodewise import Nodewise
from survopt.analysis.inference.refit import clear_effects, refit
from survopt.analysis.inference.sampling import Sampling
from survopt.analysis.inference.sandwich import influence_at
from survopt.base.arrays import Floats, Ints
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
    """Job `k` gives the estimates, standard errors and degrees of freedom of `parts[k]`.

    Attributes:
        coef: The fit from which the step is taken, on the standardised columns `X`.
        per_unit: What turns a coefficient into the units of the data; NaN for one that diverges.
        leverage: Each row's, in that fit.
        parts: Positions among the columns `X`.
    """

    X: ScaledColumns
    coef: Floats
    per_unit: Floats
    status: Status
    influence: Influence
    sampling: Sampling
    inverse: Nodewise
    leverage: Floats
    parts: list[Ints]

    @classmethod
    def of(
        cls, problem: Problem, sampling: Sampling, fit: Floats, varying: Ints, wanted: Ints
    ) -> Self:
        """From a penalised fit, for the columns `wanted` among those that are `varying`."""
        X = ScaledColumns(problem, varying)
        data, log_p, columns = sampling.data, np.log(max(len(varying), 2)), varying
        if sampling.events < EVENTS_A_COLUMN * len(varying):
            columns = clear_effects(problem, sampling, fit, np.sqrt(CLEAR_EFFECT * log_p))
        coef, diverging, status = refit(problem, columns)
        influence = influence_at(problem, sampling, coef)
        selected = np.searchsorted(varying, columns)
        inverse = Nodewise(X, influence, selected, np.sqrt(CONFOUNDER * log_p / data.n_rows))
        block = X.block(selected)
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
            directions = self.X.times(np.nan_to_num(inverse))
            estimate = self.coef[part] - influence.gradient @ directions
            changes = sampling.left_out(influence, directions, self.leverage)
            error, freedom = sampling.widened_error(changes)
            # The rows' influences say too little of a column that few events bear on.
            implied = None if sampling.robust else influence.model_variance(directions)
            if implied is not None:
                model_based = np.sqrt(abs(implied.diagonal()) / sampling.data.total_weight)
                error = np.maximum(error, model_based)
        per_unit = np.where(np.isnan(inverse[0]), np.nan, self.per_unit[part])
        return np.stack([estimate * per_unit, error * per_unit, freedom])
