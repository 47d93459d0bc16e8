"""`survopt evaluate`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.extras import require
from survopt.base.text import plain
from survopt.interfaces.cli import competing
from survopt.interfaces.cli.options.analysis import Level, TimeUnit, check_level, read_times
from survopt.interfaces.cli.options.blocks import (
    GroupColumn,
    group_column,
    with_known_cause,
    with_known_group,
)
from survopt.interfaces.cli.options.output import (
    OutputOptions,
    check_plot,
    checksums,
    output_option,
    save,
    save_plot,
)
from survopt.interfaces.cli.options.parsing import kept_name, option
from survopt.interfaces.cli.options.table import CohortOptions, FormatOptions
from survopt.interfaces.cli.predict import ModelFile
from survopt.interfaces.cli.terminal import Terminal
from survopt.interfaces.presentation.wording import size, unit_of_time

if TYPE_CHECKING:
    from survopt import Evaluation, Model, SurvivalData

_measure = partial(option, "Measures")


def evaluate(
    terminal: Terminal,
    model: ModelFile,
    cohort: CohortOptions,
    form: FormatOptions,
    out: OutputOptions,
    times: Annotated[
        list[str] | None,
        _measure(
            "TIME,...",
            "The times at which to evaluate risks; by default the quartiles of the event times.",
        ),
    ] = None,
    seed: Annotated[int, _measure("N", "The random seed of any resampling.", min=0)] = 0,
    level: Level = 0.95,
    plot: Annotated[
        str | None, output_option("FILE", "Draw the calibration: .png, .svg or .pdf.")
    ] = None,
    report: Annotated[str | None, output_option("FILE", "Write an HTML report.")] = None,
    time_unit: TimeUnit = None,
    competing_model: Annotated[list[str] | None, _measure("FILE", competing.HELP)] = None,
    cause: Annotated[
        str | None, _measure("CODE", "For a model by cause: the one to judge.")
    ] = None,
    by_group: GroupColumn = None,
) -> int:
    """Validate a saved model on another cohort.

    It measures discrimination, calibration and net benefit.

    The outcome's columns and codes are those of the fit, unless they are given.

    Examples:
      survopt evaluate model.json second.csv --times 365,1825 --report validation.html
    """
    inputs = [model, *(competing_model or ()), *cohort.files]
    out.check(inputs, plot, report)
    check_plot(plot, "plot")
    check_level(level)
    if report is not None:
        require("matplotlib", "plot")
    at, fitted = read_times(times), survopt.Model.load(model)
    judged = competing.with_competing(fitted, competing_model) if competing_model else fitted
    data = _read(cohort, form, fitted, group_column(fitted, by_group), cause)
    with terminal.progress("evaluating"):
        result = survopt.evaluate(judged, data, at, seed, cause=cause, level=level)
    unit = unit_of_time(data.schema, time_unit or fitted.time_unit)
    if plot is not None:
        save_plot(plot, partial(survopt.plots.plot_calibration, result, unit=unit))
    if report is not None:
        from survopt.interfaces.report import CohortStudy, evaluation_report

        origin = (model, cohort.file, checksums(inputs))
        run = (seed, terminal.command, tuple(terminal.notes))
        save(report, evaluation_report(CohortStudy(fitted, data, result, unit, *origin, *run)))
    record = evaluation_record(result) | {
        "n_rows": data.n_rows,
        "n_subjects": data.n_subjects,
        "n_clusters": data.n_clusters,
        "n_events": data.n_events,
        "notes": terminal.notes,
    }
    heading = plain(f"{model} ({fitted.loss}) on {cohort.file}: {size(data)}")
    out.show(f"{heading}\n\n{result}", record, result.table())
    return 0


def _read(
    cohort: CohortOptions,
    form: FormatOptions,
    model: "Model",
    groups: str | None,
    cause: str | None,
) -> "SurvivalData":
    """The cohort, with its groups or with the events of one cause, if the model has those."""
    from survopt.analysis.validation.blocks import check_judged, scored

    check_judged(model)
    if groups is not None:
        data = cohort.read(model.schema, form, [groups])
        data = with_known_group(data, column := kept_name(data, groups), cohort.missing)
        return survopt.by_group(data, column, columns=[])
    roles = model.schema.outcome
    event = cohort.event or (roles and roles.event)
    if model.states is None or not event:
        return cohort.read(model.schema, form)
    data = with_known_cause(cohort.read(model.schema, form, [event]), event, cohort.missing)
    return scored(model, survopt.by_cause(data, kept_name(data, event), columns=[]), cause).data


def evaluation_record(result: "Evaluation") -> dict[str, Any]:
    """The measures of performance, for JSON."""
    return {name: interval.estimate for name, interval in result.intervals.items()} | {
        "times": result.times,
        "intervals": {name: interval._asdict() for name, interval in result.intervals.items()},
        "calibration": [{"time": groups.at, **groups.table()} for groups in result.calibration],
        "net_benefit": [
            {"time": curve.at}
            | {name: getattr(curve, name) for name in ("thresholds", "net_benefit", "treat_all")}
            for curve in result.net_benefit
        ],
        "level": result.level,
    }
