"""A fit seen from close by: its free coefficients, and the penalty's curvature along them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from survopt.analysis.fitted import slope_of
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Task
from survopt.problem import Problem

TIGHT = 1e-6  # a constraint this nearly met, relatively, holds the fit back


@dataclass(frozen=True, eq=False)
class Local:
    """A task frozen at a fit.

    Attributes:
        coef: The fit in the task's units, with its best intercept.
        active: The coefficients that are neither zero nor at a bound, and the intercept.
    """

    task: Task
    coef: Floats
    eta: Floats
    active: Ints

    @classmethod
    def of(cls, problem: Problem, coef: Floats) -> Self:
        task, inner = problem.task(at=coef), problem.to_task(coef)
        free = inner != 0
        for bound in (task.penalty.lower, task.penalty.upper):
            free &= np.abs(inner - bound) > TIGHT * np.abs(inner)
        if task.loss.intercept:
            inner[-1], free[-1] = task.loss.best_shift(task.design.dot(inner)), True
        return cls(task, inner, task.design.dot(inner), np.flatnonzero(free))

    @cached_property
    def columns(self) -> Floats:
        return self.task.design.block(self.active)

    def curvature(self, *, kinks: bool = True) -> Floats:
        """The penalty's diagonal second derivative along the active coefficients.

        With `kinks`, each norm is replaced by the parabola that touches it at the fit, as in Fan
        and Li (2001); `c abs(b)` then has the curvature `c / abs(b)`.
        """
        form, active, coef = self.task.penalty, self.active, self.coef[self.active]
        if not kinks:
            return form.ridge[active]
        size = np.where(coef == 0, 1.0, np.abs(coef))
        curvature = form.ridge[active] + form.l1[active] / size
        if form.groups:
            norms = form.groups.by_column(form.groups.norms(self.coef))[active]
            curvature += form.coupling[active] / np.where(norms > 0, norms, 1)
        if form.budget:
            weights, spent = form.budget.weights[active], form.budget.weights @ np.abs(self.coef)
            if spent >= (1 - TIGHT) * form.budget.radius and weights.any():
                # The multiplier of the constraint is what balances the remaining gradient.
                score = -slope_of(self.task.loss, self.eta) @ self.columns - curvature * coef
                multiplier = (score @ (coef * (weights > 0))) / (weights @ size)
                curvature += max(float(multiplier), 0) * weights / size
        return floats(curvature)
