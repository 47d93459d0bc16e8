"""Which terms of a penalty grow with alpha, and the best fit at which they are all zero."""

from dataclasses import replace

import numpy as np

from survopt.backends import Request
from survopt.backends.registry import choose
from survopt.base.arrays import Bools, Floats, Matrix, floats
from survopt.base.caching import cached
from survopt.forms import DenseDesign, PenaltyForm, Task
from survopt.forms.atoms.row_space import RowSpace, stacked_rows
from survopt.problem import Problem
from survopt.solving.fixed_point import settle
from survopt.solving.minimise import TaskSolution, minimise

TIGHT = 1e-11  # the gap asked of the fits behind a threshold


def solve_tightly(task: Task) -> TaskSolution:
    backend = choose("auto", task)
    return minimise(backend, Request(task, max(TIGHT, backend.tol / 1000)))


class Growth:
    """A penalty that is linear in alpha, seen at alphas 1 and 2.

    Attributes:
        kinked: For each atom, the separable one first, the entries whose kinks grow.
        curved: Likewise those whose squares do.
        columns: The columns that a growing term reaches.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.with_alpha(1.0)
        self.one, two = self.problem.task().penalty, problem.with_alpha(2.0).task().penalty
        self.atoms = (self.one.separable, *self.one.atoms)
        pairs = list(zip(self.atoms, (two.separable, *two.atoms), strict=True))
        self.kinked = [second.slopes > first.slopes for first, second in pairs]
        self.curved = [second.curvatures > first.curvatures for first, second in pairs]
        self.columns: Bools = two.strength > self.one.strength

    def form_at(self, alpha: float) -> PenaltyForm:
        """The penalty without its growing squares, which have no slope at the null fit."""
        form = self.problem.with_alpha(alpha).task().penalty
        curved = self.curved[len(self.atoms) - len(form.others) :]
        pairs = zip(form.others, curved, strict=True)
        others = tuple(atom for atom, grows in pairs if not (atom.quadratic and grows.any()))
        return replace(form, ridge=form.ridge * ~self.curved[0], others=others)

    def _unseen(self, masks: list[Bools]) -> Matrix:
        null = RowSpace(stacked_rows(self.atoms, masks)[1]).null
        null.sort_indices()
        return null[:, np.argsort(null.indices[null.indptr[1:] - 1])]  # an intercept stays last

    @cached
    def basis(self) -> Matrix:
        """The directions along which every growing term is zero, as orthonormal columns."""
        return self._unseen([a | b for a, b in zip(self.kinked, self.curved, strict=True)])

    @cached
    def _along_basis(self) -> PenaltyForm:
        return self.one.composed(self.basis)

    @cached
    def _feasible(self) -> bool:
        """Whether the constraints let every growing term be zero."""
        if not self.one.split:
            return not self.one.least[self.columns].any()
        return self._along_basis.value(self._along_basis.least) < np.inf

    @property
    def reaches_zero(self) -> bool:
        """Whether a finite alpha can hold the fit where the growing terms are zero."""
        if not self._feasible or not any(mask.any() for mask in self.curved):
            return self._feasible
        if self.one.split:
            return bool(self._unseen(self.kinked).shape[1] == self.basis.shape[1])
        held = np.logical_or.reduce(self.kinked)
        return not (self.curved[0] & ~held).any()

    def null_fit(self) -> tuple[Task, Floats]:
        """The best fit with the growing terms at their least, and the task that it solves."""
        problem, solve = self.problem, self._along if self.one.split else self._without
        if self.one.split and not self._feasible:
            return problem.task(), self.one.least
        if not problem.loss.iterated:
            return problem.task(), solve(problem.task()).candidate.coef
        task, outcome = settle(problem, solve, None)
        return task, outcome.candidate.coef

    def _without(self, task: Task) -> TaskSolution:
        form, held, others = task.penalty, self.columns, np.flatnonzero(~self.columns)
        if not self._feasible:
            box = np.where(held, form.least, form.lower), np.where(held, form.least, form.upper)
            return solve_tightly(replace(task, penalty=replace(form, lower=box[0], upper=box[1])))
        outcome = solve_tightly(
            replace(task, design=task.design.select(others), penalty=form.select(others))
        )
        coef = np.zeros(task.size)
        coef[others] = outcome.candidate.coef
        return replace(outcome, candidate=replace(outcome.candidate, coef=coef))

    def _along(self, task: Task) -> TaskSolution:
        used = np.unique(self.basis.indices)
        design = DenseDesign(floats(task.design.block(used) @ self.basis[used]))
        outcome = solve_tightly(replace(task, design=design, penalty=self._along_basis))
        coef = task.penalty.feasible(floats(self.basis @ outcome.candidate.coef))
        return replace(outcome, candidate=replace(outcome.candidate, coef=coef))
