"""A table of raw cells, whatever it was read from."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import IO, Literal, Protocol, TypeAlias

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError, listing, unknown_name
from survopt.data.origin import Origin

# A column of text is held as one string, its cells joined by BREAK. That takes a tenth of the
# memory of a string a cell, and lets one search cover the column.
BREAK = "\0"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


class Frame(Protocol):
    """A pandas or polars data frame. Neither library is needed to name the type."""

    @property
    def columns(self) -> object: ...


TableSource: TypeAlias = str | PathLike[str] | IO[bytes] | IO[str] | Frame | Mapping[str, object]
"""A path, an open file, a data frame, or a mapping from names to columns."""
DecimalMark: TypeAlias = Literal[".", ","]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


def tidy(text: str) -> str:
    """The text without the differences that cannot be seen: padding, and forms of an accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    return tidy(text).casefold()


def as_list(given: object) -> list[object]:
    """An option that takes none, one or several values."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def possible_names(given: object) -> list[str]:
    """The column names that an option may mean: each text whole, and its parts between commas."""
    return [part for name in map(str, as_list(given)) for part in (name, *name.split(","))]


@dataclass(frozen=True)
class Format:
    """What the caller says of a file. See `read_table`."""

    na_values: object = ()
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ParameterError(
                f"date_order must be 'dmy', 'mdy' or 'ymd', not {self.date_order!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise ParameterError(f"decimal must be '.' or ',', not {self.decimal!r}.")


@dataclass(frozen=True)
class SurvColumns:
    """The columns that hold one of R's `Surv` objects, such as `y.time` and `y.status`."""

    name: str
    kind: str
    """R's type, such as "right", "left" or "counting"."""
    parts: tuple[str, ...]

    def column(self, part: str) -> str:
        return f"{self.name}.{part}"


@dataclass
class Table:
    """Named columns, each of numbers or of text, and where each row came from."""

    names: list[str]
    columns: list[Floats | str]
    lines: Ints
    unit: str = "line"
    """What `lines` counts."""
    delimiter: str | None = None
    categories: dict[int, list[str]] = field(default_factory=dict)
    """The ordered levels of a frame's categorical columns."""
    notes: list[str] = field(default_factory=list)
    codes: dict[int, Floats] = field(default_factory=dict)
    """The numbers behind the columns that hold value labels."""
    durations: set[int] = field(default_factory=set)
    """The columns whose numbers were durations, and are now days."""
    dates: set[int] = field(default_factory=set)
    """The columns that the file marks as dates."""
    partial_labels: dict[int, dict[str, str]] = field(default_factory=dict)
    """The value labels of the columns that stay numbers, since only some codes have one."""
    survs: list[SurvColumns] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    """The columns that are not in the table, each with the reason, which follows "it"."""

    def add(self, name: str, cells: Floats | str) -> None:
        """Add a column, while the table is being built."""
        self.names.append(name)
        self.columns.append(cells)

    def take(self, rows: Ints) -> "Table":
        """The given rows. The notes are shared."""
        listed = rows.tolist()

        def part(column: Floats | str) -> Floats | str:
            if isinstance(column, str):
                return BREAK.join(map(column.split(BREAK).__getitem__, listed))
            return column[rows]

        if np.array_equal(rows, np.arange(self.n_rows)):
            return self
        codes = {k: values[rows] for k, values in self.codes.items()}
        columns = list(map(part, self.columns))
        return replace(self, columns=columns, lines=self.lines[rows], codes=codes)

    def beside(self, other: "Table", without: Collection[int]) -> "Table":
        """This table with the columns of another that has the same rows, less some."""
        kept = [k for k in range(len(other.names)) if k not in without]
        place = {k: j for j, k in enumerate(kept, len(self.names))}
        return replace(
            self,
            names=self.names + [other.names[k] for k in kept],
            columns=self.columns + [other.columns[k] for k in kept],
            categories=self.categories
            | {place[k]: v for k, v in other.categories.items() if k in place},
            codes=self.codes | {place[k]: v for k, v in other.codes.items() if k in place},
            durations=self.durations | {place[k] for k in other.durations if k in place},
            dates=self.dates | {place[k] for k in other.dates if k in place},
            partial_labels=self.partial_labels
            | {place[k]: v for k, v in other.partial_labels.items() if k in place},
            survs=self.survs + other.survs,
            unreadable=self.unreadable | other.unreadable,
        )

    @property
    def n_rows(self) -> int:
        return len(self.lines)

    @property
    def origin(self) -> Origin:
        return Origin(self.lines, self.unit)

    def where(self, rows: Bools, cells: Sequence[str] | None = None) -> str:
        """The first few of the rows as the source numbers them, with their cells if given."""
        if cells is None:
            return str(self.origin[rows])
        found = np.flatnonzero(rows).tolist()
        return listing((f"{cells[k]!r} at {self.unit} {self.lines[k]}" for k in found), 3)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for k, name in enumerate(self.names):
            positions[name.casefold()].append(k)
        return dict(positions)

    def find(self, name: object, role: str = "") -> int:
        """The position of a column. Letter case counts only where it tells two columns apart."""
        if len(found := self._positions.get(str(name).casefold(), [])) == 1:
            return found[0]
        spelling = tidy(str(name))
        found = self._positions.get(spelling.casefold(), [])
        if len(found) > 1:
            found = [k for k in found if self.names[k] == spelling] or found
        for column, reason in self.unreadable.items() if not found else ():
            if fold(column) == fold(spelling):
                raise DataError(
                    f"Column {column!r} cannot be read: it {reason}. Convert it to numbers, text "
                    "or dates, and save the table again."
                )
        if not found:
            advice = f" It was asked for as {role}." if role else ""
            raise DataError(unknown_name("column", name, list(filter(None, self.names))) + advice)
        if len(found) > 1:
            places = listing(f"{self.names[k]!r} is column {k + 1}" for k in found)
            raise DataError(f"The column name {name!r} is repeated: {places}. Rename all but one.")
        return found[0]

    def find_all(self, names: object, role: str) -> list[int]:
        """The positions of columns given as a list, or as text with commas between them."""
        found = []
        for name in map(str, as_list(names)):
            key = fold(name)
            parts = [name] if key in self._positions else filter(str.strip, name.split(","))
            found += [self.find(part, role) for part in parts]
        return found

    def named(self, name: str) -> list[int]:
        """Every column with this name, in any letter case."""
        return self._positions.get(fold(name), [])
