"""Norms, which need only a value and a proximal map."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.caching import cached
from survopt.forms.atoms.base import Atom

ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Norm(Atom):
    """An atom that doubles when its argument does."""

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
        for count in range(100):
            left = self.prox(v, step)
            if np.abs(left).max() <= ROUNDING * size:
                return step
            if not (value := self.value(left)) > 0:
                break
            step += max(float(left @ left) / value, 1e-15 * 1.4**count * step)
        return np.inf

    def rescaled(self, factor: Floats) -> Self:
        shared = np.unique(factor[self.coupling > 0])
        return self.scaled(1 / shared[0]) if len(shared) == 1 else super().rescaled(factor)


@dataclass(frozen=True, eq=False)
class SuppliedNorm(Norm):
    """`weight x norm(z)` for a user's two functions. The norm may be zero along some directions."""

    norm: Callable[[Floats], float]
    norm_prox: Callable[[Floats, float], Floats]
    weight: float
    length: int
    owner: str

    description = "a norm known only by its proximal map"
    trusted = False

    @property
    def size(self) -> int:
        return self.length

    def source(self, method: str) -> str:
        return f"{self.owner}.{'norm' if method == 'value' else 'prox'}"

    def value(self, z: Floats) -> float:
        return self.weight * float(self.norm(z.copy()))

    def prox(self, z: Floats, step: float) -> Floats:
        return floats(self.norm_prox(z.copy(), step * self.weight))

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=factor * self.weight)

    @cached
    def vanishes(self) -> bool:
        return self.weight == 0 or not self.map.matrix.nnz

    @cached
    def flat(self) -> Floats | None:
        """At long steps the proximal map projects onto the directions where the norm is zero."""
        rng, found = np.random.default_rng(0), np.zeros((self.size, 0))
        while found.shape[1] < self.size:
            left = start = rng.standard_normal(self.size)
            value = self.value(start)
            for step in self.size / (value or 1.0) * 4.0 ** np.arange(1, 30):
                if not self.value(left) > ROUNDING * value:
                    break
                left = self.prox(start, step)
            for _ in range(2):
                left = left - found @ (left @ found)
            if not (length := np.linalg.norm(left)) > 1e-7:
                break
            found = np.column_stack([found, left / length])
        return found if found.shape[1] else None

    def own_faults(self, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
        point = rng.standard_normal(self.size)
        once, thrice = self.norm(point.copy()), self.norm(3 * point)
        if np.ndim(once) or not 0 < once < np.inf:
            yield "value", f"must give one positive number at a random point, not {once!r:.60}."
        elif not abs(thrice - 3 * once) <= 1e-9 * once:
            yield (
                "value",
                f"is no norm: at three times a point it is {thrice / once:.6g} times as large. "
                "Write any other convex function as an Atom.",
            )
