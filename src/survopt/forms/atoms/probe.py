"""Tests a user's atom at sample points: whether its methods agree, and the shape of its minimum.

If `x = prox(z, step)`, then `v = (z - x) / step` is a subgradient at `x`. So the tangent with that
slope must lie below `value`, `dual_norm(v)` must be at most 1, and `conjugate(v)` must equal
`v @ x - value(x)`, by the Fenchel-Young equality.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import Atom

TOLERANCE = 1e-7  # relative to the terms compared; a slip in a formula shows far above this
DOUBLINGS = 34  # of the proximal step, from a sixteenth of the atom's own scale to a billion times
ARRIVED = 1e-7  # a proximal point this near the last one, relatively, is at the minimum
ABRUPT = 1e4  # a kink cuts the distance by more than this at once; a square only halves it

# The size of a random point, and the proximal step at it. A fault may show only where the operator
# zeroes few entries or most of them, or only at small or large arguments.
TRIALS = ((1.0, 0.03), (1.0, 0.5), (0.05, 0.02), (20.0, 10.0))
FAR_OUT = 1e4  # so far along a ray, a slope that is too steep outgrows any claimed conjugate
NUDGE = 1e-3  # a relative move so short that curvature does not hide an error in the tangent
TANGENT_TOL = TOLERANCE / 10  # finer, since so short a move shows only a part of that error

START_SCALES = (1.0, -1.0, 30.0, -30.0)  # near and far on both sides: an atom may be one-sided
LEAST_START = 0.1  # keeps each entry of a start clear of zero, where it would test nothing
EARLIER = -8  # seven doublings before the last step: enough for a slow approach to zero to show


class Sample(NamedTuple):
    """The output of one proximal call, with the subgradient that it implies."""

    point: Floats
    slope: Floats
    value: float


def probe(atom: Atom) -> None:
    """Refuse an atom whose methods contradict each other, and name the one at fault."""
    for method, fault in faults(atom, np.random.default_rng(0), 2):
        raise ParameterError(f"{atom.source(method)} {fault}")


def faults(atom: Atom, rng: np.random.Generator, draws: int) -> Iterator[tuple[str, str]]:
    """Each method found at fault, with what is wrong. Later faults may follow from earlier ones."""
    yield from atom.own_faults(rng)
    unit = float(atom.slopes.max(initial=0)) or 1.0
    samples = []
    for scale, step in TRIALS * draws:
        start = scale * rng.standard_normal(atom.size)
        given = start.copy()
        point = np.asarray(atom.prox(given, step / unit), float)
        if point.shape != start.shape or not np.isfinite(point).all():
            yield "prox", f"must give {atom.size} finite numbers."
            return
        if not np.array_equal(given, start):
            yield "prox", "writes to its argument. Work on a copy."
        if not 0 <= (value := atom.value(point)) < np.inf:
            yield "value", f"is {value} at an output of prox. It must be finite, and not negative."
            return
        samples.append(Sample(point, (start - point) * unit / step, value))
    for here in samples:
        yield from _prox_faults(atom, here, samples, rng)
    for here in samples:
        if (excess := atom.dual_norm(here.slope)) > 1 + TOLERANCE:
            yield "dual_norm", f"is {excess:.9g} at a subgradient, where it cannot exceed 1."
        steeper = 2 * here.slope
        if atom.dual_norm(steeper) <= 1 and not _bounded_by(atom, steeper, here.point):
            yield "dual_norm", "is at most 1 at a slope steeper than the value ever is."
        claimed, product = atom.conjugate(here.slope), float(here.slope @ here.point)
        size = float(np.abs(here.slope) @ np.abs(here.point)) + here.value
        if not abs(claimed - product + here.value) <= TOLERANCE * size:
            right = product - here.value
            yield "conjugate", f"gives {claimed:.9g} where value and prox imply {right:.9g}."
        twice = atom.scaled(2.0).value(here.point)
        if not abs(twice - 2 * here.value) <= TOLERANCE * size:
            yield "scaled", f"by 2 gives the value {twice:.9g}, not {2 * here.value:.9g}."


def _bounded_by(atom: Atom, v: Floats, near: Floats) -> bool:
    """Whether `v @ z - value(z)` stays under the claimed conjugate, far along `v` and `near`."""
    claimed = atom.conjugate(v)
    for direction in (v, near):
        z = FAR_OUT * direction / (np.abs(direction).max(initial=0) or 1.0)
        if v @ z - atom.value(z) > claimed + TOLERANCE * (abs(claimed) + np.abs(v) @ np.abs(z)):
            return False
    return True


def _prox_faults(
    atom: Atom, here: Sample, samples: list[Sample], rng: np.random.Generator
) -> Iterator[tuple[str, str]]:
    """The tangent that a proximal call implies must lie under the value everywhere."""
    point, largest = here.point, np.abs(here.point).max(initial=0) or 1.0
    moves = [other.point - point for other in samples]
    for _ in range(3):
        noise = NUDGE * rng.standard_normal(atom.size)
        moves += [sign * move for move in (noise * point, noise * largest) for sign in (1, -1)]
    moves += [NUDGE * point, -NUDGE * point, NUDGE * largest * np.sign(here.slope) * (point == 0)]
    for move in moves:
        tangent = here.value + float(here.slope @ move)
        size = here.value + float(np.abs(here.slope) @ (np.abs(move) + np.abs(point)))
        if (value := atom.value(point + move)) < tangent - TANGENT_TOL * size:
            yield (
                "prox",
                f"is not the proximal map of {atom.source('value')}, or that is not convex: the "
                f"tangent that it implies gives {tangent:.9g} at a point where the value is only "
                f"{value:.9g}. It must minimise step x value(z) + sum((z - b)^2) / 2.",
            )
            return


class Minimum(NamedTuple):
    """What an atom is like where it is least."""

    sharp: bool
    """Whether it has a kink there, so that a finite multiple of it holds a fit there."""
    centred: bool
    """Whether its only minimisers are zero and the span of its `flat` directions."""


def minimum_of(atom: Atom) -> Minimum:
    """As its step grows, the proximal operator tends to the projection onto the minimisers.

    It gets there at a finite step exactly if the minimum is sharp (Ferris 1991, Finite termination
    of the proximal point algorithm, Mathematical Programming 50).
    """
    unit, rng = float(atom.slopes.max(initial=0)) or 1.0, np.random.default_rng(0)
    steps, sharp, centred = 2.0 ** np.arange(-4, DOUBLINGS - 4) / unit, True, True
    for scale in START_SCALES:
        start = scale * (LEAST_START + np.abs(rng.standard_normal(atom.size)))
        start[1::2] *= rng.choice([-1, 1], atom.size // 2)
        points = np.array([start, *(atom.prox(start.copy(), step) for step in steps)])
        distances = np.abs(points - points[-1]).max(axis=1) / np.abs(start).max()
        first = int(np.argmax(distances <= ARRIVED))
        kinked = first == 0 or (
            first < DOUBLINGS and ABRUPT * distances[first] <= distances[first - 1]
        )
        sharp, centred = sharp and kinked, centred and _is_centre(atom, points, kinked)
    return Minimum(sharp, centred)


def _is_centre(atom: Atom, points: Floats, arrived: bool) -> bool:
    """Whether proximal points at ever longer steps tend to zero, but for flat directions."""
    if atom.flat is not None:
        along = atom.flat @ (points[0] @ atom.flat)
        if not max(atom.value(along), atom.value(-along)) <= TOLERANCE * atom.value(points[0]):
            return False
        points = points - points @ atom.flat @ atom.flat.T
    first, earlier, last = np.abs(points[[0, EARLIER, -1]]).max(axis=1)
    return bool(last <= ARRIVED * first or (not arrived and last < earlier / 2))
