"""`survopt predict`."""

import io
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

import survopt
from survopt.base.errors import DataError, ParameterError
from survopt.base.text import text_table
from survopt.interfaces.cli.options.blocks import GroupColumn, group_column
from survopt.interfaces.cli.options.output import OutputOptions
from survopt.interfaces.cli.options.prediction import PredictionOptions, prediction_option
from survopt.interfaces.cli.options.table import FormatOptions, Join, On, TableFile
from survopt.interfaces.cli.terminal import Terminal

if TYPE_CHECKING:
    from survopt.data.tables import NewRows


ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A file from `fit --save`.")]


def predict(
    terminal: Terminal,
    model: ModelFile,
    file: TableFile,
    wanted: PredictionOptions,
    out: OutputOptions,
    form: FormatOptions,
    keep: Annotated[
        list[str] | None,
        prediction_option("COLUMNS", "Columns to copy, such as an identifier.", "--keep", "--id"),
    ] = None,
    missing: Annotated[
        str,
        prediction_option(
            "report|error", "Whether an incomplete row gets blanks, or stops the run."
        ),
    ] = "report",
    join: Join = None,
    on: On = None,
    by_group: GroupColumn = None,
) -> int:
    """Predict each row's risk score and median time. A higher risk means an earlier event.

    If the model was fitted to periods of subjects, it gives one curve for each subject. A model
    by cause gives each cause's incidence, and a multi-state model the chance of each state.

    Examples:
      survopt predict model.json new.csv --keep id --times 365,730 -o predictions.csv
    """
    from survopt.interfaces.cli import predictions
    from survopt.interfaces.cli.block_predictions import with_groups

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
    if fitted.clusters is not None:
        from survopt.interfaces.presentation.frailties import prediction_note

        terminal.note(prediction_note(fitted.clusters, rows.cluster))
    if column := group_column(fitted, by_group):
        (cells,) = read(column).kept.values()
        rows = with_groups(terminal, fitted, rows, cells, missing)
    if wanted.start is not None and not (fitted.layout and fitted.layout.kind == "transition"):
        raise ParameterError("--start applies to a multi-state model. Leave it out.")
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
