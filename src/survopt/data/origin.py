"""Where the rows of a table came from, so that a message can point into the user's own file."""

from dataclasses import dataclass

from survopt.base.arrays import Bools, Ints
from survopt.base.errors import listing


@dataclass(frozen=True, eq=False)
class Origin:
    """The number of each row in its source, and what those numbers count, such as "line"."""

    numbers: Ints
    unit: str

    def __getitem__(self, rows: Ints | Bools) -> "Origin":
        return Origin(self.numbers[rows], self.unit)

    def __str__(self) -> str:
        return f"{self.unit}{'s' if len(self.numbers) > 1 else ''} {listing(self.numbers)}"
