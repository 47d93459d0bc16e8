"""Effects that differ by group, period, cause or transition."""

import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.errors import DataError, ParameterError, listing, warn
from survopt.interfaces.cli.options.parsing import ColumnNames, kept_name, numbers, option
from survopt.interfaces.cli.options.table import DataOptions, FormatOptions

if TYPE_CHECKING:
    from survopt import Model, SurvivalData

ANY_ENDING = "*"  # as `event_value`: every code but those of censoring

_blocks = partial(option, "Effects by group, period, cause or transition")
# What the two ends of a stay are usually called in a table of transitions.
_STAYS = (("start", "stop"), ("tstart", "tstop"), ("entry", "exit"), ("entry", "time"))

GroupColumn = Annotated[
    str | None,
    _blocks("COLUMN", "For a model by group: each row's group, if not in the column of the fit."),
]


@dataclass(frozen=True)
class BlockOptions:
    by_group: Annotated[
        str | None, _blocks("COLUMN", "Each study or subgroup gets its own effects and baseline.")
    ] = None
    shared_baseline: Annotated[
        bool,
        _blocks(
            None,
            "Give all the groups one baseline. Then any loss can be used.",
            "--shared-baseline",
        ),
    ] = False
    by_period: Annotated[
        list[str] | None, _blocks("TIME,...", "The effects change at these times, as in 90,180.")
    ] = None
    by_cause: Annotated[
        bool,
        _blocks(
            None,
            "Model each cause. Every code in --event that is not censoring is one.",
            "--by-cause",
        ),
    ] = False
    source: Annotated[
        str | None, _blocks("COLUMN", "For a multi-state model: the state of each row.", "--from")
    ] = None
    target: Annotated[
        str | None, _blocks("COLUMN", "The state that it moves to; empty if censored.", "--to")
    ] = None
    varying: Annotated[
        list[str] | None,
        _blocks(
            "COLUMNS",
            "The covariates whose effects differ; by default all. The others have one shared "
            "effect.",
        ),
    ] = None

    def read(self, table: DataOptions, form: FormatOptions, keep: Sequence[str]) -> "SurvivalData":
        """The table, with any blocks. `keep` names further columns that other flags need."""
        self._check()
        if self.source is not None and self.target is not None:
            data = read_stays(table, form, keep, self.source, self.target)
            source, target = (kept_name(data, name) for name in (self.source, self.target))
            return survopt.by_transition(data, source, target, self._varying(data))
        if self.by_cause:
            codes = table.event_value or ([ANY_ENDING] if not table.competing_value else None)
            data = replace(table, event_value=codes).read(form, [*keep, table.event])
            data = with_known_cause(data, table.event, table.missing)
            return survopt.by_cause(data, kept_name(data, table.event), self._varying(data))
        if self.by_group is not None:
            data = table.read(form, [*keep, self.by_group])
            data = with_known_group(data, column := kept_name(data, self.by_group), table.missing)
            return survopt.by_group(data, column, self._varying(data), not self.shared_baseline)
        data = table.read(form, keep)
        if self.by_period:
            cuts = numbers(self.by_period, "by_period") or []
            return survopt.by_period(data, cuts, self._varying(data))
        return data

    def _check(self) -> None:
        if (self.source is None) != (self.target is None):
            raise ParameterError("Give --from and --to together: the columns of the two states.")
        kinds = {"--by-group": self.by_group is not None, "--by-period": bool(self.by_period)}
        kinds |= {"--by-cause": self.by_cause, "--from": self.source is not None}
        if len(given := [flag for flag, is_given in kinds.items() if is_given]) > 1:
            raise ParameterError(
                f"A model has one kind of block, so give {given[0]} or {given[1]}, not both."
            )
        if self.varying and not given:
            raise ParameterError(
                "--varying has no effect without --by-group, --by-period, --by-cause or --from."
            )
        if self.shared_baseline and self.by_group is None:
            raise ParameterError("--shared-baseline has no effect without --by-group.")

    def _varying(self, data: "SurvivalData") -> list[str] | None:
        return (
            ColumnNames(data, variables=True).find(self.varying, "varying")
            if self.varying
            else None
        )


def group_column(model: "Model", given: str | None) -> str | None:
    """The column that holds the groups of new rows; None if the model needs none."""
    if model.layout is None or model.layout.kind != "group":
        if given is not None:
            raise ParameterError("--by-group applies to a model by group. Leave it out.")
        return None
    if not (given or model.layout.column or model.schema.strata):
        raise ParameterError("The model has effects by group. Name their column with --by-group.")
    return given or model.layout.column


def with_known_group(data: "SurvivalData", column: str, missing: str) -> "SurvivalData":
    """The rows that have a group."""
    return _without(data, data.kept[column] == "", column, missing)


def with_known_cause(data: "SurvivalData", column: str, missing: str) -> "SurvivalData":
    """An empty cell is censoring only where no code is. Otherwise the outcome is missing."""
    from survopt.data.blocks.builders import ended_rows

    empty = data.kept[name := kept_name(data, column)] == ""
    return _without(data, empty, name, missing) if (~ended_rows(data) & ~empty).any() else data


def _without(data: "SurvivalData", gaps: Any, column: str, missing: str) -> "SurvivalData":
    if not gaps.any():
        return data
    if missing == "error" or gaps.all():
        raise DataError(f"Column {column!r} is empty at {data.where(gaps)}. Fill it in.")
    note = f"Dropped {gaps.sum():,} of {data.n_rows:,} rows for missing cells in {column!r}."
    warn(note)
    return data.take(~gaps).replace(notes=[*data.notes, note])


def read_stays(
    table: DataOptions, form: FormatOptions, keep: Sequence[str], source: str, target: str
) -> "SurvivalData":
    """A table of stays in states. It needs no status column, and its times may go unnamed."""
    import numpy as np

    from survopt.data.tables.formats.source import open_table
    from survopt.data.tables.table import Format

    piped = sys.stdin.buffer.read() if table.file == "-" else None

    def file() -> Any:
        return table.file if piped is None else io.BytesIO(piped)

    has = open_table(file(), [source, target], Format(**form.arguments())).named
    for entry, time in _STAYS if table.entry is None else ():
        if has(entry) and has(time) and (table.time.casefold() == time or not has(table.time)):
            if table.time.casefold() in ("time", time):
                warn(f"There is no --entry, so each stay runs from column {entry!r} to {time!r}.")
                table = replace(table, entry=entry, time=time)
            break
    keep = [*keep, source, target]
    if has(table.event) != has(target) and (has(table.event) or table.event != "status"):
        return table.read(form, keep, file())

    # The target alone tells the transitions from the censored stays.
    data = replace(table, event=target, event_value=[ANY_ENDING]).read(form, keep, file())
    before, after = (data.kept[kept_name(data, name)] for name in (source, target))
    moved = (data.event | np.isin(after, before)) & (after != before) & (after != "")
    if wanted := [code.strip() for text in table.event_value or () for code in text.split(",")]:
        if absent := sorted(set(wanted) - set(after.tolist())):
            raise DataError(f"--event-value has {listing(absent)}, but column {target!r} has not.")
        moved = np.isin(after, wanted) & (after != before)
    return data.replace(event=moved)
