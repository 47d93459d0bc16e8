"""A term that stays as it is along a path."""

from survopt.penalties.base import Penalty, Sum


class Fixed(Sum):
    """Keeps penalties at their own alphas along a path and in cross-validation.

    Args:
        penalties: One or more penalties, which are added.
        terms: More of them, as a tuple. By default none.

    Examples:
        >>> from survopt.penalties import L1, Fixed, Ridge
        >>> (L1(1) + Fixed(Ridge(0.1))).with_alpha(0.5)
        L1(alpha=0.5) + Fixed(Ridge(alpha=0.1))
    """

    def __init__(self, *penalties: Penalty, terms: tuple[Penalty, ...] = ()) -> None:
        super().__init__(penalties + terms)

    @property
    def alpha(self) -> None:
        return None

    def with_alpha(self, alpha: float) -> Penalty:
        return Penalty.with_alpha(self, alpha)

    def __repr__(self) -> str:
        return f"Fixed({super().__repr__()})"
