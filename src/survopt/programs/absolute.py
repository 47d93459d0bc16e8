"""The piecewise-linear part of a task as absolute values, and as data for median regression."""

from typing import NamedTuple, Self

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import Hinges, PenaltyForm, Squares, Task
from survopt.programs.statement import Statement
from survopt.programs.terms import LossTerms


class Absolute(NamedTuple):
    """`weights @ abs(rows @ coef + constants) + linear @ coef + constant`.

    The rows are the hinges of the loss, then the bounds, then the L1 weights of the columns and
    of the atoms' rows. A hinge is half its absolute value plus half its argument. A bound is a
    hinge too steep to be worth crossing. The squares of the task are left out.
    """

    rows: Floats
    constants: Floats
    weights: Floats
    linear: Floats
    constant: float

    @classmethod
    def of(cls, task: Task) -> Self:
        loss, form, eye = task.loss, task.penalty, np.eye(task.size)
        stated, worst = Statement(form), 2 * (task.objective(form.least) - form.floor)
        kinked = stated.rows.l1 > 0
        if isinstance(loss, Hinges):
            rows = LossTerms.of(task, lift=False).outer
            constants, costs = loss.constants, loss.costs
            steepest = costs @ np.abs(rows)
        else:
            assert isinstance(loss, Squares)
            rows, constants, costs = eye[:0], np.empty(0), np.empty(0)
            steepest = np.sqrt(worst * (loss.weights @ task.design.dense() ** 2))
        steepest += stated.rows.l1 @ abs(stated.matrix) + np.abs(stated.cost)
        steepest += np.sqrt(worst * (stated.rows.ridge @ stated.matrix.multiply(stated.matrix)))
        # A hinge that is steeper than the rest of the objective is an exact penalty for a bound.
        bound_cost = 2 * (steepest + form.l1 + form.ridge * np.abs(form.least))
        capped, floored, sized = np.isfinite(form.upper), np.isfinite(form.lower), form.l1 > 0
        rows = np.vstack([rows, eye[capped], -eye[floored]])
        constants = np.concatenate([constants, -form.upper[capped], form.lower[floored]])
        halves = np.concatenate([costs, bound_cost[capped], bound_cost[floored]]) / 2
        return cls(
            np.vstack([rows, eye[sized], stated.matrix[kinked].toarray()]),
            np.append(constants, np.zeros(np.count_nonzero(sized) + np.count_nonzero(kinked))),
            np.concatenate([halves, form.l1[sized], stated.rows.l1[kinked]]),
            halves @ rows + stated.cost,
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


def beyond_absolute_values(form: PenaltyForm) -> str | None:
    """What to call the first atom that is no sum of absolute values and squares, if any."""
    for atom in form.atoms:
        if atom.constrains:
            return (
                atom.description if atom.matrix is None else "a constraint on several coefficients"
            )
        if atom.vanishes:
            continue
        if atom.program_kind not in ("linear", "quadratic"):
            return atom.description
        stated = Statement(PenaltyForm.of(len(form.l1), atoms=[atom]))
        if len(stated.cost) > stated.size or stated.rows.bounded.any():
            return atom.description
    return None


def subgradients(stated: Statement, coef: Floats, signs: Floats) -> tuple[Floats, ...] | None:
    """Those of the `split` atoms, from the slope, between -1 and 1, of each absolute value."""
    forces, kinked = stated.rows.ridge * (stated.matrix @ coef), np.flatnonzero(stated.rows.l1)
    forces[kinked] = stated.rows.l1[kinked] * signs[len(signs) - len(kinked) :]
    return stated.multipliers(forces)
