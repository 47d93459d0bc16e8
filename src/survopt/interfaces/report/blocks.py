"""What a report says of a model by group, period, cause or transition."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from survopt.analysis.prediction.model import Model
from survopt.base.errors import listing
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.data.blocks.layout import SHARED
from survopt.data.blocks.stacked import events_by_block
from survopt.interfaces.plots.blocks import (
    most_changing,
    plot_block_effects,
    plot_period_effects,
    plot_states,
)
from survopt.interfaces.plots.prediction import plot_survival
from survopt.interfaces.presentation.effects import is_curve
from survopt.interfaces.presentation.wording import counted
from survopt.interfaces.report.markup import (
    HEIGHT,
    MOST_PLOTTED,
    figure,
    folded,
    height_for,
    table,
    tag,
)
from survopt.interfaces.report.study import Study

MOST_STEP_PLOTS, STEP_PLOTS_IN_VIEW = 8, 2
MOST_RANKED = 500  # subjects, evenly spaced, whose curves are computed to find a typical one

_MEANING = {
    "group": "Each group has its own effects.",
    "period": "Follow-up is cut into periods. An effect is constant within a period, and describes "
    "the subjects who are still at risk in it.",
    "cause": "Each cause has its own hazard, for which the other causes count as censoring. An "
    "effect on that hazard need not be the effect on the cause's risk, which depends on all the "
    "hazards.",
    "transition": "Each transition has its own hazard, among the subjects who are in the state "
    "that it leaves. Time is measured since the origin, not since the last transition.",
}


def title(data: SurvivalData) -> str:
    return f"Effects by {data.layout.kind}" if isinstance(data, BlockData) else ""


def effects_by_block(study: Study) -> Iterator[str]:
    fit = study.solution
    if not isinstance(data := fit.problem.data.weighted_rows(), BlockData):
        return
    layout, count = data.layout, len(data.blocks)
    sentences = [_MEANING[layout.kind]]
    if layout.kind == "group":
        own = data.has_own_baselines
        sentences.append("It has its own baseline too." if own else "All share the baseline.")
    if len(shared := layout.columns[layout.blocks == SHARED]):
        names = listing(data.original.column_labels[k] for k in shared)
        sentences.append(f"All the {layout.kind}s share one effect of {names}.")
    for k in np.flatnonzero(layout.blocks != SHARED)[:1]:
        name = data.column_labels[k]
        sentences.append(f"A name such as {name} is that of the effect in one {layout.kind}.")
    yield tag("p", " ".join(sentences))
    members = (data.subject_codes[data.X.row_blocks == k] for k in range(count))
    yield table(
        {
            layout.kind.capitalize(): layout.titles,
            "Subjects at risk": [f"{len(np.unique(codes)):,}" for codes in members],
            "Events": [f"{events:,}" for events in events_by_block(data)],
        }
    )
    if not fit.coef.any():
        return
    used = fit.coef_matrix[:, fit.coef_matrix.any(axis=0)]
    yield figure(
        partial(plot_block_effects, fit, most=MOST_PLOTTED),
        f"The coefficients by covariate and {layout.kind}."
        + " A blank cell is exactly zero." * (not used.all()),
        max(height_for(used.shape[1]) + 0.5, HEIGHT - 0.3),
    )
    if layout.kind == "period":
        yield from _steps(study, data)


def _steps(study: Study, data: BlockData) -> Iterator[str]:
    # The columns of a spline mean nothing one by one, and its curve is drawn for each period.
    in_curves = {k for term in data.original.model_terms if is_curve(term) for k in term.positions}
    fit, changing = study.solution, [k for k in most_changing(study.solution) if k not in in_curves]
    if study.summary is not None and study.summary.testable:
        intervals = f"The shade is its {100 * study.summary.level:g}% interval in each period."
    else:
        intervals = "It has no intervals, since those of this fit would not be valid."
    draw = partial(plot_period_effects, fit, effects=study.summary, unit=study.unit)
    figures = [
        figure(
            partial(draw, column=int(k)),
            f"The effect of {data.original.column_labels[k]} over time. {intervals}",
            HEIGHT - 0.5,
        )
        for k in changing[:MOST_STEP_PLOTS]
    ]
    yield from figures[:STEP_PLOTS_IN_VIEW]
    others = figures[STEP_PLOTS_IN_VIEW:]
    yield folded(f"The next {len(others)} of {len(changing):,} by how much they change", others)


def patient(model: Model, data: BlockData, unit: str | None) -> Iterator[str]:
    """The curves of typical subjects. A model with blocks has no one score to rank them by."""
    rows = data if data.layout.kind == "group" else data.unstacked()
    entry = np.zeros(rows.n_rows) if rows.entry is None else rows.entry
    order = np.lexsort((entry, rows.subject_codes))
    firsts = order[np.unique(rows.subject_codes[order], return_index=True)[1]]
    rows = rows.take(firsts[:: -(-len(firsts) // MOST_RANKED)])
    middle = np.median(data.time[data.event])
    order = np.argsort(-model.survival(rows, [middle], warn=False)[:, 0], kind="stable")
    chosen = order[np.round(np.array([0.5, 0.9, 0.1]) * (len(order) - 1)).astype(int)]
    held_still = " Their values are held fixed over time." * (data.original.entry is not None)
    other = "For another subject, use survopt predict --plot."
    if model.states is None:
        labels = ["median risk", "90th percentile", "10th percentile"]
        if isinstance(rows, BlockData):
            groups = (rows.layout.titles[k] for k in rows.X.row_blocks[chosen])
            labels = [f"{label}, {group}" for label, group in zip(labels, groups, strict=True)]
        yield figure(
            partial(plot_survival, model, rows.take(chosen), labels=labels, unit=unit),
            "The predicted curve of the subject with the median risk, beside those at a low and a "
            f"high risk. The risk is that of the event by time {middle:.3g}.{held_still} {other}",
        )
        return
    start = "" if data.layout.kind == "cause" else f", from the state {data.layout.start} at time 0"
    yield figure(
        partial(plot_states, model, rows.take(chosen[:1]), unit=unit),
        f"The chance of each state for the subject with the median risk{start}. The height of a "
        f"band is the chance of being in its state at that time.{held_still} {other}",
    )
    yield figure(
        partial(plot_states, model, rows, unit=unit),
        f"The same, averaged over {counted(rows.n_rows, 'subject')} of the cohort.",
    )
