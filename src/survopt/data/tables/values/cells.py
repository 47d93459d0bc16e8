"""Reading a column's cells as numbers or as words."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, listing
from survopt.data.strata import level_name
from survopt.data.tables.table import BREAK, Format, Table, as_list, fold, tidy
from survopt.data.tables.values.numerals import DATE, SURE_MARK, is_number, read_number, shown_mark
from survopt.data.tables.values.placeholders import PLAIN, is_placeholder, may_be_placeholder

_PLAIN_GAPS = {"": "nan", "NA": "nan", ".": "nan", "?": "nan"}
_LABEL = re.compile(r"[^:]*[^\W\d][^:]*: ")
_BLOCK_CELLS = 2**17  # profiled together: enough to hide the cost of a call, and within the cache


class Profile(NamedTuple):
    """A column of numbers in brief. The ends are NaN if it is empty."""

    least: float
    most: float
    whole: bool
    complete: bool


class Cells:
    """The columns of a table, read by the conventions that the table shows.

    A cell that is spelt as one of its column's `levels` is never changed or taken as missing.
    """

    def __init__(
        self, table: Table, form: Format, levels: Mapping[int, Collection[str]] | None = None
    ) -> None:
        self.table, self.form = table, form
        self.levels = dict(levels or {})
        self._decimal = form.decimal
        extra = {fold(level_name(value)) for value in as_list(form.na_values)}
        self._missing = PLAIN | extra
        codes = (read_number(text, ".") for text in extra)
        self._missing_codes = [code for code in codes if code is not None]
        self._numbers: dict[int, Floats | None] = {}
        self._sound: dict[int, Floats] = {}
        self._profiles: dict[int, Profile] = {}
        self.labels: dict[int, str] = {}
        """What every cell of a column began with, as "age: "."""
        self.placeholders: dict[int, Counter[str]] = {}
        """The words that were read as missing, beyond the plain ones."""

    def take(self, rows: Ints) -> "Cells":
        return Cells(self.table.take(rows), self.form, self.levels)

    def keep_words(self, k: int, is_level: Callable[[str], bool]) -> None:
        """Take some words of a column as they are, from now on."""
        words = filter(is_level, map(tidy, set(self._raw(k))))
        if kept := {word for word in words if fold(word) not in self._missing}:
            self.levels[k] = kept
            for known in (self._numbers, self._sound, self._profiles, self.placeholders):
                known.pop(k, None)

    def is_gap(self, cell: str) -> bool:
        folded = fold(cell)
        if folded in self._missing:
            return True
        return not (folded[0].isdecimal() or folded[-1].isdecimal()) and is_placeholder(folded)

    def _raw(self, k: int) -> list[str]:
        column = self.table.columns[k]
        if k in self.table.codes and self._missing_codes:  # they may be the codes behind labels
            gaps = np.isin(self.table.codes[k], self._missing_codes)
            return list(map(str, np.where(gaps, "", str(column).split(BREAK))))
        if isinstance(column, str):
            return column.split(BREAK)
        return list(map(level_name, column.tolist()))

    def spelt(self, k: int) -> list[str]:
        """Each cell as tidy text, with any label that it has; a missing one is empty."""
        cells = self._raw(k)
        tidied = {cell: "" if self.is_gap(cell) else tidy(cell) for cell in set(cells)}
        return [tidied[cell] for cell in cells]

    def words(self, k: int) -> list[str]:
        """Each cell as tidy text, without a label that they all share; a missing one is empty."""
        cells, kept = self._raw(k), self.levels.get(k, ())
        text = {cell: tidy(cell) for cell in set(cells)}
        if label := self._shared_label(text.values(), kept):
            self.labels[k] = label
            text = {cell: f"{word} ".removeprefix(label).strip() for cell, word in text.items()}
        read = {word: "" if self.is_gap(word) else word for word in text.values()}
        doubtful = [
            w for w in read.values() if not w[:1].isdecimal() and may_be_placeholder(fold(w))
        ]
        others = (word for word in read.values() if word and word not in doubtful)
        if doubtful and all(is_number(word) or DATE.fullmatch(word) for word in others):
            read |= dict.fromkeys(doubtful, "")
        grades = ["--", "---"] if read.keys() & {"+", "++"} else []
        read |= {word: word for word in (*kept, *grades) if word in read}
        if said := {w for w, word in read.items() if not word and fold(w) not in self._missing}:
            self.placeholders[k] = Counter(text[cell] for cell in cells if text[cell] in said)
        return [read[text[cell]] for cell in cells]

    def _shared_label(self, words: Iterable[str], kept: Collection[str]) -> str | None:
        label = None
        for word in words:
            if not self.is_gap(word):
                found = _LABEL.match(f"{word} ")
                if not found or word in kept or found[0] != (label := label or found[0]):
                    return None
        return label

    def filled(self, k: int) -> Bools:
        values = self.numbers_or_none(k)
        return np.array(list(map(bool, self.words(k)))) if values is None else ~np.isnan(values)

    def remarks(self, columns: Iterable[int]) -> list[str]:
        """Notes on the labels, placeholders and durations in these columns, once they are read."""
        names, notes = self.table.names, []
        used = sorted(set(columns))
        if labelled := [f"{self.labels[k]!r} in {names[k]!r}" for k in used if k in self.labels]:
            notes.append(
                f"Read cells without the label that they all start with: {listing(labelled)}."
            )
        if found := {names[k]: self.placeholders[k] for k in used if k in self.placeholders}:
            words = sum(found.values(), Counter[str]())
            notes.append(
                f"Read {words.total():,} cell{'s' * (words.total() > 1)} as missing: "
                f"{listing((f'{word!r} ({count:,})' for word, count in words.most_common()), 8)}, "
                f"in {listing(map(repr, found))}."
            )
        if partly := [repr(names[k]) for k in used if k in self.table.partial_labels]:
            notes.append(
                f"Only some values of {listing(partly, 10)} have labels, so they are read as "
                "numbers. If they are codes, name them in categorical."
            )
        durations = (names[k] for k in used if k in self.table.durations)
        return notes + [f"Column {n!r} holds durations, which are read as days." for n in durations]

    def profile(self, k: int) -> Profile:
        """That of a column of numbers. A wide table's are found many columns at a time."""
        if k not in self._profiles:
            columns = self.table.columns
            ahead = range(k + 1, min(len(columns), k + _BLOCK_CELLS // self.table.n_rows))
            chosen = [k, *(j for j in ahead if not isinstance(columns[j], str))]
            block = np.array([self._values(j) for j in chosen], float)
            gaps = np.isnan(block)
            parts = (
                np.fmin.reduce(block, axis=1),
                np.fmax.reduce(block, axis=1),
                ((block == np.rint(block)) | gaps).all(axis=1),
                ~gaps.any(axis=1),
            )
            profiles = map(Profile, *(part.tolist() for part in parts))
            self._profiles.update(zip(chosen, profiles, strict=True))
        return self._profiles[k]

    def _values(self, k: int) -> Floats | None:
        """The column's numbers, or the codes behind its value labels."""
        values = self.numbers_or_none(k)
        if values is None and k in self.table.codes:
            return np.where(self.filled(k), self.table.codes[k], np.nan)
        return values

    def numbers_or_none(self, k: int) -> Floats | None:
        """The column as numbers with NaN for missing cells, or None if it holds other text."""
        if k not in self._numbers:
            column = self.table.columns[k]
            values = self._parse(k, column) if isinstance(column, str) else column
            if values is not None and self._missing_codes:
                values = np.where(np.isin(values, self._missing_codes), np.nan, values)
            self._numbers[k] = values
        return self._numbers[k]

    def numbers(self, k: int, way_out: str = "") -> Floats:
        """The column as finite numbers with NaN for missing cells, or an error naming the cell."""
        if k in self._sound:
            return self._sound[k]
        values = self._values(k)
        if values is not None:
            least, most, _, _ = self.profile(k)
            if least != -np.inf and most != np.inf:
                self._sound[k] = values
                return values
        name, cells = self.table.names[k], self.words(k)
        if values is not None:
            where = self.table.where(np.isinf(values), cells)
            raise DataError(f"Column {name!r} holds infinity: {where}. Correct or empty the cell.")
        stray = {cell for cell in set(cells) if cell and not is_number(cell)}
        where = self.table.where(np.array([cell in stray for cell in cells]), cells)
        if all(map(DATE.fullmatch, stray)):
            raise DataError(
                f"Column {name!r} must hold numbers, but has dates: {where}. Turn them into "
                "numbers, such as days since the start of follow-up."
            )
        raise DataError(
            f"Column {name!r} must hold numbers, but has {where}. Correct those cells, or list "
            f"them in na_values if they mean missing{way_out}."
        )

    def _parse(self, k: int, column: str) -> Floats | None:
        values = self._plain(column)
        values = self._cell_by_cell(k) if values is None else values
        if (
            values is not None
            and "," in column
            and not self._decimal
            and len(self._marks_shown) > 1
        ):
            words = self.words(k)
            if _first_mark(words) == ",":
                where = self.table.where(np.array(["," in word for word in words]), words)
                self.table.notes.append(
                    f"Column {self.table.names[k]!r} is read with decimal commas ({where}), "
                    "though other columns have decimal points."
                )
        return values

    def _cell_by_cell(self, k: int) -> Floats | None:
        cells = self.words(k)
        distinct = [cell for cell in dict.fromkeys(cells) if cell]
        if not all(map(is_number, distinct)):
            return None
        mark = self._decimal or _first_mark(distinct) or self._assumed_mark(k, cells)
        read = {cell: read_number(cell, mark) for cell in distinct} | {"": np.nan}
        if None in read.values():
            where = self.table.where(np.array([read[cell] is None for cell in cells]), cells)
            raise DataError(
                f"Column {self.table.names[k]!r} is read with {mark!r} as the decimal mark, but "
                f"has {where}. Write all its numbers in one way."
            )
        return np.array([read[cell] for cell in cells], float)

    def _plain(self, column: str) -> Floats | None:
        """The quick way, for a column in which every cell is beyond doubt."""
        if "_" in column:  # Python reads 1_2 as 12
            return None
        mark = "," if "," in column else "."
        if mark in column and not (
            self._decimal in (None, mark) and SURE_MARK.search(BREAK + column)
        ):
            return None
        if mark == "," and "." in column:
            return None
        cells = column.replace(",", ".").split(BREAK)
        for attempt in (cells, map(_PLAIN_GAPS.get, cells, cells)):
            try:
                return np.fromiter(map(float, attempt), float, len(cells))
            except ValueError:
                continue
        return None

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks that the table's columns of numbers leave in no doubt."""
        marks = set()
        for k, column in enumerate(self.table.columns):
            if not isinstance(column, str) and self.table.unit == "sheet row":
                marks |= {"."} if (np.nan_to_num(column) % 1).any() else set()
            if isinstance(column, str) and any(m in column and m not in marks for m in ".,"):
                distinct = set(self.words(k)) - {""}
                if all(map(is_number, distinct)) and (mark := _first_mark(distinct)):
                    marks.add(mark)
        return marks

    def _assumed_mark(self, k: int, cells: list[str]) -> str:
        """The decimal mark of a column whose own cells, such as 1,234 or 1.234, do not tell."""
        doubtful = np.array(["." in cell or "," in cell for cell in cells])
        if not doubtful.any():
            return "."
        table, shown = self.table, self._marks_shown
        has_comma = any("," in cell for cell in cells)
        doubt = f"Column {table.names[k]!r} has {table.where(doubtful, cells)}"
        if shown == {"."}:
            return "."
        if shown == {","} and (has_comma or table.delimiter != ","):
            if not has_comma:
                table.notes.append(
                    f"{doubt}. Its points are read as grouping thousands, since other columns "
                    "have decimal commas."
                )
            return ","
        if shown or table.delimiter == ";" or (has_comma and table.delimiter != ","):
            raise DataError(
                f"{doubt}, where the mark may start the decimals or group the thousands. "
                "Say which mark starts the decimals: give decimal as '.' or ','."
            )
        whole = any(cell and not mark for cell, mark in zip(cells, doubtful, strict=True))
        if has_comma or (whole and table.delimiter not in (",", None)):
            reading = "commas as grouping thousands" if has_comma else "points as decimal points"
            table.notes.append(f"{doubt}. It is read with its {reading}; else give decimal as ','.")
        return "."


def _first_mark(cells: Iterable[str]) -> str | None:
    return next(filter(None, map(shown_mark, cells)), None)
