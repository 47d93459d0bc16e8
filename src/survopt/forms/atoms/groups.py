"""The atom of the group lasso, `sum_g w_g norm(z_g)`.

At a group of length `L > 0`, the norm has the same gradient as a ridge of weight `w / L`. So its
proximal operator, together with any L1 weights, ridge and bounds, is the separable one `z(L)` with
that extra ridge, at the root of

    L - norm(z(L)) = 0.

With the separable operator's diagonal Jacobian `D`, and `r = step x w / L`, the joint Jacobian is

    D + gain (D z) (D z)',        gain = r / (z'z - r z'D z).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.compiled import inlined, kernel, lean_kernel
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import TINY
from survopt.forms.atoms.coupled import Coupled
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.optional import Epigraph, Face, ProgramKind
from survopt.forms.atoms.overlaps import Overlaps, shared_score
from survopt.forms.atoms.screening import AtomTest, Restricted, Screenable
from survopt.forms.atoms.separable import Separable, prox_entries
from survopt.forms.atoms.table import (
    BEND,
    L1,
    LOWER,
    POINT,
    PROX_ROWS,
    RATE,
    RIDGE,
    SLOPE,
    UPPER,
    Blocks,
)

MOST_STEPS = 100  # towards a group's length: enough for bisection alone
ROUNDING = 1e-15  # of that length, relatively
CANCELLED = ROUNDING / 10  # of `z'z`: the least denominator of `gain`, a difference that can cancel
ON_BOUND = 1e-9  # a coefficient this near its bound, relatively, is held by it


@inlined
def prox_group(
    coef: Floats, score: Floats, step: float, table: Floats, start: int, stop: int,
    weight: float, out: Floats,
) -> None:  # fmt: skip
    """The norm acts as a ridge of `weight / length`; Newton's method finds the length."""
    # The squared norm after soft-thresholding gives the first guess, which is exact with no bounds
    # and equal ridges. `forced` is positive if the bounds exclude zero.
    thresholded_square, forced = 0.0, 0.0
    for k in range(start, stop):
        point = coef[k] + step * score[k]
        if table[UPPER if point > 0 else LOWER, k] != 0:
            thresholded_square += max(abs(point) - step * table[L1, k], 0.0) ** 2
        forced += max(table[LOWER, k], -table[UPPER, k], 0.0)
    length = (np.sqrt(thresholded_square) - step * weight) / (1 + step * table[RIDGE, start])
    if length <= 0 and forced == 0:
        for k in range(start, stop):
            out[POINT, k], out[RATE, k], out[BEND, k] = 0.0, 0.0, 0.0
            out[SLOPE, k] = score[k] + coef[k] / step
        return
    length, low, high, gain = max(length, forced), 0.0, np.inf, 0.0
    for _ in range(MOST_STEPS):
        prox_entries(coef, score, step, table, start, stop, 0.0, weight / length, out)
        ridge = step * weight / length
        square, free_square = 0.0, 0.0  # `z'z` and `z'D z`
        for k in range(start, stop):
            square += out[POINT, k] ** 2
            free_square += out[POINT, k] ** 2 * out[RATE, k]
        norm = np.sqrt(square)
        gain = ridge / max(square - ridge * free_square, CANCELLED * square, TINY)
        if abs(length - norm) <= ROUNDING * length or low >= high * (1 - ROUNDING):
            break
        low, high = (low, length) if length > norm else (length, high)
        length -= (length - norm) * square * gain / ridge
        if not low < length < high:
            length = (low + high) / 2 if high < np.inf else 2 * low
    for k in range(start, stop):
        out[BEND, k] = out[RATE, k] * out[POINT, k] * np.sqrt(gain)


@lean_kernel
def _prox_all(
    coef: Floats, score: Floats, step: float, table: Floats, blocks: Blocks, out: Floats
) -> None:
    starts = blocks.starts
    for group in range(len(blocks.weights)):
        start, stop = starts[group], starts[group + 1]
        prox_group(coef, score, step, table, start, stop, blocks.weights[group], out)
    prox_entries(coef, score, step, table, starts[-1], len(coef), 0.0, 0.0, out)


