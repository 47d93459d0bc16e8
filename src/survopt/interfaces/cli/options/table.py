"""Which file to read, and the roles of its columns."""

import sys
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from survopt.interfaces.cli.options.parsing import items, option

if TYPE_CHECKING:
    from survopt.data import SurvivalData

_data = partial(option, "Data")
_format = partial(option, "File format (found from the file, unless given)")

TableFile = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A CSV, TSV, xlsx or Parquet table; - reads standard input."
    ),
]


def source(file: str) -> Any:
    return sys.stdin.buffer if file == "-" else file


@dataclass(frozen=True)
class FormatOptions:
    na_values: Annotated[
        list[str] | None, _format("CELLS", "More cells that mean missing, such as -999.")
    ] = None
    decimal: Annotated[str | None, _format("MARK", "The decimal mark: point or comma.")] = None
    delimiter: Annotated[
        str | None, _format("CHAR", "The character between cells.", "--delimiter", "--sep")
    ] = None
    encoding: Annotated[str | None, _format("NAME", "The encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, _format("NAME", "A workbook's sheet, or its number.")] = None

    def arguments(self) -> dict[str, Any]:
        words = {"point": ".", "comma": ","}
        marks = {k: words.get(v, v) for k in ("decimal", "delimiter") if (v := getattr(self, k))}
        # The whole text counts too, since -9,9 may be one number.
        cells = list(dict.fromkeys([*(self.na_values or ()), *items(self.na_values)]))
        return asdict(self) | marks | {"na_values": cells}


@dataclass(frozen=True)
class DataOptions:
    file: TableFile
    time: Annotated[str, _data("COLUMN", "The time to the event or to censoring.")] = "time"
    event: Annotated[str, _data("COLUMN", "Tells events from censorings.")] = "status"
    event_value: Annotated[
        list[str] | None,
        _data("CODES", "What marks an event, if not 0/1, 1/2, yes/no, dead/alive or the like."),
    ] = None
    features: Annotated[
        list[str] | None, _data("COLUMNS", "The covariates; by default all with no other role.")
    ] = None
    exclude: Annotated[list[str] | None, _data("COLUMNS", "Columns to leave out.")] = None
    categorical: Annotated[
        list[str] | None, _data("COLUMNS", "Columns whose numbers are codes for categories.")
    ] = None
    strata: Annotated[
        list[str] | None,
        _data("SPEC", "By level (`cell`), quantile (`size:q2`) or cut points (`nodes:0,1,4`)."),
    ] = None
    weights: Annotated[str | None, _data("COLUMN", "Case weights.")] = None
    offset: Annotated[str | None, _data("COLUMN", "A known part of the linear predictor.")] = None
    entry: Annotated[str | None, _data("COLUMN", "Times of delayed entry.")] = None
    missing: Annotated[str, _data("drop|error", "What to do with incomplete rows.")] = "drop"

    def read(self, form: FormatOptions) -> "SurvivalData":
        from survopt.data.tables import read_table

        given = {name: value for name, value in asdict(self).items() if value is not None}
        if codes := items(self.event_value):
            given["event_value"] = codes[0] if len(codes) == 1 else codes
        return read_table(source(given.pop("file")), **given, **form.arguments())
