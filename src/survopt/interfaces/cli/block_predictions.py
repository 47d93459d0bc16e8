"""What `survopt predict` gives for a model by group, cause or transition."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from survopt.analysis.prediction.blocks import read_grouped
from survopt.analysis.prediction.model import Model
from survopt.base.arrays import Floats
from survopt.base.errors import DataError, listing
from survopt.data.blocks.layout import block_title
from survopt.data.strata import level_name
from survopt.data.tables import NewRows
from survopt.interfaces.cli.terminal import Terminal


def with_groups(
    terminal: Terminal, model: Model, rows: NewRows, cells: list[str], missing: str
) -> NewRows:
    """The rows with their groups, which `cells` hold for the whole table, as their strata."""
    assert model.layout is not None
    groups = np.array(cells)
    known = groups[rows.complete] != ""
    if not known.all():
        count = f"{np.count_nonzero(~known):,} of {len(groups):,} rows have no group"
        if missing == "error" or not known.any():
            raise DataError(f"{count}, which the model needs. Fill it in.")
        terminal.note(f"{count}, and so no prediction.")
    names = ("X", "strata", "offset", "subject", "entry", "time", "cluster")
    parts = {k: v[known] for k in names if (v := getattr(rows, k)) is not None}
    rows = replace(rows, **parts, complete=rows.complete & (groups != ""))
    fitted = model.schema, model.named, model.layout, model.strata or ()
    return replace(rows, strata=read_grouped(rows, groups[rows.complete], None, *fitted).strata)


def risk_scores(model: Model, rows: NewRows) -> dict[str, Floats]:
    """One column, or one for each period, cause or transition."""
    risk = model.risk(rows)
    if model.layout is None or risk.ndim == 1:
        return {"risk": risk}
    return {model.layout.name_in("risk", k): scores for k, scores in enumerate(risk.T)}


def by_state(model: Model, rows: NewRows, times: list[float], start: Hashable) -> dict[str, Floats]:
    """The chance of each state at each time. For a cause, that is its cumulative incidence."""
    assert model.layout is not None
    chances = model.state_probabilities(rows, times, start)
    headings = [f"probability_{block_title(state)}" for state in model.states or ()]
    if model.layout.kind == "cause":
        headings = ["event_free", *(f"incidence_{title}" for title in model.layout.titles)]
    return {
        f"{heading}_{level_name(time)}": chances[:, k, state]
        for k, time in enumerate(times)
        for state, heading in enumerate(headings)
    }


def usual_times(terminal: Terminal, last: float) -> list[float]:
    """Round times within the follow-up, for want of --times."""
    times = [float(f"{share * last:.2g}") for share in (0.1, 0.25, 0.5)]
    terminal.note(f"There is no --times, so the curves are at {listing(map(level_name, times))}.")
    return times
