"""Norms, which need only a value and a proximal map."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.jacobian import Jacobian, ProxMap, ProxResult
from survopt.forms.atoms.linear_map import LinearMap
from survopt.forms.atoms.optional import Face
from survopt.forms.atoms.proximal import prox_map
from survopt.forms.atoms.screening import AtomTest, Restricted, Screenable, screening_step
from survopt.forms.atoms.separable import Joinable, Separable

ROUNDING = 1e-13  # what a proximal operator may leave, relatively, of an entry that it zeroes
MOST_STEPS = 100  # of Newton's method for the dual norm
# Rounding can stall that method just short of the root. So its relative step is at least the first
# of these, which is multiplied by the second at each iteration.
LEAST_GAIN, GAIN_GROWTH = 1e-15, 1.4
CLAIM_TOL = 1e-9  # the relative error allowed in a user's arithmetic
WIDTH = 1e-4  # the relative step of a central difference
SIGN_TRIALS = 4  # random changes of signs that a norm must ignore, to be taken to ignore all
WIDER = 1.2  # the columns that a score this many times as large would move are near to entering
NEW_DIRECTION = 1e-7  # the least length of a flat direction that is not among those found
# Proximal steps in the search for flat directions, in units of the norm's own scale. They span the
# digits of a double, so that a direction with a faint weight is not taken for a flat one.
LONG_STEPS = 4.0 ** np.arange(1, 30)


@dataclass(frozen=True, eq=False)
class Norm(Atom):
    """An atom with `value(c * z) = c * value(z)` for every `c >= 0`, such as a norm.

    Its conjugate is zero on the dual ball, and `dual_norm` follows from the proximal operator. So
    supply only `size`, `value`, `prox` and `scaled`. `NormPenalty` is simpler still.

    References:
        Parikh and Boyd (2014), Proximal algorithms, Foundations and Trends in Optimization 1(3).

    Examples:
        >>> from dataclasses import dataclass, replace
        >>> import numpy as np
        >>> from survopt.forms import Norm
        >>> @dataclass(frozen=True, eq=False)
        ... class Lasso(Norm):
        ...     weight: float
        ...     size = 2
        ...     def value(self, z): return self.weight * np.abs(z).sum()
        ...     def prox(self, z, step): return z - z.clip(-step * self.weight, step * self.weight)
        ...     def scaled(self, factor): return replace(self, weight=factor * self.weight)
        >>> round(float(Lasso(2.0).dual_norm(np.array([3.0, -1.0]))), 6)
        1.5
    """

    def conjugate(self, v: Floats) -> float:
        return 0.0

    def dual_norm(self, v: Floats) -> float:
        """The least step at which the proximal map of `v` is zero, by Newton's method."""
        size = float(np.abs(v).max(initial=0))
        if not size:
            return 0.0
        if not (value := self.value(v)) > 0:
            return np.inf
        step = float(v @ v) / value
        for count in range(MOST_STEPS):
            left = self.prox(v, step)
            if np.abs(left).max() <= ROUNDING * size:
                return step
            if not (value := self.value(left)) > 0:
                break
            step += max(float(left @ left) / value, LEAST_GAIN * GAIN_GROWTH**count * step)
        return np.inf

    def rescaled(self, factor: Floats) -> Self:
        shared = np.unique(factor[self.coupling > 0])
        return self.scaled(1 / shared[0]) if len(shared) == 1 else super().rescaled(factor)


