"""The ways to ask `read_table` for strata."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from survopt.base.arrays import Bools
from survopt.base.errors import ParameterError
from survopt.data.schema import Stratifier
from survopt.data.strata import checked_cuts, quantile_cuts
from survopt.data.tables.roles.columns import find_levels
from survopt.data.tables.table import Table, as_list
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.numerals import read_number


@dataclass(frozen=True)
class StrataSpec:
    """A column, to be grouped by quantiles, by cut points or else by its levels."""

    column: int
    quantiles: Any = None
    cuts: tuple[float, ...] | None = None

    @property
    def numeric(self) -> bool:
        return self.quantiles is not None or self.cuts is not None

    def fix(self, cells: Cells, rows: Bools) -> Stratifier:
        """The cut points or levels that the given rows have."""
        name = cells.table.names[self.column]
        if not self.numeric:
            return Stratifier(name, levels=find_levels(cells, self.column, rows))
        values = cells.numbers(self.column)[rows]
        cuts = self.cuts or quantile_cuts(values, self.quantiles)
        if not any(values.min() <= c < values.max() for c in cuts):
            cells.table.notes.append(
                f"The cut points of {name!r} leave all rows in one group. Choose others."
            )
        return Stratifier(name, cuts)


def parse_strata(table: Table, strata: object) -> list[StrataSpec]:
    if isinstance(strata, Mapping):
        return [_spec(table, name, rule) for name, rule in strata.items()]
    specs = []
    for text in map(str, as_list(strata)):
        # A comma starts the next column, unless a cut point follows it.
        for part in [text] if table.named(text) else re.split(r",(?!\s*[-+.\d]+\s*(?:,|$))", text):
            name, colon, rule = part.rpartition(":")
            if table.named(part) or not colon:
                specs.append(_spec(table, part, None))
            else:
                specs.append(_spec(table, name, rule))
    return specs


def _spec(table: Table, name: object, rule: Any) -> StrataSpec:
    column = table.find(name, "strata")
    if rule is None:
        return StrataSpec(column)
    if isinstance(rule, str):
        text = rule.strip().lower()
        if re.fullmatch(r"q[0-9]{1,9}", text):
            return StrataSpec(column, quantiles=int(text[1:]))
        points = [read_number(part.strip(), ".") for part in text.removeprefix("q").split(",")]
        if None not in points:
            if text.startswith("q"):
                return StrataSpec(column, quantiles=points)
            return StrataSpec(column, cuts=checked_cuts(points))
    elif not isinstance(rule, Real):  # one number could be a cut point or a count of groups
        return StrataSpec(column, cuts=checked_cuts(rule))
    raise ParameterError(
        f"Cannot make strata of {name!r} by {rule!r}. Write '{name}' for its levels, '{name}:q2' "
        f"for two quantile groups, or '{name}:0,1,4' for cut points."
    )
