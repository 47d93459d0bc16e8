"""The piecewise-linear part of a task as absolute values, and as data for median regression."""

from typing import NamedTuple, Self

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Hinges, Squares, Task
from survopt.programs.terms import Terms


class Absolute(NamedTuple):
    """`weights @ abs(rows @ coef + constants) + linear @ coef + constant`.

    The rows are the hinges of the loss, then the bounds, then the L1 weights. A hinge is half its
    absolute value plus half its argument. A bound is a hinge too steep to be worth crossing.
    """

    rows: Floats
    constants: Floats
    weights: Floats
    linear: Floats
    constant: float

    @classmethod
    def of(cls, task: Task) -> Self:
        loss, form, eye = task.loss, task.penalty, np.eye(task.size)
        if isinstance(loss, Hinges):
            rows, constants, costs = Terms.of(task, lift=False).outer, loss.constants, loss.costs
            steepest = costs @ np.abs(rows)
        else:
            assert isinstance(loss, Squares)
            rows, constants, costs = eye[:0], np.empty(0), np.empty(0)
            worst = 2 * loss.value(task.design.dot(form.least))
            steepest = np.sqrt(worst * (loss.weights @ task.design.dense() ** 2))
        wall = 2 * (steepest + form.l1 + form.ridge * np.abs(form.least))
        capped, floored, sized = np.isfinite(form.upper), np.isfinite(form.lower), form.l1 > 0
        rows = np.vstack([rows, eye[capped], -eye[floored]])
        constants = np.concatenate([constants, -form.upper[capped], form.lower[floored]])
        halves = np.concatenate([costs, wall[capped], wall[floored]]) / 2
        return cls(
            np.vstack([rows, eye[sized]]),
            np.append(constants, np.zeros(np.count_nonzero(sized))),
            np.append(halves, form.l1[sized]),
            halves @ rows,
            float(halves @ constants),
        )

    def augmented(self, big: float) -> tuple[Floats, Floats]:
        """Johnson's design and response, whose last row stands for the linear term.

        Their absolute residuals sum to this function plus `big - constant`, as long as the last
        residual is positive.
        """
        design = -np.vstack([self.weights[:, None] * self.rows, self.linear])
        return design, np.append(self.weights * self.constants, big)

    @property
    def magnitude(self) -> float:
        """The absolute values at zero, against which a large response is measured."""
        return float(self.weights @ np.abs(self.constants)) or 1.0