def prox_of_sizes(atom: Atom, separable: Separable) -> ProxMap | None:
    """The proximal operator of a norm that ignores signs plus a separable atom, if it is known.

    L1 weights and sign constraints act first, since the norm's operator keeps signs and zeros.
    A ridge that is the same for all the norm's entries acts last, since the norm is homogeneous.
    """
    if (picked := commuting_columns(atom, separable)) is None:
        return None
    own_map, inside = prox_map(atom), np.zeros(separable.size, bool)
    inside[picked] = True
    rest = replace(separable, l1=separable.l1 * ~inside)

    def prox(centre: Floats, slope: Floats, step: float) -> ProxResult:
        start = centre + step * slope
        moving = (separable.beyond(start / step) > 0)[picked]
        held = np.copysign(separable.l1, start)[picked]
        own = own_map(centre[picked] * moving, (slope[picked] - held) * moving, step)
        point, whole = start.copy(), np.zeros(separable.size)
        point[picked] = own.point
        whole[picked] = np.where(moving, own.slope + held, (centre / step + slope)[picked])

        def jacobian() -> Jacobian:
            found = own.jacobian()
            return found._replace(diagonal=found.diagonal * moving).embedded(picked, separable.size)

        return rest.after(ProxResult(point, whole, jacobian, lambda: own.slope), step)

    return prox


def commuting_columns(atom: Atom, separable: Separable) -> Ints | None:
    """The columns that an atom acts on, if `prox_of_sizes` applies to them, and otherwise None.

    They must share one ridge weight, and have no bounds but sign constraints.
    """
    picked = atom.map.picked
    if picked is None or not separable.scales_alike(picked):
        return None
    caps = (
        np.append(separable.lower[picked], separable.upper[picked])
        if separable.constrains
        else np.zeros(0)
    )
    return None if np.isfinite(caps[caps != 0]).any() else picked


