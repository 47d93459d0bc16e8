"""The section on the data: who is in the cohort, and what happened to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.data.model_terms import ModelTerm, level_label
from survopt.data.strata import level_name
from survopt.interfaces.plots.performance import plot_kaplan_meier
from survopt.interfaces.presentation import observed
from survopt.interfaces.presentation.wording import figures, has_competing, moment
from survopt.interfaces.report.markup import HEIGHT, bullets, facts, figure, table, tag
from survopt.metrics.outcome import Outcome

MOST_COVARIATES = 30


def curve_name(data: SurvivalData) -> str:
    """What `plot_kaplan_meier` draws for these data."""
    if data.time_upper is not None:
        return "Turnbull's estimate of survival"
    if has_competing(data):
        return "The cumulative incidence (Aalen-Johansen)"
    return "The Kaplan-Meier curve"


def curve_marks(data: SurvivalData) -> str:
    if data.time_upper is not None:
        return (
            "Under interval censoring it has no band and no log-rank test, and those at risk are "
            "the subjects known to be free of the event."
        )
    return "The shade is a pointwise 95% band, and a tick marks a censoring if there are few."


def cohort(
    data: SurvivalData, source: str, terms: Sequence[ModelTerm], unit: str | None
) -> Iterator[str]:
    """`terms` are those in the model, strongest first. If the table of covariates cannot hold all
    of them, it keeps theirs."""
    stays = isinstance(data, BlockData) and data.layout.kind == "transition"
    if isinstance(data, BlockData):
        own = {k: term for term in data.original.model_terms for k in term.positions}
        terms = [own[data.layout.columns[term.positions[0]]] for term in terms]
        data = data.original
    n_rows, notes, data = data.n_rows, data.notes, data.weighted_rows()
    roles = data.schema and data.schema.outcome
    columns = roles and [roles.since, roles.entry, roles.time, roles.time_upper, roles.event]
    strata = " and ".join(part.name for part in data.schema.strata) if data.schema else ""
    weighted = bool((data.weights != 1).any())
    competing = 0 if data.competing is None else int(data.competing.sum())
    described = {
        "File": source,
        "Outcome columns": columns and ", ".join(filter(None, columns)),
        "Clusters": f"{data.n_clusters:,}" if data.unit == "cluster" else None,
        "Subjects": None if data.subject is None else f"{data.n_subjects:,}",
        "Rows used": f"{data.n_rows:,}",
        "Rows of no weight": f"{n_rows - data.n_rows:,}" if n_rows > data.n_rows else None,
        "Transitions" if stays else "Events": f"{data.n_events:,}",
        "Ended by another cause": f"{competing:,}" if competing else None,
        "Unit of time": None if unit else "not known; --time-unit names it",
        **_durations(data, unit, stays),
        "Covariates": f"{len(_covariates(data.model_terms)):,}",
        "Strata": f"{data.stratum_codes.max() + 1:,}, by {strata}" if strata else None,
        "Case weights": f"summing to {data.weights.sum():g}" if weighted else None,
        "Offset": data.schema and data.schema.offset,
    }
    yield facts(described)
    yield bullets(notes) or tag("p", "No row was dropped.")
    yield from _characteristics(data, terms)
    if stays:  # a subject can have several events, so one curve would describe none
        return
    yield figure(
        partial(plot_kaplan_meier, data, unit=unit),
        f"{curve_name(data)} of the whole cohort. {curve_marks(data)}",
        HEIGHT + 0.2,
    )


def _durations(data: SurvivalData, unit: str | None, stays: bool) -> dict[str, str]:
    def median(outcome: Outcome) -> str:
        time = observed.observed_risk(outcome).median()
        return moment(time, unit).removeprefix("time ") if np.isfinite(time) else "not reached"

    outcome = Outcome.of(data)
    last = max(data.time.max(), data.upper[data.event].max())
    found = {"Last time": moment(last, unit).removeprefix("time ")}
    if stays:
        return found
    if data.time_upper is None:
        leaves = ~outcome.ended & ~observed.is_continued(outcome)
        reverse = median(replace(outcome, event=leaves, competing=None))
        found["Median follow-up"] = f"{reverse} (reverse Kaplan-Meier)"
    if not has_competing(data):
        found["Median survival"] = median(outcome)
    return found


def _characteristics(data: SurvivalData, terms: Sequence[ModelTerm]) -> Iterator[str]:
    """The first table of a paper: each covariate, in all and by what happened."""
    rows, unit, remarks = np.arange(data.n_rows), "subject", []
    event, other = (
        data.event,
        np.zeros(data.n_rows, bool) if data.competing is None else data.competing,
    )
    if data.subject is not None and data.entry is not None:
        order = np.lexsort((data.entry, data.subject_codes))
        rows = order[np.unique(data.subject_codes[order], return_index=True)[1]]
        event, other = (np.bincount(data.subject_codes, ended) > 0 for ended in (event, other))
        remarks.append("Each subject counts once, with the values of their first period.")
    elif data.n_subjects < data.n_rows:
        remarks.append(f"Every row of the {data.n_subjects:,} subjects counts.")
        unit = "row"
    if (data.weights != 1).any():
        remarks.append("The figures are not weighted.")
    if data.incomplete is not None:
        remarks.append("Imputed cells are included.")
    groups = {"All": event | True, "Event": event, "Other cause": other & ~event}
    groups = {k: v for k, v in (groups | {"Censored": ~event & ~other}).items() if v.any()}
    covariates = _covariates(data.model_terms)
    if (total := len(covariates)) > MOST_COVARIATES:
        used = _covariates(terms)
        covariates = (used or covariates)[:MOST_COVARIATES]
        which = f"{len(covariates)} in the model" if used else f"first {len(covariates)}"
        if len(used) > MOST_COVARIATES:
            which = f"{MOST_COVARIATES} strongest of the {len(used):,} in the model"
        remarks.append(f"Of {total:,} covariates, the table has the {which}.")
    lines = [(f"{unit.capitalize()}s", *(f"{members.sum():,}" for members in groups.values()))]
    for covariate in covariates:
        for name, values in _lines(data, covariate, rows):
            lines.append((name, *(_describe(values[members]) for members in groups.values())))
    yield table(dict(zip(["Variable", *groups], zip(*lines, strict=True), strict=True)), 40)
    yield tag(
        "p",
        " ".join(
            ["Each cell is a count (percentage), or a median (lower to upper quartile).", *remarks]
        ),
    )


def _covariates(terms: Sequence[ModelTerm]) -> list[str]:
    """The table's own columns that the terms are made from."""
    return list(dict.fromkeys(name for term in terms for name in term.variables))


def _lines(data: SurvivalData, name: str, rows: Ints) -> Iterator[tuple[str, Floats | Bools]]:
    """The lines of one covariate: a mask for each of its levels, or its numbers."""
    values = data.covariate(name)[rows]
    distinct = np.unique(values)
    parts = (part for term in data.model_terms for part in term.parts if part.variables == (name,))
    order = next((part.levels for part in parts if part.levels), ())
    by_name = {level_name(value): value for value in distinct.tolist()}
    if values.dtype.kind != "f" or by_name.keys() <= set(order):
        for level in dict.fromkeys([*(each for each in order if each in by_name), *by_name]):
            yield level_label(name, level), values == by_name[level]
    elif len(distinct) == 2:
        yield f"{name}={distinct[1]:g}", values == distinct[1]
    else:
        yield name, floats(values)


def _describe(values: Floats | Bools) -> str:
    if values.dtype == bool:
        return f"{values.sum():,} ({values.mean():.0%})"
    low, middle, high = (
        f"{q:.3g}" if abs(q) < 100 else figures(q)
        for q in np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    )
    return f"{middle} ({low} to {high})"
