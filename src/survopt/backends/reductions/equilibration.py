"""Rescales the coefficients of a task whose loss and penalty weigh them very differently.

With `standardize=False`, a penalty on combinations of coefficients can weigh one column 1e16 times
as much as another, and no single step size suits both. So each coefficient gets a unit

    t_k = max(norm(X_k) / sqrt(n),  slope_k / largest score,  sqrt(ridge_k / curvature)),

the larger of what the loss and the penalty make of it, and the task is restated in `t * b`. Every
column of the design and of the atoms' matrices is then at most of order one, and one of the two is
of that order. This is the diagonal preconditioner of van der Sluis (1969), Condition numbers and
equilibration of matrices. The units are powers of two, so the change adds no rounding.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms import Atom, DenseDesign, Design, PenaltyForm, Separable, Task

UNLIKE = 300  # the ratio of weights from which the solvers do better in the new units
STALE = 16  # a path keeps its units, and so its warm starts, until one is off by this factor
PROBES = 8  # random vectors that estimate the length of every column to within a factor of two
COPIED = 4_000_000  # entries up to which a rescaled design is held as a dense array

_LENGTHS: WeakKeyDictionary[Design, Floats] = WeakKeyDictionary()  # a path asks at every alpha


class _ScaledStart(NamedTuple):
    """What one fit leaves for the next: its units, its design, and its answer in those units."""

    source: Design
    units: Floats
    design: Design
    answer: Candidate | None

    def suits(self, source: Design, units: Floats) -> bool:
        ratios = self.units / units if source is self.source else np.array([np.inf])
        return bool(max(ratios.max(), 1 / ratios.min()) <= STALE)


@dataclass(frozen=True, eq=False)
class Equilibration:
    """A request in better units, and the way back.

    Attributes:
        request: The same objective in the new units.
        factors: For each split atom of the original, its place among the new ones, and what that
            one's multipliers are multiplied by.
    """

    request: Request
    factors: list[tuple[int, Floats | float]]
    start: _ScaledStart

    @classmethod
    def of(cls, request: Request) -> "Equilibration | None":
        """None if the task is well scaled, or has only terms that the solvers scale themselves."""
        task, form = request.task, request.task.penalty
        if not form.split or not _is_badly_scaled(task):
            return None
        units, last = _units(task), request.previous.state if request.previous else None
        if not (isinstance(last, _ScaledStart) and last.suits(task.design, units)):
            last = _ScaledStart(task.design, units, _divided(task.design, units), None)
        split = [_in_units(atom, last.units) for atom in form.split]
        core = form.core.rescaled(last.units)
        penalty = core + PenaltyForm.of(task.size, atoms=[atom for atom, _ in split])
        places = {atom: place for place, atom in enumerate(penalty.split)}
        inner = request.with_task(replace(task, design=last.design, penalty=penalty), last.answer)
        return cls(inner, [(places[atom], factor) for atom, factor in split], last)

    @property
    def units(self) -> Floats:
        """The new coefficients are the original ones times these."""
        return self.start.units

    def restored(self, answer: Candidate) -> Candidate:
        """An answer to the new request as one to the original."""
        found = answer.multipliers
        return replace(
            answer,
            coef=answer.coef / self.units,
            multipliers=found and tuple(found[place] * factor for place, factor in self.factors),
            raw=answer.raw and self.restored(answer.raw),
            state=self.start._replace(answer=answer),
        )


def _lengths(design: Design) -> Floats:
    """Roughly each column's root mean square."""
    if (found := _LENGTHS.get(design)) is None:
        probes = np.random.default_rng(0).standard_normal((PROBES, design.shape[0]))
        squares = np.mean([design.score(probe) ** 2 for probe in probes], axis=0)
        found = _LENGTHS[design] = np.where(squares > 0, np.sqrt(squares / design.shape[0]), 1.0)
    return found


def _is_badly_scaled(task: Task) -> bool:
    """Whether the columns differ much in length, or some atom weighs them very differently."""
    lengths = _lengths(task.design)
    if lengths.max() > UNLIKE * lengths.min():
        return True
    form = task.penalty
    for atom in (form.separable, *form.atoms):
        if not atom.constrains or atom.slopes.any() or atom.curvatures.any():
            weights = (_slopes(atom) + np.sqrt(_curvatures(atom))) / lengths
            if weights.max() > UNLIKE * weights.min(where=weights > 0, initial=np.inf):
                return True
    return False


def _slopes(atom: Atom) -> Floats:
    return atom.slopes if atom.matrix is None else atom.map.absolute.adjoint(atom.slopes)


def _curvatures(atom: Atom) -> Floats:
    return atom.curvatures if atom.matrix is None else atom.map.squared.adjoint(atom.curvatures)


def _units(task: Task) -> Floats:
    """The `t` of the module's formula."""
    units, (largest_score, curvature) = _lengths(task.design), _loss_scales(task)
    for atom in (task.penalty.separable, *task.penalty.atoms):
        units = np.maximum(units, _slopes(atom) / largest_score)
        units = np.maximum(units, np.sqrt(_curvatures(atom) / curvature))
    return _power_of_two(units)


def _power_of_two(values: Floats) -> Floats:
    return floats(2.0 ** np.round(np.log2(values)))


def _loss_scales(task: Task) -> tuple[float, float]:
    """The largest score that the loss gives a column of unit spread, and its curvature there."""
    loss, n = task.loss, task.loss.n_rows
    score = float(np.linalg.norm(loss.subgradient(np.zeros(n))) * np.sqrt(n))
    if spread := loss.kink_spread():
        curvature = score / spread
    else:
        column = np.random.default_rng(0).standard_normal((n, 1))
        curvature = float(loss.at(np.zeros(n)).gram(column)[0, 0])
    return (score, curvature) if score > 0 and curvature > 0 else (1.0, 1.0)


def _in_units(atom: Atom, units: Floats) -> tuple[Atom, Floats | float]:
    """The atom in terms of `units * b`, and what takes its multipliers back."""
    matrix = atom.map.divided(columns=units)
    if not isinstance(atom, Separable):
        return replace(atom, matrix=matrix), 1.0
    rows = _power_of_two(matrix.lengths)  # one step must suit all the rows, too
    weights = atom.l1 * rows, atom.ridge * rows**2, atom.lower / rows, atom.upper / rows
    return Separable(*weights, matrix=matrix.divided(rows=rows)), 1 / rows


def _divided(design: Design, units: Floats) -> Design:
    small = design.shape[0] * design.shape[1] <= COPIED
    divided = DenseDesign(design.dense() / units) if small else _DividedDesign(design, units)
    divided.shifts = design.shifts
    return divided


class _DividedDesign(Design):
    """Another design with each column divided by its unit, without a copy."""

    def __init__(self, source: Design, units: Floats) -> None:
        self.source, self.units, self.shape = source, units, source.shape

    def dot(self, coef: Floats) -> Floats:
        return self.source.dot(coef / self.units)

    def score(self, slope: Floats) -> Floats:
        return self.source.score(slope) / self.units

    def block(self, columns: Ints) -> Floats:
        return self.source.block(columns) / self.units[columns]

    def _select(self, columns: Ints, extra: Floats | None) -> Design:
        added = np.ones(0 if extra is None else extra.shape[1])
        units = np.append(self.units[columns], added)
        return _DividedDesign(self.source.select(columns, extra), units)
