"""Which terms of a penalty grow with alpha, and the best fit at which they are least."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Matrix, floats
from survopt.base.caching import cached
from survopt.forms import Atom, DenseDesign, Norm, PenaltyForm, Separable, Task
from survopt.forms.atoms.coupled import Coupled
from survopt.forms.atoms.probe import Minimum, minimum_of
from survopt.forms.atoms.row_space import RowSpace, stacked_rows
from survopt.losses.components import Fitting
from survopt.problem import Problem
from survopt.solving.fixed_point import settle
from survopt.solving.minimise import TaskSolution
from survopt.solving.paths.ladder import Rung, climb, solve_tightly

SHORT_STEP = 1e-6  # at which a proximal operator is little more than a projection onto the domain
PROBES = (1, -1, 100, -100)  # near and far on both sides, as an atom may be flat around the origin


def _probed_minimum(first: Atom, second: Atom) -> Minimum | None:
    """That of an atom at two alphas, if it grows and only its proximal operator can tell."""
    if first.quadratic or (first.trusted and isinstance(first, Separable | Coupled | Norm)):
        return None
    if not first.constrains:
        return minimum_of(first) if (second.slopes > first.slopes).any() else None
    # Such an atom need not state any slope, so compare its values within its domain.
    starts = (reach * np.cos(np.arange(first.size)) for reach in PROBES)
    inside = (first.prox(start, SHORT_STEP) for start in starts)
    return minimum_of(first) if any(second.value(z) > first.value(z) for z in inside) else None


class Growth:
    """A penalty that is linear in alpha, seen at alphas 1 and 2.

    Attributes:
        kinked: For each atom, the separable one first, the entries whose kinks grow.
        curved: Likewise those that grow without a kink, as squares do.
        columns: The columns that a growing term reaches.
        minima: Those of the growing atoms that are known only by their proximal operators.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.with_alpha(1.0)
        self.one, two = self.problem.task().penalty, problem.with_alpha(2.0).task().penalty
        self.atoms = (self.one.separable, *self.one.atoms)
        pairs = list(zip(self.atoms, (two.separable, *two.atoms), strict=True))
        self.kinked = [second.slopes > first.slopes for first, second in pairs]
        self.curved = [second.curvatures > first.curvatures for first, second in pairs]
        self.columns: Bools = two.strength > self.one.strength
        self.minima: list[Minimum] = []
        for place, (first, second) in enumerate(pairs):
            if minimum := _probed_minimum(first, second):
                self.minima.append(minimum)
                self.kinked[place] = np.full(first.size, minimum.sharp)
                self.curved[place] = ~self.kinked[place]
                self.columns = self.columns | (first.coupling > 0)

    @property
    def centred(self) -> bool:
        """Whether each growing term is least where its argument is zero."""
        return all(minimum.centred for minimum in self.minima)

    @cached
    def _top(self) -> tuple[Rung, bool]:
        return climb(self.problem, sharp=not any(mask.any() for mask in self.curved))

    def form_at(self, alpha: float) -> PenaltyForm:
        """The penalty without those growing squares that have no slope at the null fit."""
        form = self.problem.with_alpha(alpha).task().penalty
        if not self.centred:
            return form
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
        if not self.centred:
            return sparse.csc_array((len(self.columns), 0))
        return self._unseen([a | b for a, b in zip(self.kinked, self.curved, strict=True)])

    @cached
    def _along_basis(self) -> PenaltyForm:
        return self.one.composed(self.basis)

    @cached
    def _feasible(self) -> bool:
        """Whether the constraints let every growing term be zero."""
        if not self.one.split:
            return not self.one.least[self.columns].any()
        if not any(atom.constrains for atom in self.atoms):
            return True
        return self._along_basis.value(self._along_basis.least) < np.inf

    @property
    def reaches_zero(self) -> bool:
        """Whether a finite alpha can hold the fit where the growing terms are least."""
        if not self.centred:
            return self._top[1]
        if not self._feasible or not any(mask.any() for mask in self.curved):
            return self._feasible
        if self.one.split:
            return bool(self._unseen(self.kinked).shape[1] == self.basis.shape[1])
        held = np.logical_or.reduce(self.kinked)
        return not (self.curved[0] & ~held).any()

    def null_fit(self) -> tuple[Task, Floats]:
        """The best fit with the growing terms at their least, and the task that it solves."""
        if not self.centred:
            return self._top[0].task, self._top[0].coef
        oblique = self.one.split and self.basis.shape[1] > np.count_nonzero(~self.columns)
        problem, solve = self.problem, self._along if oblique else self._without
        if self.one.split and not self._feasible:
            return problem.task(), self.one.least
        if not Fitting.of(problem.loss).iterated:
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
