"""`survopt predict`."""

import io
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

import survopt
from survopt.base.errors import DataError, ParameterError
from survopt.base.text import text_table
from survopt.interfaces.cli import competing
from survopt.interfaces.cli.options.analysis import Level, TimeUnit, check_level, read_times
from survopt.interfaces.cli.options.output import OutputOptions, check_plot, output_option
from survopt.interfaces.cli.options.parsing import numbers, option
from survopt.interfaces.cli.options.table import FormatOptions, Join, On, TableFile
from survopt.interfaces.cli.terminal import Terminal

if TYPE_CHECKING:
    from survopt.data.tables import NewRows

_prediction = partial(option, "Predictions")

ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A file from `fit --save`.")]


@dataclass(frozen=True)
class PredictionOptions:
    times: Annotated[
        list[str] | None,
        _prediction("TIME,...", "Add the chance of surviving beyond each; or the incidence."),
    ] = None
    intervals: Annotated[
        bool,
        _prediction(
            None,
            "Add the limits of those chances, for an unpenalised Cox or parametric model.",
            "--intervals",
            "--interval",
        ),
    ] = False
    level: Level = 0.95
    quantiles: Annotated[
        list[str] | None, _prediction("Q,...", "Add the time by which this share has an event.")
    ] = None
    restricted_mean: Annotated[
        float | None, _prediction("TIME", "Add the mean survival time up to this time.")
    ] = None
    competing_model: Annotated[
        list[str] | None,
        _prediction("FILE", competing.HELP),
    ] = None
    by_row: Annotated[
        bool,
        _prediction(
            None, "Predict for each row, even if rows are periods of subjects.", "--by-row"
        ),
    ] = False
    plot: Annotated[
        str | None, output_option("FILE", "Draw the first seven curves: .png, .svg or .pdf.")
    ] = None
    time_unit: TimeUnit = None

    @property
    def at(self) -> list[float]:
        return read_times(self.times) or []

    @property
    def shares(self) -> list[float]:
        return numbers(self.quantiles, "quantiles") or []

    def check(self) -> None:
        check_level(self.level)
        check_plot(self.plot, "plot")
        if not self.at and (self.intervals or self.competing_model):
            needy = "--intervals" if self.intervals else "--competing-model"
            raise ParameterError(f"{needy} needs --times.")
        if not all(0 < q < 1 for q in self.shares):
            raise ParameterError("--quantiles must be between 0 and 1, as in 0.25.")


def predict(
    terminal: Terminal,
    model: ModelFile,
    file: TableFile,
    wanted: PredictionOptions,
    out: OutputOptions,
    form: FormatOptions,
    keep: Annotated[
        list[str] | None,
        _prediction("COLUMNS", "Columns to copy, such as an identifier.", "--keep", "--id"),
    ] = None,
    missing: Annotated[
        str, _prediction("report|error", "Whether an incomplete row gets blanks, or stops the run.")
    ] = "report",
    join: Join = None,
    on: On = None,
) -> int:
    """Predict each row's risk score and median time. A higher risk means an earlier event.

    If the model was fitted to periods of subjects, it gives one curve for each subject.

    Examples:
      survopt predict model.json new.csv --keep id --times 365,730 -o predictions.csv
    """
    from survopt.interfaces.cli import predictions

    out.check([model, file, *filter(None, [join]), *(wanted.competing_model or ())], wanted.plot)
    wanted.check()
    fitted, piped = survopt.Model.load(model), sys.stdin.buffer.read() if file == "-" else None
    periods = fitted.has_periods and not wanted.by_row

    def read(*kept: str) -> "NewRows":
        table = file if piped is None else io.BytesIO(piped)
        settings = {"join": join, "on": on, "periods": periods, **form.arguments()}
        on_missing = cast(Literal["error", "report"], missing)  # the reader checks it
        return survopt.read_features(table, fitted.schema, on_missing, kept, **settings)

    rows = read(*(keep or ()))
    if not rows.complete.any():
        raise DataError("No row is complete, so there is nothing to predict.")
    tabulate: Callable[..., tuple[dict[str, Any], dict[str, Any]]] = predictions.by_row
    if periods and rows.subject is not None and rows.entry is not None:
        assert fitted.schema.outcome is not None
        subjects = read(str(fitted.schema.outcome.subject)).kept
        rows, tabulate = replace(rows, kept={**subjects, **rows.kept}), predictions.by_subject
    elif periods:
        terminal.note(
            "The table lacks the columns of the subject and its periods, so each row gets a curve "
            "of its own, with its values held fixed from time 0."
        )
    labels, found = tabulate(terminal, fitted, rows, wanted)
    for clash in labels.keys() & found.keys():
        raise ParameterError(f"--keep {clash} clashes with a predicted column. Rename it.")
    table = labels | {name: values.tolist() for name, values in found.items()}
    out.show(text_table(list(table), list(zip(*table.values(), strict=True))), table, table)
    return 0
