"""The section on the data: who is in the cohort, and what happened to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.data import SurvivalData
from survopt.interfaces.plots.performance import plot_kaplan_meier
from survopt.interfaces.presentation import observed
from survopt.interfaces.presentation.effects import column_values
from survopt.interfaces.presentation.wording import figures, has_competing, moment
from survopt.interfaces.report.markup import HEIGHT, bullets, facts, figure, table, tag
from survopt.metrics.outcome import Outcome

MOST_TERMS = 30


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
    data: SurvivalData,
    source: str,
    first: Sequence[int],
    unit: str | None,
    variables: SurvivalData | None = None,
) -> Iterator[str]:
    """`first` are the columns that matter most, which the table keeps if it cannot hold all.

    Where a formula made the columns, `variables` are the same rows as the file has them.
    """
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
        "Events": f"{data.n_events:,}",
        "Ended by another cause": f"{competing:,}" if competing else None,
        "Unit of time": None if unit else "not known; --time-unit names it",
        **_durations(data, unit),
        "Columns": f"{data.n_features:,}",
        "Strata": f"{data.stratum_codes.max() + 1:,}, by {strata}" if strata else None,
        "Case weights": f"summing to {data.weights.sum():g}" if weighted else None,
        "Offset": data.schema and data.schema.offset,
    }
    yield facts(described)
    yield bullets(notes) or tag("p", "No row was dropped.")
    described_rows = (data, first) if variables is None else (variables.weighted_rows(), [])
    yield from _characteristics(*described_rows)
    yield figure(
        partial(plot_kaplan_meier, data, unit=unit),
        f"{curve_name(data)} of the whole cohort. {curve_marks(data)}",
        HEIGHT + 0.2,
    )


def _durations(data: SurvivalData, unit: str | None) -> dict[str, str]:
    def median(outcome: Outcome) -> str:
        time = observed.observed_risk(outcome).median()
        return moment(time, unit).removeprefix("time ") if np.isfinite(time) else "not reached"

    outcome = Outcome.of(data)
    last = max(data.time.max(), data.upper[data.event].max())
    found = {"Last time": moment(last, unit).removeprefix("time ")}
    if data.time_upper is None:
        leaves = ~outcome.ended & ~observed.is_continued(outcome)
        reverse = median(replace(outcome, event=leaves, competing=None))
        found["Median follow-up"] = f"{reverse} (reverse Kaplan-Meier)"
    if not has_competing(data):
        found["Median survival"] = median(outcome)
    return found


def _characteristics(data: SurvivalData, first: Sequence[int]) -> Iterator[str]:
    """The first table of a paper: each column, in all and by what happened."""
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
    terms = _terms(data)
    if len(terms) > MOST_TERMS:
        of_column = {k: term for term, columns in terms.items() for k in columns}
        kept = list(dict.fromkeys(of_column[k] for k in first) or terms)[:MOST_TERMS]
        which = "strongest in the model" if len(first) else "first"
        remarks.append(f"Of {len(terms):,} variables, these are the {len(kept)} {which}.")
        terms = {term: terms[term] for term in kept}
    lines = [(f"{unit.capitalize()}s", *(f"{members.sum():,}" for members in groups.values()))]
    for term, columns in terms.items():
        for name, values in _variables(data, term, columns, rows):
            lines.append((name, *(_describe(values[members]) for members in groups.values())))
    yield table(dict(zip(["Variable", *groups], zip(*lines, strict=True), strict=True)), 40)
    yield tag(
        "p",
        " ".join(
            ["Each cell is a count (percentage), or a median (lower to upper quartile).", *remarks]
        ),
    )


def _terms(data: SurvivalData) -> dict[str, list[int]]:
    place = {name: k for k, name in enumerate(data.feature_names)}
    terms = data.schema.terms if data.schema else {name: (name,) for name in place}
    return {term: [place[name] for name in names] for term, names in terms.items() if names}


def _variables(
    data: SurvivalData, term: str, columns: list[int], rows: Ints
) -> Iterator[tuple[str, Floats | Bools]]:
    """The lines of one term: a mask for each level, or a column's numbers."""
    values = [column_values(data, k)[rows] for k in columns]
    reference = data.schema.references.get(term) if data.schema else None
    if reference is not None:
        yield f"{term}={reference}", ~np.any(values, axis=0)
    for k, column in zip(columns, values, strict=True):
        name = data.feature_names[k]
        if reference is not None:
            yield name, column != 0
        elif len(distinct := np.unique(column)) == 2:
            yield f"{name}={distinct[1]:g}", column == distinct[1]
        else:
            yield name, column


def _describe(values: Floats | Bools) -> str:
    if values.dtype == bool:
        return f"{values.sum():,} ({values.mean():.0%})"
    low, middle, high = (
        f"{q:.3g}" if abs(q) < 100 else figures(q)
        for q in np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    )
    return f"{middle} ({low} to {high})"
