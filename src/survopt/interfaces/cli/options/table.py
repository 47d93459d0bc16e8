"""Which file to read, and the roles of its columns."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from survopt.interfaces.cli.options.parsing import items, option

if TYPE_CHECKING:
    from survopt.data import Schema, SurvivalData

_data = partial(option, "Data")
_format = partial(option, "File format (found from the file, unless given)")

TableFile = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, a workbook, Parquet, SPSS, Stata, SAS or R; - reads standard input.",
    ),
]
EventValue = Annotated[
    list[str] | None,
    _data(
        "CODES",
        "The codes that mark an event, unless they are 0/1, 1/2, yes/no, dead/alive or similar.",
    ),
]
CompetingValue = Annotated[
    list[str] | None, _data("CODES", "The codes that mark a competing event.")
]
TimeUpper = Annotated[
    str | None,
    _data("COLUMN", "For interval censoring: the event lies between --time and this column."),
]
Since = Annotated[
    str | None, _data("COLUMN", "The date on which follow-up began, if --time holds dates.")
]
Entry = Annotated[
    str | None,
    _data("COLUMN", "The entry time of each row, for left truncation or (start, stop] data."),
]
Weights = Annotated[str | None, _data("COLUMN", "Case or sampling weights.")]
Subject = Annotated[
    str | None,
    _data("COLUMN", "The subject that each row belongs to; by default an identifier that repeats."),
]
Cluster = Annotated[
    str | None,
    _data(
        "COLUMN",
        "The independent unit, such as a family or a centre, for robust standard errors, folds "
        "and resampling; by default the subject.",
    ),
]
Join = Annotated[str | None, _data("FILE", "A second table, with samples in rows or in columns.")]
On = Annotated[str | None, _data("COLUMN", "The identifier by which --join is matched.")]
Timefix = Annotated[
    bool, _data(None, "Tie the times that differ only by rounding.", "--timefix/--no-timefix")
]
_TIME = "The time to the event or to censoring; of several columns, the first that is filled."


def source(file: str) -> Any:
    return sys.stdin.buffer if file == "-" else file


@dataclass(frozen=True)
class FormatOptions:
    na_values: Annotated[
        list[str] | None, _format("CELLS", "Further values that mean missing, such as -999.")
    ] = None
    decimal: Annotated[str | None, _format("MARK", "The decimal mark: point or comma.")] = None
    delimiter: Annotated[
        str | None, _format("CHAR", "The character between cells.", "--delimiter", "--sep")
    ] = None
    encoding: Annotated[str | None, _format("NAME", "The encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, _format("NAME", "A workbook's sheet, or its number.")] = None
    date_order: Annotated[
        str | None, _format("dmy|mdy|ymd", "The order of day, month and year in dates.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        words = {"point": ".", "comma": ","}
        marks = {k: words.get(v, v) for k in ("decimal", "delimiter") if (v := getattr(self, k))}
        # The whole text counts too, since -9,9 may be one number.
        cells = list(dict.fromkeys([*(self.na_values or ()), *items(self.na_values)]))
        return asdict(self) | marks | {"na_values": cells}


@dataclass(frozen=True)
class DataOptions:
    file: TableFile
    time: Annotated[str, _data("COLUMN", _TIME)] = "time"
    event: Annotated[
        str, _data("COLUMN", "The event indicator, which tells events from censored times.")
    ] = "status"
    event_value: EventValue = None
    features: Annotated[
        list[str] | None,
        _data("COLUMNS", "The covariates; by default every column that has no other role."),
    ] = None
    exclude: Annotated[list[str] | None, _data("COLUMNS", "Columns to leave out.")] = None
    categorical: Annotated[
        list[str] | None, _data("COLUMNS", "Columns whose numbers are codes for categories.")
    ] = None
    strata: Annotated[
        list[str] | None,
        _data(
            "SPEC",
            "Stratify by a column's levels (`cell`), quantile groups (`size:q2`) or cut points "
            "(`nodes:0,1,4`).",
        ),
    ] = None
    weights: Weights = None
    offset: Annotated[str | None, _data("COLUMN", "A known part of the linear predictor.")] = None
    entry: Entry = None
    missing: Annotated[str, _data("drop|error|impute", "What to do with missing cells.")] = "drop"
    subject: Subject = None
    competing_value: CompetingValue = None
    time_upper: TimeUpper = None
    since: Since = None
    join: Join = None
    on: On = None
    formula: Annotated[
        str | None,
        _data("TERMS", "The covariates as a formula: `age + C(stage) + bs(size, df=4)`."),
    ] = None
    timefix: Timefix = True
    cluster: Cluster = None

    @property
    def files(self) -> list[str]:
        """Every file that is read."""
        return [self.file, *filter(None, [self.join])]

    def read(
        self, form: FormatOptions, keep: Sequence[str] = (), opened: Any = None
    ) -> "SurvivalData":
        """`keep` names columns that other flags need. They are no covariates by default.

        `opened` stands in for the file, if standard input has been read already.
        """
        from survopt.data.tables import read_table

        file = source(self.file) if opened is None else opened
        return read_table(file, keep=keep, **_arguments(self), **form.arguments())


@dataclass(frozen=True)
class CohortOptions:
    """A table with its outcome, for a saved model. What is not given is as in the model's fit."""

    file: TableFile
    time: Annotated[str | None, _data("COLUMN", _TIME)] = None
    event: Annotated[
        str | None, _data("COLUMN", "The event indicator, which tells events from censored times.")
    ] = None
    event_value: EventValue = None
    competing_value: CompetingValue = None
    time_upper: TimeUpper = None
    since: Since = None
    entry: Entry = None
    weights: Weights = None
    subject: Subject = None
    missing: Annotated[str, _data("drop|error", "What to do with incomplete rows.")] = "drop"
    join: Join = None
    on: On = None
    timefix: Timefix = True
    cluster: Cluster = None

    @property
    def files(self) -> list[str]:
        """Every file that is read."""
        return [self.file, *filter(None, [self.join])]

    def read(
        self, schema: "Schema", form: FormatOptions, keep: Sequence[str] = ()
    ) -> "SurvivalData":
        from survopt.data.tables import read_cohort

        return read_cohort(
            source(self.file), schema, keep=keep, **_arguments(self), **form.arguments()
        )


def _arguments(options: DataOptions | CohortOptions) -> dict[str, Any]:
    given = {name: value for name, value in asdict(options).items() if value is not None}
    del given["file"]
    for name in given.keys() & {"event_value", "competing_value"}:
        # One text goes whole, since a code may hold a comma.
        given[name] = given[name][0] if len(given[name]) == 1 else items(given[name]) or None
    return given
