"""`survopt predict`."""

from functools import partial
from typing import Annotated, Any

import typer

import survopt
from survopt.base.errors import ParameterError
from survopt.base.text import text_table
from survopt.interfaces.cli.options.output import OutputOptions
from survopt.interfaces.cli.options.parsing import numbers, option
from survopt.interfaces.cli.options.table import FormatOptions, TableFile, source
from survopt.interfaces.cli.terminal import Terminal

_prediction = partial(option, "Predictions")


def predict(
    terminal: Terminal,
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A file from `fit --save`.")],
    file: TableFile,
    out: OutputOptions,
    form: FormatOptions,
    times: Annotated[
        list[str] | None, _prediction("TIME,...", "Add the chance of surviving beyond each.")
    ] = None,
    quantiles: Annotated[
        list[str] | None, _prediction("Q,...", "Add the time by which this share has an event.")
    ] = None,
    restricted_mean: Annotated[
        float | None, _prediction("TIME", "Add the mean survival time up to this time.")
    ] = None,
    keep: Annotated[
        list[str] | None,
        _prediction("COLUMNS", "Columns to copy, such as an identifier.", "--keep", "--id"),
    ] = None,
    missing: Annotated[
        str, _prediction("report|error", "Whether an incomplete row gets blanks, or stops the run.")
    ] = "report",
) -> int:
    """Predict each row's risk score and median time. A higher risk means an earlier event.

    Examples:
      survopt predict model.json new.csv --keep id --times 365,730 -o predictions.csv
    """
    import numpy as np

    from survopt.data.strata import level_name

    out.check([model, file])
    at, shares = numbers(times, "times") or [], numbers(quantiles, "quantiles") or []
    if not all(0 <= time < np.inf for time in at):
        raise ParameterError("--times must be finite, and none negative.")
    if not all(0 < q < 1 for q in shares):
        raise ParameterError("--quantiles must be between 0 and 1, as in 0.25.")
    fitted = survopt.Model.load(model)
    rows = survopt.read_features(
        source(file), fitted.schema, missing, keep or (), **form.arguments()
    )
    if not rows.complete.any():
        raise survopt.DataError("No row is complete, so there is nothing to predict.")
    found = {"risk": fitted.risk(rows), "median_time": fitted.median_time(rows)}
    found |= {f"quantile_{level_name(q)}": fitted.quantile_time(rows, q) for q in shares}
    if restricted_mean is not None:
        found["restricted_mean"] = fitted.restricted_mean(rows, restricted_mean)
    if at:
        names = [f"survival_{level_name(time)}" for time in at]
        found |= dict(zip(names, fitted.survival(rows, at).T, strict=True))
    if endless := np.count_nonzero(np.isinf(found["median_time"])):
        terminal.note(
            f"The median time is infinite for {endless:,} of {len(rows.X):,} rows: their curves "
            "end above one half. See --times, --quantiles and --restricted-mean."
        )
    for clash in rows.kept.keys() & found.keys():
        raise ParameterError(f"--keep {clash} clashes with a predicted column. Rename it.")
    table: dict[str, Any] = dict(rows.kept) or {"row": list(range(1, len(rows.complete) + 1))}
    table |= {name: rows.align(values).tolist() for name, values in found.items()}
    text = text_table(list(table), list(zip(*table.values(), strict=True)))
    out.show(text, table, table)
    return 0
