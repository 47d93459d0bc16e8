"""All the minimisers of a task, as a polyhedron around one of them.

Fix one optimal dual point. The minimisers are the points in complementary slackness with it: those
at which every term lies on the face that its multipliers expose. The faces' equations leave a
subspace, which is usually empty. Within it their inequalities leave a polyhedron.

A multiplier that is nearly on its limit counts as on it, so the polyhedron can only be too large.
If it is a point, the minimiser is unique. If not, the points found in it are tested against the
optimality conditions, and one that fails leaves the question undecided.

References:
    Tibshirani (2013), The lasso problem and uniqueness, Electronic Journal of Statistics 7.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.backends import Candidate, Request
from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.forms.exposed.atoms import states_faces
from survopt.forms.exposed.base import Slabs, Walls, largest
from survopt.solving.selection.optimality import NEAR, Optimality, UndecidedError, Units, refined
from survopt.solving.selection.polyhedron import Polyhedron, implicit_equations
from survopt.solving.selection.subspace import Subspace, null_basis, without_noise

RESOLUTION = 1e-7  # a range narrower than this, against a typical coefficient, is one point
ROUGHEST = 1e-6  # the largest residual at which a smooth fit is tested without refining it
LEVEL = 1e-9  # a rise of the objective, against the score times the move, that is only error
SHORT_MOVE, MOST_TRIALS = 1e-3, 10  # in the search for a second minimiser
# A variable outside the norm is tied to its last value with this weight, for so many rounds.
PROXIMAL_WEIGHT, PROXIMAL_ROUNDS = 1e-3, 4
PROPORTIONAL = 1e-12  # moves that are scaled to a largest entry of 1 differ by this from rounding
ON_LIMIT = NEAR / 10  # a coefficient this near its own limit needs no program to find its extreme


class Region(NamedTuple):
    """The minimisers are the fit plus `moves @ x` at `columns`, for `x` in a solid polyhedron.

    The moves are in units of a typical coefficient, and hold errors up to `noise`.
    """

    columns: Ints
    moves: Floats
    polyhedron: Polyhedron
    noise: float


class Extent(NamedTuple):
    """The least and the greatest value of each coefficient of a task."""

    lower: Floats
    upper: Floats


class Minimisers:
    """The minimisers of a task. Each member is worked out on first use.

    Args:
        request: The task, and the deadline.
        start: Coefficients near a minimiser, with any dual point that came with them.
        size: The number of leading coefficients that belong to covariates. The others, such as an
            intercept, may move without making the minimiser count as not unique.

    Raises:
        UndecidedError: From any member that cannot be worked out.
    """

    def __init__(self, request: Request, start: Candidate, size: int) -> None:
        self.request, self.task, self.start, self.size = request, request.task, start, size

    def _check_clock(self) -> None:
        if not self.request.seconds_left():
            raise UndecidedError("the time ran out")

    @cached
    def _at_start(self) -> Optimality | None:
        return Optimality.of(self.task, self.start)

    @cached
    def optimum(self) -> Optimality:
        """The optimality conditions at a precise minimiser."""
        return refined(self.request, self.start, self._at_start)

    @cached
    def best_known(self) -> Optimality:
        """`optimum`, or the start if that cannot be refined but is plainly the only minimiser."""
        try:
            return self.optimum
        except UndecidedError:
            if self._at_start and self._is_plainly_unique:
                return self._at_start
            raise

    @property
    def units(self) -> Units:
        return self.best_known.units

    @cached
    def point(self) -> Floats:
        """One minimiser, as precisely as it can be had."""
        return self._snapped(self.best_known.point.coef)

    @cached
    def unique(self) -> bool:
        """Whether the covariates' coefficients are the same in all minimisers."""
        if not self.task.size or self._is_plainly_unique:
            return True
        tried = 0
        for move, _ in self._extremes():
            if (length := largest(move[self.region.columns < self.size])) > RESOLUTION:
                # An atom that states no faces may allow the start of a move, if not all of it.
                short = move * min(SHORT_MOVE / length, 1.0)
                if self._are_minimisers([short if self._faceless else move]):
                    return False
                if (tried := tried + 1) == MOST_TRIALS:
                    break
        if tried:
            raise self._doubt()
        return True

    @cached
    def _is_plainly_unique(self) -> bool:
        """Whether a smooth fit's faces meet in one point, with a slack far above its error."""
        rough = self._at_start
        if not (rough and self.task.loss.differentiable and rough.error <= ROUGHEST):
            return False
        with suppress(UndecidedError):
            if not rough.is_precise:
                return not Subspace.of(rough, float(np.sqrt(rough.error))).dimension
        return False

    @cached
    def region(self) -> Region:
        optimum = self.optimum
        space = Subspace.of(optimum, optimum.slack)
        self._check_clock()
        moves, walls = space.basis, Walls(np.zeros((0, 0)), np.zeros(0))
        if space.dimension:
            rows, room = space.walls()
            room = room / optimum.units.coef
            tight = np.flatnonzero(room <= NEAR)
            solid = null_basis(rows[tight[implicit_equations(rows[tight])]], space.noise)
            noise = space.noise * max(largest(solid), 1.0)
            moves = without_noise(moves @ solid[: space.dimension], noise)
            rows = without_noise(rows @ solid, noise)
            walls = Walls(rows[rows.any(axis=1)], room[rows.any(axis=1)])
        moving = moves.any(axis=1)
        polyhedron = Polyhedron(walls, self._check_clock)
        return Region(space.columns[moving], moves[moving], polyhedron, space.noise)

    @cached
    def _parts(self) -> tuple[Ints, Ints]:
        """Labels for the moving coefficients and the variables, with no link between two parts."""
        _, moves, polyhedron, _ = self.region
        labels = _linked(np.vstack([moves, polyhedron.walls.rows]))
        return labels[np.abs(moves).argmax(axis=1)], labels

    def _extremes(self) -> Iterator[tuple[Floats, Floats]]:
        """Moves among which each coefficient's least and greatest lie, and the signs of any that
        are endless. One linear program serves a coefficient in each independent part."""
        columns, moves, polyhedron, _ = self.region
        if not len(columns):
            return
        (part, part_of_variable), limits = self._parts, self._own_limits()
        scaled = moves / np.abs(moves).max(axis=1, keepdims=True)
        pending = np.ones((2, len(columns)), bool)  # the greatest, and the least
        while pending.any():
            sides, rows = pending.nonzero()
            first = np.unique(part[rows], return_index=True)[1]
            signs, rows = 1 - 2 * sides[first], rows[first]
            direction = signs @ scaled[rows]
            point, boxed = polyhedron.furthest(direction)
            # A coefficient that moves in proportion to one of those is at an extreme too.
            apart = np.abs(direction * (part_of_variable == part[:, None]))
            alike = np.flatnonzero(((apart > 0) == (scaled != 0)).all(axis=1))
            own = direction * (part_of_variable == part[alike, None])
            reached, found = np.zeros_like(pending), moves @ point
            for side, sign in enumerate((1, -1)):
                difference = np.abs(own - sign * scaled[alike]).max(axis=1)
                reached[side, alike] = difference <= PROPORTIONAL
            endless = np.isin(part, part_of_variable[boxed]) * (1.0 * reached[0] - reached[1])
            pending &= ~reached & (np.outer([1, -1], found) < limits - ON_LIMIT)
            yield found, endless

    def _own_limits(self) -> Floats:
        """How far each moving coefficient can rise, and fall, by its own sign and bounds alone."""
        optimum, columns = self.optimum, self.region.columns
        (own,) = optimum.atoms[-1][1].faces(optimum.slack * optimum.units.score)
        assert isinstance(own, Slabs)
        return np.array([own.upper[columns], -own.lower[columns]]) / optimum.units.coef

    @cached
    def extent(self) -> Extent:
        columns, coef = self.region.columns, self.optimum.point.coef
        lower, upper = coef.copy(), coef.copy()
        if found := list(self._extremes()):
            moves, endless = (np.array(each) for each in zip(*found, strict=True))
            low, high = moves.min(axis=0, initial=0), moves.max(axis=0, initial=0)
            wide, unit = high - low > RESOLUTION, self.optimum.units.coef
            if wide.any():
                self._confirm(list(moves))
            lower[columns] += unit * np.where(endless.min(axis=0) < 0, -np.inf, low * wide)
            upper[columns] += unit * np.where(endless.max(axis=0) > 0, np.inf, high * wide)
        return Extent(self._snapped(lower), self._snapped(upper))

    def exchangeable(self) -> list[Ints]:
        """The sets of two or more covariates whose coefficients move together."""
        (columns, moves, _, noise), (lower, upper) = self.region, self.extent
        wide = (upper > lower)[columns]
        if not wide.any():
            return []
        # The components of a matroid are the same in every basis with one free entry to a vector.
        ties = null_basis(moves[wide].T, noise).T
        labels, columns = _linked(ties), columns[wide]
        sets = (columns[(labels == label) & (columns < self.size)] for label in np.unique(labels))
        return sorted((each for each in sets if len(each) > 1), key=min)

    def least_norm(self, weights: Floats) -> Floats:
        """The minimiser with the least norm of `weights * coef` on the covariates.

        If another coefficient, such as the intercept, can still move, it takes its midpoint.
        """
        if self._is_plainly_unique or not len(self.region.columns):
            return self.point
        (columns, moves, polyhedron, noise), optimum = self.region, self.optimum
        point, normed = np.zeros(polyhedron.size), columns < self.size
        unseen = null_basis(moves[normed], noise)
        if normed.any():
            weights = weights[columns[normed]] / weights[columns[normed]].max()
            target = -weights * optimum.point.coef[columns[normed]] / optimum.units.coef
            anchors = PROXIMAL_WEIGHT * weights.min() * np.linalg.qr(unseen)[0].T
            matrix = np.vstack([weights[:, None] * moves[normed], anchors])
            for _ in range(PROXIMAL_ROUNDS if len(anchors) else 1):
                point = polyhedron.nearest(matrix, np.append(target, anchors @ point))
        for row in moves[~normed]:
            point, unseen = self._centred(point, unseen, row)
        self._confirm([moves @ point])
        return self._snapped(self._moved(moves @ point))

    def _centred(self, point: Floats, free: Floats, row: Floats) -> tuple[Floats, Floats]:
        """The point with `row @ point` midway in its range along some directions, and those of
        them that leave it there."""
        _, _, polyhedron, noise = self.region
        if not (direction := without_noise(row @ free, noise)).any():
            return point, free
        rows, room = polyhedron.walls
        walls = Walls(without_noise(rows @ free, noise), (room - rows @ point).clip(0))
        section = Polyhedron(walls, self._check_clock)
        ends = [section.furthest(sign * direction) for sign in (1, -1)]
        finite = [end for end, boxed in ends if not boxed.any()]
        point = point + free @ np.mean(finite, axis=0) if finite else point
        return point, free @ null_basis(direction[None], noise)

    def _moved(self, move: Floats) -> Floats:
        coef = self.optimum.point.coef.copy()
        coef[self.region.columns] += self.optimum.units.coef * move
        return self.task.penalty.separable.clip(coef)

    def _snapped(self, coef: Floats) -> Floats:
        """Exact zeros and bounds, in place of values that differ from them by rounding."""
        form, near = self.task.penalty, NEAR * self.units.coef
        never_zero = (form.ridge > 0) & (form.l1 + form.coupling == 0)
        for kink in (np.where(never_zero, np.inf, 0.0), form.lower, form.upper):
            with np.errstate(invalid="ignore"):
                coef = np.where(np.abs(coef - kink) <= near, kink, coef)
        return form.separable.clip(coef)

    def _confirm(self, moves: list[Floats]) -> None:
        if not self._are_minimisers(moves):
            raise self._doubt()

    def _are_minimisers(self, moves: list[Floats]) -> bool:
        """Whether each move keeps the objective, and their mean meets the conditions."""
        optimum, task = self.optimum, self.task
        least, (size, score) = task.objective(optimum.point.coef), optimum.units
        error = max(LEVEL, optimum.slack) * size * score

        def is_level(move: Floats) -> bool:
            rise = task.objective(self._moved(move)) - least
            return bool(rise <= error * (1 + np.abs(move).sum()) + task.loss.rounding)

        # A far point would bring its rounding into the mean.
        mean = np.mean([move / max(largest(move), 1.0) for move in moves], axis=0)
        return all(map(is_level, moves)) and optimum.holds_at(self._moved(mean))

    @property
    def _faceless(self) -> list[str]:
        return [atom.description for atom in self.task.penalty.split if not states_faces(atom)]

    def _doubt(self) -> UndecidedError:
        """Why the polyhedron holds a point that is no minimiser."""
        if self._faceless:
            return UndecidedError(f"it depends on {self._faceless[0]}, which states no faces")
        return UndecidedError("the objective is so nearly flat that it is too close to call")


def _linked(rows: Floats) -> Ints:
    """A label for each column, which is the same for two that have entries in one row."""
    from scipy.sparse.csgraph import connected_components

    row, column = rows.nonzero()
    first, size = column[np.searchsorted(row, row)], rows.shape[1]
    graph = sparse.coo_array((np.ones(len(row), bool), (first, column)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
