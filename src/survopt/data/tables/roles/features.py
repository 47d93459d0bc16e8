"""Choosing the covariates: by name, by a formula, or by default."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data.formula.coding import learn_formula
from survopt.data.formula.expressions import column_of
from survopt.data.formula.parsing import ParsedFactor, parse_formula
from survopt.data.schema import Feature, Schema
from survopt.data.tables.roles.columns import doubt_about, find_levels, is_text, reason_to_leave_out
from survopt.data.tables.roles.endpoints import other_endpoints
from survopt.data.tables.roles.outcome import RecordedOutcome
from survopt.data.tables.table import Table, as_list, fold
from survopt.data.tables.values.cells import Cells
from survopt.data.tables.values.placeholders import may_be_placeholder

_FINAL = ("holds dates", "is empty", "has no name, so it may be row names or remarks")


def excluded(table: Table, names: object) -> set[int]:
    """The columns to exclude. A repeated name excludes all its columns."""
    found: set[int] = set()
    unreadable = {fold(name): name for name in table.unreadable}
    for text in map(str, as_list(names)):
        is_whole = table.named(text) or fold(text) in unreadable
        for name in [text] if is_whole else filter(str.strip, text.split(",")):
            if fold(name) in unreadable:
                table.unreadable.pop(unreadable[fold(name)], None)
            else:
                same = [k for k in table.named(name) if table.names[k] == name]
                found.update(same or [table.find(name, "a column to exclude")])
    return found


class CovariateColumns:
    """The columns of a table that become covariates.

    Attributes:
        columns: Their positions, once `choose` is called.
        text: Those of them that hold categories.
    """

    def __init__(
        self,
        cells: Cells,
        roles: Mapping[int, str],
        recorded: RecordedOutcome,
        left_out: Collection[int],
        coded: Iterable[int],
    ) -> None:
        self._cells, self._roles, self._recorded = cells, roles, recorded
        self._left_out, self._coded = left_out, set(coded)
        self._formula: str | None = None
        self._terms: list[list[ParsedFactor]] = []
        self.columns: list[int] = []
        self.text: set[int] = set()

    def refuse_outcome(self, columns: Iterable[int], option: str) -> None:
        for k in columns:
            if self._roles.get(k) in ("time", "event", "time_upper"):
                name = self._cells.table.names[k]
                raise ParameterError(f"{name!r} is the outcome. Take it out of {option}.")

    def choose(self, features: object, formula: str | None, unused: Collection[int]) -> None:
        """By default, all but the `unused` columns and those that are no covariates."""
        cells, table = self._cells, self._cells.table
        if formula is not None:
            if features is not None:
                raise ParameterError("Give features or formula, not both.")
            self._by_formula(formula, unused)
        elif features is None:
            self.columns = self._by_default(unused)
        else:
            named = table.find_all(features, "a covariate")
            self.columns = [k for k in named if k not in self._left_out]
        self.refuse_outcome(self.columns, "features" if formula is None else "formula")
        for k in self._coded.difference(self._roles):
            cells.keep_words(k, lambda word: may_be_placeholder(fold(word)))
        self.text = {k for k in self.columns if k in self._coded or is_text(cells, k)}

    def _by_formula(self, formula: str, unused: Collection[int]) -> None:
        table = self._cells.table
        self._formula = formula
        self._terms = parse_formula(
            formula,
            lambda name: table.names[table.find(name, "a column of the formula")],
            lambda: [table.names[k] for k in self._by_default(unused)],
        )
        factors = list({id(factor): factor for term in self._terms for factor in term}.values())
        self.columns = list(dict.fromkeys(table.find(n) for f in factors for n in f.columns))
        if clash := [repr(table.names[k]) for k in self.columns if k in self._left_out]:
            raise ParameterError(f"{listing(clash)} is in both formula and exclude.")
        # A column that stands only as C(name) is imputed as a category, and not by its median.
        plain = {n for f in factors if not (f.category and column_of(f.node)) for n in f.columns}
        self._coded.update(k for k in self.columns if table.names[k] not in plain)

    def _by_default(self, unused: Collection[int]) -> list[int]:
        cells, table, recorded = self._cells, self._cells.table, self._recorded
        taken = {*self._roles, *self._left_out, *unused}
        chosen, left_out = [], defaultdict(list)
        for name, reason in table.unreadable.items():
            table.notes.append(f"Left out {name!r}: it {reason}.")
        for surv in table.survs:
            parts = {k for part in surv.parts for k in table.named(surv.column(part))}
            if not parts & taken:
                table.notes.append(f"Left out {surv.name!r}: it is a Surv column, so an outcome.")
            taken |= parts
        for k, name in enumerate(table.names):
            if k in taken:
                continue
            if not name:
                if cells.filled(k).any():
                    left_out[_FINAL[2]].append(f"column {k + 1}")
            elif k not in self._coded and (why := reason_to_leave_out(cells, k)):
                left_out[why].append(repr(name))
            else:
                chosen.append(table.find(name))
        outcomes = other_endpoints(cells, chosen, recorded.time, recorded.events, recorded.entry)
        for k, reason in outcomes.items():
            left_out[reason].append(repr(table.names[k]))
        for reason, names in left_out.items():
            advice = "" if reason in _FINAL else " To use it, list it in features."
            each = "it" if len(names) == 1 else "each"
            table.notes.append(f"Left out {listing(names, 10)}: {each} {reason}.{advice}")
        chosen = [k for k in chosen if k not in outcomes]
        doubts = defaultdict(list)
        for k in chosen:
            if doubt := doubt_about(cells, k, has_entry=recorded.entry is not None):
                doubts[doubt].append(repr(table.names[k]))
        for doubt, names in doubts.items():
            table.notes.append(f"Column {listing(names)} is used as a covariate. {doubt}")
        return chosen

    def features(self, rows: Bools) -> tuple[Feature, ...]:
        """The chosen columns, with the levels that the given rows have."""
        cells, table = self._cells, self._cells.table
        every = [
            Feature(table.names[k], find_levels(cells, k, rows) if k in self.text else None)
            for k in self.columns
        ]
        if self._formula is not None:
            if empty := [repr(feature.name) for feature in every if feature.levels == ()]:
                raise DataError(f"Column {listing(empty)} is empty. Take it out of formula.")
            return tuple(every)
        if constant := [repr(feature.name) for feature in every if not feature.columns]:
            table.notes.append(f"Left out {listing(constant, 10)}: only one level is present.")
        self._require_some(len(every) - len(constant))
        return tuple(feature for feature in every if feature.columns)

    def with_formula(self, schema: Schema, values: Floats, rows: Bools) -> Schema:
        """The schema with the formula, if there is one, fixed to the given rows."""
        if self._formula is None:
            return schema
        table = self._cells.table
        levels = {feature.name: feature.levels for feature in schema.features}
        formula = learn_formula(
            self._formula,
            self._terms,
            schema.values(values),
            levels,
            table.origin[rows],
            table.notes,
        )
        self._require_some(len(formula.terms))
        return replace(schema, formula=formula)

    def _require_some(self, count: int) -> None:
        if not count:
            notes = self._cells.table.notes
            raise DataError(" ".join(["No column is left to use as a covariate.", *notes]))
