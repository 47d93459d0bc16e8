"""A fit seen from close by: the directions in which it can move, and the penalty along them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms import Task
from survopt.forms.atoms.penalty_form import Piece
from survopt.losses.components import ExtraParameters
from survopt.problem import Problem


@dataclass(frozen=True, eq=False)
class Local:
    """A task frozen at a fit.

    Attributes:
        coef: The fit in the task's units, with its best intercept and extra parameters.
        active: The task's columns of X whose coefficient is not zero.
    """

    task: Task
    coef: Floats
    eta: Floats
    active: Ints

    @classmethod
    def of(cls, problem: Problem, coef: Floats) -> Self:
        task, inner = problem.task(at=coef), problem.lowering.complete(coef)
        if ExtraParameters.of(problem.loss).has_scale:
            task = replace(task, penalty=problem.lowering.penalty_at_scale(coef))
        return cls(
            task, inner, task.design.dot(inner), np.flatnonzero(inner[: len(problem.lowering.kept)])
        )

    def piece(self) -> Piece:
        """The directions among the active coefficients that no kink or constraint holds, and the
        penalty's curvature along them."""
        score = self.task.design.score(self.task.loss.subgradient(self.eta))
        form = self.task.penalty.select(self.active)
        return form.piece(self.coef[self.active], score[self.active])