@dataclass(frozen=True, eq=False)
class SuppliedNorm(Norm, Joinable, Screenable):
    """`weight x norm(z)` for a user's two functions. The norm may be zero along some directions.

    Attributes:
        length: The length of the vector that the two functions take.
        owner: The name of the user's class, for messages.
        reached: The entries of that vector that form this atom's argument. The rest are passed as
            zeros, since the norm ignores them or a working set leaves them out.
    """

    norm: Callable[[Floats], float]
    norm_prox: Callable[[Floats, float], Floats]
    weight: float
    length: int
    owner: str
    reached: Ints

    description = "a norm known only by its proximal map"
    trusted = False

    @classmethod
    def of(
        cls,
        norm: Callable[[Floats], float],
        prox: Callable[[Floats, float], Floats],
        weight: float,
        length: int,
        owner: str,
    ) -> Self:
        """The atom on the columns that the norm depends on, so that the rest are unpenalised."""
        point = np.cos(np.arange(length))
        result = np.asarray(prox(point.copy(), 1.0), float)
        unmoved = np.isclose(result, point, CLAIM_TOL, 0) if result.shape == point.shape else []
        ignored = [
            k
            for k in np.flatnonzero(unmoved).tolist()
            if not any(np.any(norm(sign * np.eye(1, length, k)[0])) for sign in (1, -1))
        ]
        if not 0 < len(ignored) < length:
            return cls(norm, prox, weight, length, owner, np.arange(length))
        reached = np.delete(np.arange(length), ignored)
        rows = LinearMap.picking(reached, length)
        return cls(norm, prox, weight, length, owner, reached, matrix=rows)

    @property
    def size(self) -> int:
        return len(self.reached)

    def source(self, method: str) -> str:
        if method in ("value", "prox"):
            return f"{self.owner}.{'norm' if method == 'value' else 'prox'}"
        return f"{self.owner}.prox is not exact to rounding: the {method} that follows from it"

    def _whole(self, z: Floats) -> Floats:
        whole = np.zeros(self.length)
        whole[self.reached] = z
        return whole

    def value(self, z: Floats) -> float:
        if np.ndim(value := self.norm(self._whole(z))):
            raise ParameterError(f"{self.owner}.norm must give one positive number, not an array.")
        return self.weight * float(value)

    def prox(self, z: Floats, step: float) -> Floats:
        if not z.any():
            return np.zeros(self.size)
        result = np.asarray(self.norm_prox(self._whole(z), step * self.weight), float)
        fault = f"{self.owner}.prox must give {self.length} finite numbers"
        if result.shape != (self.length,):
            raise ParameterError(f"{fault}.")
        if not np.isfinite(result := result[self.reached]).all() and np.isfinite(step * z @ z):
            raise ParameterError(f"{fault}{'' if z.all() else ', also where entries of b are 0'}.")
        return floats(result)

    @cached
    def _ignores_signs(self) -> bool:
        """If so, its proximal operator leaves zeros at zero. A wrong guess costs only time."""
        rng = np.random.default_rng(0)
        points = rng.standard_normal((SIGN_TRIALS, self.size))
        pairs = np.array([(self.value(z), self.value(np.abs(z))) for z in points])
        return bool(np.allclose(pairs[:, 0], pairs[:, 1], ROUNDING, 0))

    def screens_with(self, separable: Separable) -> bool:
        return commuting_columns(self, separable) is not None and self._ignores_signs

    def prox_with(self, separable: Separable) -> ProxMap | None:
        joins = not separable.vanishes and self._ignores_signs
        return prox_of_sizes(self, separable) if joins else None

    def restricted(self, columns: Ints) -> Restricted:
        rows, matrix = self.map.picking_among(columns)
        part = replace(self, reached=self.reached[rows], matrix=matrix)
        vars(part).update(_ignores_signs=True, flat=None, slopes=self.slopes[rows])
        return Restricted(part, rows)

    def screen(
        self, separable: Separable, score: Floats, coef: Floats, solved: Floats | None
    ) -> AtomTest:
        picked, step = self.map.picked, screening_step(score, coef)
        start, wider = (
            separable.thresholded(coef + factor * step * score, step)[picked]
            for factor in (1, WIDER)
        )
        point, violation = self.prox(start, step), separable.beyond(score)
        # Columns that stay at zero get a negative violation, which only ranks them: first those
        # that a `WIDER` score would move, and within each kind by the size of the score.
        held = np.abs(score[picked]) - np.abs(score).max() * (2 + (self.prox(wider, step) == 0))
        violation[picked] = np.where(point != 0, np.abs(point) / step, held)
        return violation, lambda: (start - point) / step

    def face(self, z: Floats, score: Floats | None = None) -> Face:
        """The curvature is each partial derivative over its entry, as for the (group) lasso.

        If one of those is negative, the default face is used.
        """
        face, rises = super().face(z, score), np.zeros(self.size)
        for k in np.flatnonzero(z).tolist():
            move = WIDTH * z[k] * np.eye(1, self.size, k)[0]
            rises[k] = self.value(z + move) - self.value(z - move)
        if not rises.sum() > 0 or rises.min() < -CLAIM_TOL * rises.sum():
            return face
        shares = rises.clip(0) / rises.sum()  # by Euler's identity, value = gradient @ z
        return face._replace(curvature=self.value(z) * shares / np.where(z == 0, 1.0, z**2))

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=factor * self.weight)

    @cached
    def vanishes(self) -> bool:
        return self.weight == 0 or not len(self.map.rows.values)

    @cached
    def flat(self) -> Floats | None:
        """At long steps the proximal map projects onto the directions where the norm is zero."""
        rng, found = np.random.default_rng(0), np.zeros((self.size, 0))
        while found.shape[1] < self.size:
            left = start = rng.standard_normal(self.size)
            value = self.value(start)
            for step in self.size / (value or 1.0) * LONG_STEPS:
                if not self.value(left) > ROUNDING * value:
                    break
                left = self.prox(start, step)
            for _ in range(2):
                left = left - found @ (left @ found)
            if not (length := np.linalg.norm(left)) > NEW_DIRECTION:
                break
            found = np.column_stack([found, left / length])
        return found if found.shape[1] else None

    def own_faults(self, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
        point = rng.standard_normal(self.length)
        once, thrice = self.norm(point.copy()), self.norm(3 * point)
        if np.ndim(once) or not 0 < once < np.inf:
            yield "value", f"must give one positive number at a random point, not {once!r:.60}."
        elif not abs(thrice - 3 * once) <= CLAIM_TOL * once:
            yield (
                "value",
                f"is no norm: at three times a point it is {thrice / once:.6g} times as large. "
                "Write any other convex function as an Atom.",
            )
