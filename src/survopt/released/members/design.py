"""What release 3710b14 called a design's `score`."""

from typing import TYPE_CHECKING

from survopt.base.arrays import Floats


class ReleasedDesign:
    """Makes `pull` and `score` one method, whichever of them a subclass supplies."""

    if TYPE_CHECKING:

        def pull(self, slope: Floats) -> Floats: ...

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # Each class gets its own pair, so that `super().pull` does not lead back to the subclass.
        own = next(vars(base) for base in cls.__mro__ if {"pull", "score"} & vars(base).keys())
        for name, other in ("pull", "score"), ("score", "pull"):
            if name not in own:
                setattr(cls, name, _concrete(own[other]) if name == "pull" else own[other])


def _concrete(score: object) -> object:
    """A subclass need supply only one of the two, so only `score` is left abstract."""
    if getattr(score, "__isabstractmethod__", False):
        return lambda self, slope: self.score(slope)
    return score
