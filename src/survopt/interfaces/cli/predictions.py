"""The tables of `survopt predict`: the columns that label the rows, and those predicted."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survopt.analysis.prediction.model import Model
from survopt.base.arrays import Bools, Floats
from survopt.base.errors import ParameterError, listing
from survopt.data.strata import level_name
from survopt.data.tables import NewRows
from survopt.interfaces.cli.block_predictions import by_state, risk_scores, usual_times
from survopt.interfaces.cli.competing import with_competing
from survopt.interfaces.cli.options.output import save_plot
from survopt.interfaces.cli.options.parsing import flag
from survopt.interfaces.cli.options.prediction import PredictionOptions
from survopt.interfaces.cli.terminal import Terminal
from survopt.interfaces.plots.blocks import plot_states
from survopt.interfaces.plots.canvas import axes
from survopt.interfaces.plots.prediction import (
    MOST_CURVES,
    QUANTITY,
    curve_times,
    draw_curves,
    plot_survival,
)
from survopt.interfaces.presentation.wording import unit_of_time

Tables = tuple[dict[str, Any], dict[str, Floats]]


def by_row(terminal: Terminal, model: Model, rows: NewRows, wanted: PredictionOptions) -> Tables:
    labels: dict[str, Any] = dict(rows.kept) or {"row": list(range(1, len(rows.complete) + 1))}
    found = risk_scores(model, rows)
    heading, texts = next(iter(labels.items()))
    names = [f"{heading} {texts[k]}" for k in np.flatnonzero(rows.complete)]
    if wanted.competing_model:
        found |= _among_causes(terminal, model, rows, wanted, names)
    elif model.states is not None:
        found |= _among_states(terminal, model, rows, wanted)
    elif model.has_curves or wanted.at or wanted.shares or wanted.restricted_mean or wanted.plot:
        found |= _from_curves(terminal, model, rows, wanted)
        if wanted.plot is not None:
            first = _some(rows, _first(terminal, len(names)))
            draw = partial(plot_survival, model, first, level=wanted.level, unit=wanted.time_unit)
            save_plot(wanted.plot, partial(draw, labels=names[:MOST_CURVES]))
    else:
        terminal.note(f"{model.loss} has no curves, so there is a risk score and no median time.")
    return labels, {name: rows.align(values) for name, values in found.items()}


def _from_curves(
    terminal: Terminal, model: Model, rows: NewRows, wanted: PredictionOptions
) -> dict[str, Floats]:
    found = {} if model.competing == "incidence" else {"median_time": model.median_time(rows)}
    if endless := np.count_nonzero(np.isinf(found.get("median_time", []))):
        terminal.note(
            f"The median time is infinite for {endless:,} of {len(rows.X):,} rows: their curves "
            "end above one half. See --times, --quantiles and --restricted-mean."
        )
    found |= {f"quantile_{level_name(q)}": model.quantile_time(rows, q) for q in wanted.shares}
    if wanted.restricted_mean is not None:
        found["restricted_mean"] = model.restricted_mean(rows, wanted.restricted_mean)
    if at := wanted.at:
        incidence = model.competing == "incidence"
        curves = {"": (model.incidence if incidence else model.survival)(rows, at)}
        if wanted.intervals:
            limits = model.survival_interval(rows, at, level=wanted.level)
            curves |= zip(("_lower", "_upper"), limits, strict=True)
        found |= _by_time("incidence" if incidence else "survival", at, curves)
    return _marked(terminal, model, found)


def _by_time(name: str, times: list[float], curves: dict[str, Floats]) -> dict[str, Floats]:
    return {
        f"{name}_{level_name(time)}{suffix}": values[:, k]
        for k, time in enumerate(times)
        for suffix, values in curves.items()
    }


def _marked(terminal: Terminal, model: Model, found: dict[str, Floats]) -> dict[str, Floats]:
    """Headings that no reader of the table alone can take for risks, if they are none."""
    if model.competing != "cause-specific":
        return found
    terminal.note(
        "For risks, fit --loss fine-gray, or give --competing-model for each other cause."
    )
    return {f"cause_specific_{name}": values for name, values in found.items()}


def _among_states(
    terminal: Terminal, model: Model, rows: NewRows, wanted: PredictionOptions
) -> dict[str, Floats]:
    _refuse(wanted, ("intervals",), "to a model of causes or transitions.")
    if wanted.start is not None:
        _refuse(wanted, ("quantiles", "restricted_mean"), "with --start.")
    at = wanted.at or usual_times(terminal, curve_times(model)[-1])
    found = by_state(model, rows, at, wanted.start)
    found |= {f"quantile_{level_name(q)}": model.quantile_time(rows, q) for q in wanted.shares}
    if wanted.restricted_mean is not None:
        found["restricted_mean"] = model.restricted_mean(rows, wanted.restricted_mean)
    if wanted.plot is not None:
        draw = partial(plot_states, model, rows, start=wanted.start, unit=wanted.time_unit)
        save_plot(wanted.plot, draw)
    return found


def _among_causes(
    terminal: Terminal, model: Model, rows: NewRows, wanted: PredictionOptions, names: list[str]
) -> dict[str, Floats]:
    _refuse(wanted, ("intervals", "quantiles", "restricted_mean"), "with --competing-model.")
    causes = with_competing(model, wanted.competing_model or ())
    if wanted.plot is not None:
        times, first = curve_times(model), _some(rows, _first(terminal, len(names)))
        _plot(model, wanted, times, causes.incidence(first, times, warn=False), names, "incidence")
    found = _by_time("incidence", wanted.at, {"": causes.incidence(rows, wanted.at)})
    return found | _by_time("event_free", wanted.at, {"": causes.survival(rows, wanted.at)})


def by_subject(
    terminal: Terminal, model: Model, rows: NewRows, wanted: PredictionOptions
) -> Tables:
    """The first of `rows.kept` is the subject. A kept column has the subject's first cell."""
    reason = "to the curves of subjects whose values change. Add --by-row, or leave it out."
    _refuse(wanted, ("intervals", "quantiles", "restricted_mean", "competing_model"), reason)
    heading, texts = next(iter(rows.kept.items()))
    subject = np.array(texts)
    first = np.sort(np.unique(subject, return_index=True)[1])
    whole = ~np.isin(
        subject, subject[~rows.complete]
    )  # without a period, a curve would be too high
    if not whole.any():
        raise ParameterError(
            "No subject has all its periods complete. Fill them in, or add --by-row."
        )
    if not whole.all():
        lost = listing(subject[first][~whole[first]].tolist())
        terminal.note(f"No curve for {heading} {lost}, since a period has missing cells.")
    periods = replace(_some(rows, whole[rows.complete]), subject=subject[whole])
    at = wanted.at or usual_times(terminal, curve_times(model)[-1])
    curves = np.full((len(first), len(at)), np.nan)
    curves[whole[first]] = model.survival_along(periods, at)
    if wanted.plot is not None:
        drawn = model.subjects(periods)[_first(terminal, int(whole[first].sum()))]
        some = _some(periods, np.isin(subject[whole], drawn))
        ends = np.array([np.asarray(some.time)[some.subject == label].max() for label in drawn])
        times = np.union1d(np.linspace(0, ends.max(), 500), ends)
        names = [f"{heading} {label}" for label in drawn]
        along = model.survival_along(some, times, warn=False)
        along[times > ends[:, None]] = np.nan  # a level line would read as a time without risk
        _plot(model, wanted, times, along, names, model.competing)
    labels = {name: [cells[k] for k in first] for name, cells in rows.kept.items()}
    return labels, _marked(terminal, model, _by_time("survival", at, {"": curves}))


def _refuse(wanted: PredictionOptions, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if (value := getattr(wanted, name)) is not None and value is not False:
            raise ParameterError(f"{flag(name)} does not apply {reason}")


def _first(terminal: Terminal, count: int) -> slice:
    if count > MOST_CURVES:
        terminal.note(f"The plot has the first {MOST_CURVES} of {count:,} curves.")
    return slice(MOST_CURVES)


def _some(rows: NewRows, chosen: Bools | slice) -> NewRows:
    """Some of the complete rows, to predict for."""
    by_row = ("X", "strata", "offset", "subject", "entry", "time", "cluster")
    parts = {k: getattr(rows, k) for k in by_row}
    return replace(rows, **{k: v[chosen] for k, v in parts.items() if v is not None})


def _plot(
    model: Model,
    wanted: PredictionOptions,
    times: Floats,
    curves: Floats,
    names: list[str],
    kind: str | None,
) -> None:
    unit = unit_of_time(model.schema, wanted.time_unit or model.time_unit)
    style = (QUANTITY[kind], unit, kind == "incidence")
    save_plot(str(wanted.plot), lambda ax: draw_curves(axes(ax), times, curves, names, *style))