@kernel
def _violations(
    beyond: Floats, l1: Floats, labels: Ints, weights: Floats, columns: Ints, coef: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """A group's margin is the norm of its excess less its weight, over the root of its size.

    In a group that is not zero only its L1 weight holds a column. Columns without one go together.
    """
    # So columns with no L1 weight enter a working set as a whole group, and others one by one.
    work = np.zeros((4, len(weights) + 1))  # the last is for the entries in no group
    margins, sizes, present, moved = work[0], work[1], work[2], work[3]
    for k in range(len(labels)):
        margins[labels[k]] += max(beyond[k], 0.0) ** 2
        sizes[labels[k]] += 1
    for place in range(len(columns)):
        present[labels[columns[place]]] = 1
        moved[labels[columns[place]]] += coef[place] != 0
    for group in range(len(weights)):
        margins[group] = (np.sqrt(margins[group]) - weights[group]) / np.sqrt(max(sizes[group], 1))
    for k in range(len(labels)):
        group = labels[k]
        if group < 0 or weights[group] == 0:
            out[k] = beyond[k]
        elif l1[k] == 0:
            out[k] = np.inf if present[group] else margins[group]
        else:
            out[k] = beyond[k] if moved[group] else min(margins[group], beyond[k])


@kernel
def _held_share(score: Floats, l1: Floats, labels: Ints, weights: Floats) -> float:
    """A share of the score, at most 1, that lies in the dual ball of the L1 and group norms."""
    squares, share = np.zeros(len(weights)), 1.0
    for k in range(len(labels)):
        excess = abs(score[k]) - l1[k]
        if excess > 0:
            if labels[k] < 0 or weights[labels[k]] == 0:
                share = min(share, l1[k] / abs(score[k]))
            else:
                squares[labels[k]] += excess**2
    for group in range(len(weights)):
        if squares[group] > weights[group] ** 2:
            share = min(share, weights[group] / np.sqrt(squares[group]))
    return share


@dataclass(frozen=True, eq=False)
class Groups(Coupled, Screenable):
    """The group lasso on disjoint groups: `sum_g weights_g norm(z_g)`.

    Its proximal operator shortens each group's vector by `step * weights_g`, or to zero.

    Args:
        labels: Each entry's group, counted from 0, or -1 for none.
        weights: One for each group.
        matrix: As in `Atom`. Rows that repeat a coefficient make the groups overlap.

    References:
        Yuan and Lin (2006), Model selection and estimation in regression with grouped variables,
        Journal of the Royal Statistical Society B 68(1).

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Groups
        >>> atom = Groups(labels=np.array([0, 0, 1]), weights=np.array([2.5, 2.5]))
        >>> atom.prox(np.array([3.0, 4.0, 1.0]), 1.0).round(6).tolist()
        [1.5, 2.0, 0.0]
    """

    labels: Ints
    weights: Floats

    description = "a group penalty"
    part = "groups"

    def __post_init__(self) -> None:
        labels, weights = np.asarray(self.labels), floats(self.weights)
        if not weights.min(initial=0) >= 0:
            raise ParameterError("A group weight is negative or NaN, so the penalty is not convex.")
        whole = labels.ndim == weights.ndim == 1 and labels.dtype.kind in "iu"
        if not whole or not -1 <= labels.min(initial=-1) <= labels.max(initial=-1) < len(weights):
            raise ParameterError(
                f"Group labels must be whole numbers from -1, for no group, to {len(weights) - 1}, "
                "the last group that has a weight."
            )
        vars(self).update(labels=np.ascontiguousarray(labels, np.int64), weights=weights)

    @property
    def size(self) -> int:
        return len(self.labels)

    def total(self, values: Floats) -> Floats:
        """The sum of `values` within each group."""
        return np.bincount(self.labels + 1, values, len(self.weights) + 1)[1:].astype(float)

    def norms(self, values: Floats) -> Floats:
        return np.sqrt(self.total(values**2))

    def by_column(self, values: Floats) -> Floats:
        """Each entry's element of an array by group, and 0 for entries in none."""
        return np.append(values, 0.0)[self.labels]

    @cached
    def slopes(self) -> Floats:
        return self.by_column(self.weights)

    @cached
    def coupling(self) -> Floats:
        return self.slopes if self.matrix is None else self.map.absolute.adjoint(self.slopes)

    @cached
    def vanishes(self) -> bool:
        return not np.count_nonzero(self.coupling)

    def value(self, z: Floats) -> float:
        return float(self.weights @ self.norms(z))

    def dual_norm(self, v: Floats) -> float:
        if v[self.slopes == 0].any():
            return np.inf
        live = self.weights > 0
        return float((self.norms(v)[live] / self.weights[live]).max(initial=0))

    def conjugate(self, v: Floats) -> float:
        return 0.0

    def adjustable(self, v: Floats) -> Bools:
        return self.slopes > 0

    def blocks(self, columns: Ints) -> Blocks:
        beyond = len(self.weights)
        labels = np.where(self.slopes[columns] > 0, self.labels[columns], beyond)
        sizes = np.bincount(labels, minlength=beyond)[:beyond]
        starts = np.append(0, sizes[sizes > 0].cumsum())
        return Blocks(
            columns[np.argsort(labels * self.size + columns, kind="stable")],
            starts,
            self.weights[sizes > 0],
        )

    def prox_with(self, separable: Separable) -> ProxMap:
        blocks = self.blocks(np.arange(self.size))
        order, sizes = blocks.columns, np.diff(blocks.starts)
        table, back = floats(separable.table[:, order]), np.argsort(order)

        def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
            out = np.empty((PROX_ROWS, self.size))
            _prox_all(centre[order], slope[order], float(step), table, blocks, out)

            def jacobian() -> Jacobian:
                bends = out[BEND, : blocks.starts[-1]]
                live = np.logical_or.reduceat(bends != 0, blocks.starts[:-1])
                places = np.repeat(live, sizes).nonzero()[0]
                starts = np.append(0, sizes[live].cumsum())
                return Jacobian.of_blocks(out[RATE][back], bends[places], order[places], starts)

            return ProxResult(out[POINT][back], out[SLOPE][back], jacobian)

        return prox

    def conjugates_with(
        self, separable: Separable, score: Floats, coef: Floats
    ) -> Iterator[tuple[float, float]]:
        """Split the score between the groups' dual balls and the separable atom.

        Any split gives a bound, once it is scaled so that each group's part `held` has a norm of at
        most the group's weight. The bound is then the separable atom's conjugate at the rest.
        """
        if not (separable.ridged or separable.constrains):
            return iter([(_held_share(score, separable.l1, self.labels, self.weights), 0.0)])
        held = np.where(self.slopes > 0, separable.excess(score), 0)
        yielding = separable.ridge > 0
        if separable.constrains:
            beyond = coef * (1 + ON_BOUND)
            yielding |= ~separable.unbounded_ahead(score) & (separable.clip(beyond) != beyond)
        if yielding.any():
            # With a ridge or an active bound, a column's conjugate is finite at any score. So the
            # group takes only the gradient of its norm there, shrunk if need be to fit in what the
            # other columns leave of its ball.
            lengths = self.by_column(self.norms(coef))
            np.divide(self.slopes * coef, lengths, out=held, where=yielding & (lengths > 0))
            room = np.sqrt(np.maximum(self.weights**2 - self.total((held * ~yielding) ** 2), 0))
            wanted = self.norms(held * yielding)
            fits = np.divide(room, wanted, out=np.ones(len(room)), where=wanted > room)
            held[yielding] *= self.by_column(fits)[yielding]
        norms, rest, absorbed = self.norms(held), score - held, ~yielding & (held != 0)
        over = norms > self.weights
        rest[absorbed] = np.copysign(separable.l1, score)[absorbed]
        return separable.conjugates(rest, float((self.weights[over] / norms[over]).min(initial=1)))

    def slope_with(self, separable: Separable, score: Floats, coef: Floats) -> Floats:
        return separable.slope(coef) + coef * self._curvature(coef)

    def _curvature(self, z: Floats) -> Floats:
        lengths = self.by_column(self.norms(z))
        return self.slopes / np.where(lengths > 0, lengths, np.inf)

    def violations(
        self, separable: Separable, beyond: Floats, columns: Ints, coef: Floats
    ) -> Floats:
        violation = np.empty(self.size)
        _violations(beyond, separable.l1, self.labels, self.weights, columns, coef, violation)
        return violation

    def screens_with(self, separable: Separable) -> bool:
        return self.trusted and self.map.copied is not None  # a subclass may be another function

    @cached
    def _overlaps(self) -> tuple[Overlaps, Floats]:
        """The penalised groups, by the coefficients that their entries copy, and their weights."""
        copied = self.map.copied
        assert copied is not None
        rows, starts, weights = self.blocks(np.flatnonzero((copied >= 0) & (self.slopes > 0)))[:3]
        return Overlaps(rows, copied[rows], starts), weights

    def restricted(self, columns: Ints) -> Restricted:
        inside = np.zeros(self.map.shape[1])
        inside[columns] = 1
        rows = np.flatnonzero(self.argument(inside) * self.slopes)
        used, labels = np.unique(self.labels[rows], return_inverse=True)
        part = Groups(labels, self.weights[used], matrix=self.map.part(rows, columns))
        return Restricted(part, rows)

    def screen(
        self, separable: Separable, score: Floats, coef: Floats, solved: Floats | None
    ) -> AtomTest:
        (overlaps, weights), z = self._overlaps, self.argument(coef)
        (rows, columns, starts), v = overlaps, z * self._curvature(z)
        known = np.zeros(self.size, bool) if solved is None else ~np.isnan(solved)
        v = v if solved is None else np.where(known, solved, v)
        zero = self.by_column(self.norms(z))[rows] == 0
        # The groups that are zero share what the others and the separable atom leave.
        moving = np.bincount(columns, v[rows] * ~zero, len(score))
        excess = separable.excess(score - moving)
        shared, left, margins = shared_score(overlaps, weights, excess, 1.0 * zero, v[rows])
        unsolved = zero & ~known[rows]
        if left[columns[zero & known[rows]]].any() and not left[columns[unsolved]].any():
            # The descent is slow where a ball is nearly full. Score is left only on the working
            # set, where the solver's multipliers are exact, so keep those and share out the rest.
            shared, _, margins = shared_score(overlaps, weights, excess, 1.0 * unsolved, v[rows])
        v[rows] = shared
        # A column can leave zero only if all its groups do.
        least, beyond = np.full(len(score), np.inf), separable.beyond(score)
        np.minimum.at(least, columns[zero], np.repeat(margins, np.diff(starts))[zero])
        return np.where(separable.l1 > 0, np.minimum(least, beyond), least), lambda: v

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        curvature = self._curvature(z)
        held = np.flatnonzero((curvature == 0) & (self.slopes > 0))
        return Face(identity(self.size).matrix[held], curvature)

    @property
    def program_kind(self) -> ProgramKind:
        return "conic"

    def epigraph(self) -> Epigraph:
        order, starts, weights = self.blocks(np.arange(self.size))[:3]
        cones = tuple(
            (self.size + g, order[starts[g] : starts[g + 1]]) for g in range(len(weights))
        )
        return Epigraph.of(np.append(np.zeros(self.size), weights), cones=cones)

    def scaled(self, factor: float) -> Self:
        return replace(self, weights=factor * self.weights)

    def select(self, columns: Ints, free: int = 0) -> Self:
        if self.matrix is not None:
            return super().select(columns, free)
        labels = np.append(self.labels[columns], np.full(free, -1))
        return type(self)(labels, np.where(np.isinf(self.weights), 0, self.weights))

    def rescaled(self, factor: Floats) -> Self:
        labels, live = self.labels, self.slopes > 0
        # A group's weight can absorb the factor only if it is the same on all of its columns.
        rows, entries = (np.arange(self.size), factor)
        if self.matrix is not None:
            rows = np.repeat(rows, self.map.counts)
            entries = factor[self.map.matrix.indices]
        common = np.ones(len(self.weights) + 1)
        common[labels[rows]] = entries
        if (common[labels[rows]] != entries)[live[rows]].any():
            return super().rescaled(factor)
        return replace(self, weights=self.weights / common[:-1])

    def units(self, spread: Floats, varies: Bools) -> Floats:
        if self.matrix is not None:
            return super().units(spread, varies)
        logs = self.total(np.log(spread) * varies) / np.maximum(self.total(floats(varies)), 1)
        return np.where(self.labels >= 0, np.exp(self.by_column(logs)), spread)
