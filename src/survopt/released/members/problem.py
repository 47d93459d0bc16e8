"""The members that `Problem` had in earlier releases, and that are now those of its `lowering`."""

from typing import TYPE_CHECKING, Any

from survopt.base.arrays import Floats, Ints


class ReleasedProblem:
    """Each member forwards to `self.lowering`, where it is documented."""

    if TYPE_CHECKING:
        lowering: Any

    @property
    def kept(self) -> Ints:
        kept: Ints = self.lowering.kept
        return kept

    @property
    def unit(self) -> Floats:
        unit: Floats = self.lowering.unit
        return unit

    @property
    def coordinates(self) -> Any:
        return self.lowering.coordinates

    def check_penalty(self) -> None:
        self.lowering.check()

    def to_task(self, coef: Floats, extra: Floats | None = None) -> Floats:
        inner: Floats = self.lowering.to_task(coef, extra)
        return inner

    def complete(self, coef: Floats, extra: Floats | None = None) -> Floats:
        inner: Floats = self.lowering.complete(coef, extra)
        return inner

    def estimate(self, inner: Floats) -> Any:
        return self.lowering.estimate(inner)

    def from_task(self, inner: Floats) -> tuple[Floats, float]:
        coef, intercept, _ = self.lowering.estimate(inner)
        return coef, intercept

    def standardized(self, coef: Floats, extra: Floats | None = None) -> Floats:
        seen: Floats = self.lowering.standardized(coef, extra)
        return seen

    def scale(self, extra: Floats) -> float | None:
        scale: float | None = self.lowering.scale(extra)
        return scale

    def penalty_at_scale(self, coef: Floats, extra: Floats | None = None) -> Any:
        return self.lowering.penalty_at_scale(coef, extra)

    def defined_loss(self, inner: Floats, at: Floats | None = None) -> float | None:
        value: float | None = self.lowering.defined_loss(inner, at)
        return value
