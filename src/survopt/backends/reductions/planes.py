"""Gives a solver an atom that is known only by its proximal operator, as cutting planes.

This is a proximal bundle method. A call of the operator of an atom `g` gives a point `p` and a
subgradient `v` there, and so a plane under the atom. The planes so far, the bundle, make the model

    g(z) >= model(z) = max(0, max_k g(p_k) + v_k'(z - p_k)).

Each round the solver minimises

    loss + the other atoms + model + weight x norm(b - best)^2 / 2,

where `best` is the best answer so far, and planes are added near its answer. The proximal term
keeps that answer where the model is good, so its weight falls when the model proves accurate, and
rises again when it does not. Once the planes touch the atom at an answer that has stopped moving,
that answer is the solver's own to the task, and is graded as any other.

References:
    Parikh and Boyd (2014), Proximal algorithms, Foundations and Trends in Optimization 1(3), for
    the subgradient that a proximal operator gives, and for the proximal point method.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from survopt.backends.reductions.sums import Distance
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats
from survopt.certificate.raw_gap import RAW_TOL
from survopt.forms import Atom, PenaltyForm
from survopt.forms.atoms.optional import Epigraph, ProgramKind
from survopt.forms.atoms.proximal import prox_map

MOST_ROUNDS = 500  # a guard only: the loop ends when it stalls
STALLED, SETTLED = 30, 4  # rounds without progress that end the loop, and the proximal term
STEPS = (1e-6, 1e-2, 1e-1, 1.0)  # in lengths of the argument over those of its multipliers
SPARE_FOR = 30  # rounds for which a plane that no answer lies on is kept
ACTIVE = 1e-6  # an answer lies on the planes that are this close, relatively, to the highest
TOWARDS_ANSWER = (0.3, 0.05)  # planes near the best point, on the way to an answer, steady the next
FIRST_ERROR = RAW_TOL / 3  # the first answer is offered once it is safely fit to be rounded
TIGHTENING = 10  # each later one has an error this many times smaller
# The model's error at an answer is measured in units of `weight x norm(b - best)^2`.
CLOSE_MODEL, RELAXING = 0.1, 4  # a smaller error shows a good model, so the weight is divided
POOR_MODEL, STIFFENING = 2, 2  # and a larger one a poor model, so the weight is multiplied
PROGRESS = 0.9  # a round counts as progress if it cuts the least error to this share
ROUNDING = 1e-13  # a relative error that no further plane can lower


@dataclass(frozen=True, eq=False)
class _Planes(Atom):
    """The largest of zero and `normals @ z - heights`. Only programs see it."""

    normals: Floats
    heights: Floats

    @property
    def size(self) -> int:
        return int(self.normals.shape[1])

    @property
    def vanishes(self) -> bool:
        return False

    def levels(self, z: Floats) -> Floats:
        return self.normals @ z - self.heights

    def value(self, z: Floats) -> float:
        return float(self.levels(z).max(initial=0))

    def prox(self, z: Floats, step: float) -> Floats:
        raise NotImplementedError

    def conjugate(self, v: Floats) -> float:
        raise NotImplementedError

    def scaled(self, factor: float) -> Self:
        return replace(self, normals=factor * self.normals, heights=factor * self.heights)

    @property
    def program_kind(self) -> ProgramKind:
        return "linear"

    def epigraph(self) -> Epigraph:
        unit = float(np.median(np.linalg.norm(self.normals, axis=1))) or 1.0
        rows = np.column_stack([-self.normals / unit, np.ones(len(self.heights))])
        program = Epigraph.of(np.append(np.zeros(self.size), unit), sparse.csr_array(rows))
        program.lower[-1] = 0
        return program._replace(row_lower=-self.heights / unit)


class _Bundle:
    """The planes under one atom, and when an answer last lay on each."""

    def __init__(self, atom: Atom) -> None:
        self.atom, self.ages = atom, np.zeros(0)
        self.planes = _Planes(np.zeros((0, atom.size)), np.zeros(0), matrix=atom.matrix)
        length = float(np.median(atom.map.lengths))
        self.steepness = float(np.linalg.norm(atom.slopes)) or 1.0
        for axis in np.vstack([np.eye(atom.size), -np.eye(atom.size)]):
            self._add_plane(length * axis, 0 * axis, STEPS[1] * length / self.steepness)

    def _add_plane(self, z: Floats, v: Floats, step: float) -> None:
        point, normal, *_ = prox_map(self.atom)(z, v, step)
        normals = np.vstack([self.planes.normals, normal])
        heights = np.append(self.planes.heights, normal @ point - self.atom.value(point))
        self.planes = replace(self.planes, normals=normals, heights=heights)
        self.ages = np.append(self.ages, 0)

    def extend(self, coef: Floats, v: Floats, best: Floats) -> None:
        """Add planes near an answer, and between it and the best one."""
        z = self.atom.argument(coef)
        levels = self.planes.levels(z)
        inactive = levels < levels.max() - ACTIVE * abs(levels.max())
        self.ages = (self.ages + 1) * inactive
        kept = self.ages < SPARE_FOR
        normals, heights = self.planes.normals[kept], self.planes.heights[kept]
        self.planes = replace(self.planes, normals=normals, heights=heights)
        self.ages = self.ages[kept]
        unit = (float(np.linalg.norm(z)) or 1.0) / self.steepness
        for step in STEPS:
            self._add_plane(z, v, step * unit)
        centre = self.atom.argument(best)
        for share in TOWARDS_ANSWER if (centre != z).any() else ():
            self._add_plane(centre + share * (z - centre), v, STEPS[1] * unit)


def under_planes(attempts: Solver, request: Request) -> Iterator[Candidate]:
    """The solver's answers on ever more planes, from when they are close to the atoms."""
    task, form, last = request.task, request.task.penalty, request.previous
    bundles = {k: _Bundle(atom) for k, atom in enumerate(form.split) if not atom.program_kind}
    best, damping = form.feasible(last.coef) if last else form.least, 1.0
    lowest = task.objective(best) if last else np.inf
    wanted, least_error, idle_rounds = FIRST_ERROR, np.inf, 0
    for _ in range(MOST_ROUNDS):
        if last and last.multipliers:
            for k, bundle in bundles.items():
                bundle.extend(last.coef, last.multipliers[k], best)
        # A norm's curvature is about its value over the square of its argument, unless it is flat.
        atoms_at_best = sum(bundle.atom.at(best) for bundle in bundles.values())
        weight = damping * atoms_at_best / (float(best @ best) or 1.0)
        atoms = [bundles[k].planes if k in bundles else a for k, a in enumerate(form.split)]
        atoms.append(Distance(best, weight))
        relaxed = replace(task, penalty=form.core + PenaltyForm.of(task.size, atoms=atoms))
        answers = attempts(replace(request, task=relaxed, previous=last))
        last = next((a for a in answers if a.stopped or np.isfinite(a.coef).all()), None)
        if last is None:
            return
        last = last.with_multipliers([1.0] * len(form.split))
        if last.stopped or request.stopped(1):
            break
        model_error = sum(b.atom.at(last.coef) - b.planes.at(last.coef) for b in bundles.values())
        moved = float(np.linalg.norm(last.coef - best))
        if model_error < CLOSE_MODEL * weight * moved**2:
            damping /= RELAXING
        elif model_error > POOR_MODEL * weight * moved**2:
            damping = min(STIFFENING * damping, 1.0)
        if (objective := task.objective(form.feasible(last.coef))) < lowest:
            best, lowest = last.coef, objective
        error = model_error + weight * moved * float(np.linalg.norm(last.coef))
        error /= task.gap_unit(objective) or 1.0
        if error < PROGRESS * least_error:
            least_error, idle_rounds = error, 0
        else:
            idle_rounds += 1
        if not error > ROUNDING or idle_rounds == STALLED:
            break
        if damping and least_error <= RAW_TOL and idle_rounds >= SETTLED:
            # The proximal term is what blurs the solver's multipliers now.
            damping, idle_rounds = 0.0, 0
            yield last
        elif error <= wanted:
            wanted = error / TIGHTENING
            yield last
    if last:
        yield last
