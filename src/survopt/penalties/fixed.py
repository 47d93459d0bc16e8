"""A term that stays as it is along a path."""

from survopt.penalties.base import Penalty, Sum


class Fixed(Sum):
    """Keeps a penalty at its own alpha along a path, as in `L1(1) + Fixed(Ridge(0.1))`."""

    def __init__(self, *penalties: Penalty, terms: tuple[Penalty, ...] = ()) -> None:
        super().__init__(penalties + terms)

    @property
    def alpha(self) -> None:
        return None

    def with_alpha(self, alpha: float) -> Penalty:
        return Penalty.with_alpha(self, alpha)

    def __repr__(self) -> str:
        return f"Fixed({super().__repr__()})"
