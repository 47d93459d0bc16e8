"""Tasks restated in units where a solver's absolute tolerances mean something."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from survopt.forms import DenseDesign, Hinges, PenaltyForm, Squares, Task

# The least unit of the objective, against the response's sum of squares. The null loss of a nearly
# constant response is only rounding, which dividing by it would magnify.
LEAST_UNIT = 1e-12


class Scaled(NamedTuple):
    """An equivalent task, and the way back from it. The shares of hinges are the same in both."""

    task: Task
    coef_unit: float
    """Multiplies its coefficients into those of the original."""
    objective_unit: float
    """Multiplies its objective into that of the original."""

    def multiplier_units(self, original: PenaltyForm) -> list[float]:
        """For each `split` atom, what multiplies its multipliers into those of the original."""
        atoms = zip(self.task.penalty.split, original.split, strict=True)
        # An atom takes up the new unit either in its matrix or in its own numbers.
        sizes = (np.abs([a.map.matrix.data, b.map.matrix.data]).sum(axis=1) for a, b in atoms)
        unit = self.objective_unit / self.coef_unit
        return [unit * (float(new / old) if old else 1.0) for new, old in sizes]


def scaled(task: Task) -> Scaled:
    """Bring residuals and the costs of hinges near 1, and cut tall least squares to a triangle."""
    loss, design = task.loss, task.design
    if isinstance(loss, Hinges):
        paid = loss.costs[loss.costs > 0]
        coef_unit, cost = loss.spread, float(np.median(paid)) if len(paid) else 1.0
        objective_unit = coef_unit * cost
        loss = Hinges(loss.matrix, loss.constants / coef_unit, loss.costs / cost)
    elif isinstance(loss, Squares):
        total = float(loss.weights @ loss.response**2)
        objective_unit = max(abs(task.null_loss), LEAST_UNIT * total) or 1.0
        coef_unit = float(np.sqrt(objective_unit))
        response, weights = loss.response / coef_unit, loss.weights
        if loss.n_rows > task.size + 1:
            rooted = np.column_stack([design.dense(), response]) * np.sqrt(weights)[:, None]
            root = linalg.qr(rooted, mode="raw", overwrite_a=True, check_finite=False)[1]
            design, response, weights = DenseDesign(root[:, :-1]), root[:, -1], np.ones(len(root))
        loss = Squares(response, weights, intercept=False)
    else:
        return Scaled(task, 1.0, 1.0)
    form = task.penalty.rescaled(np.full(task.size, 1 / coef_unit)).scaled(1 / objective_unit)
    return Scaled(
        Task(design, loss, form, task.null_loss / objective_unit), coef_unit, objective_unit
    )
