"""The model for a narrow valley, along which the damping of the others lets them only creep.

A group's norm `w norm(b)` is smooth away from zero. With `u = b / norm(b)` its gradient is `w u`
and its Hessian `w (I - u u') / norm(b)`, so it can join the loss in the quadratic. Each column is
then scaled to unit curvature, which lets the damping fall to the rounding of the Hessian.
"""

import numpy as np

from survopt.backends.native.smooth.factored import FactoredModel
from survopt.backends.native.smooth.hessian import Clock
from survopt.backends.native.smooth.quadratic import QuadraticModel
from survopt.base.arrays import Floats
from survopt.forms.atoms.table import HOLD, L1, LOWER, RIDGE, UPPER, PenaltyTable

ROUNDING = 2e-15  # of a unit diagonal: the least damping that outweighs the Hessian's rounding


class UndampedModel(QuadraticModel):
    """Newton's method with every column at unit curvature, for any penalty but a budget.

    A group that is not zero is expanded to second order with the loss. One that is zero stays so.
    """

    def __init__(self, hessian: Floats) -> None:
        self._hessian = hessian

    def minimiser(
        self, terms: PenaltyTable, coef: Floats, score: Floats, tol: float, clock: Clock
    ) -> Floats:
        hessian, score, table = self._hessian.copy(), score.copy(), terms.table.copy()
        groups = [slice(*terms.starts[k : k + 2]) for k in range(len(terms.weights))]
        for group, weight in zip(groups, terms.weights, strict=True):
            if length := float(np.linalg.norm(coef[group])):
                axis = coef[group] / length
                score[group] -= weight * axis
                hessian[group, group] += (
                    weight / length * (np.eye(len(axis)) - np.outer(axis, axis))
                )
            else:
                table[LOWER, group] = table[UPPER, group] = 0.0
        diagonal = hessian.diagonal() + table[RIDGE]
        diagonal = np.maximum(diagonal, 1e-30 * diagonal.max(initial=1e-200))
        scale = np.exp2(np.rint(np.log2(diagonal) / 2))  # a power of two leaves the bounds exact
        table[[L1, HOLD]] /= scale
        table[RIDGE] /= scale**2
        table[[LOWER, UPPER]] *= scale
        model = FactoredModel(hessian / np.outer(scale, scale), None, 1.0, ROUNDING)
        best = model.minimiser(terms._replace(table=table), coef * scale, score / scale, tol, clock)
        best /= scale
        # The expansion of a norm is wrong past zero, so the step ends where one gets nearest to it.
        length = 1.0
        for group in groups:
            if (past := float(coef[group] @ best[group])) < 0:
                length = min(length, 1 / (1 - past / float(coef[group] @ coef[group])))
        return best if length == 1 else coef + length * (best - coef)
