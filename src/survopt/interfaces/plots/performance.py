"""How well a risk score tells rows apart. Give these plots rows that the fit has not seen."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from survopt import metrics
from survopt.base.arrays import Bools, Floats
from survopt.base.errors import UnsupportedError
from survopt.data import SurvivalData, make_strata
from survopt.data.checks import as_labels, as_vector
from survopt.interfaces.plots.canvas import COLOURS, GREY, axes, expect, short
from survopt.metrics.outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_risk_groups(
    data: SurvivalData, risk: ArrayLike, ax: "Axes | None" = None, *, groups: Any = 2
) -> "Axes":
    """Draw the Kaplan-Meier curve of each risk group, with the log-rank test.

    The test is within the data's strata. Both it and the curves use weights and entry times.

    Args:
        data: The rows.
        risk: Their scores, from `Model.risk` or `out_of_fold`. Higher means an earlier event.
        ax: Where to draw; by default a new figure.
        groups: How many groups to cut at quantiles of `risk`, or a label for each row.
    """
    expect(data, SurvivalData, "SurvivalData and a risk score for each row")
    risk = as_vector(risk, "risk", data.n_rows)
    by_quantile = isinstance(groups, Integral)
    labels = make_strata(risk, quantiles=groups) if by_quantile else groups
    levels, codes = np.unique(as_labels(labels, "groups", data.n_rows), return_inverse=True)
    names = _group_names(len(levels)) if by_quantile else [short(level) for level in levels]

    ax = axes(ax)
    lines, texts = [], []
    for place, k in enumerate(np.argsort(np.bincount(codes, risk) / np.bincount(codes))):
        rows, colour = codes == k, COLOURS[place % len(COLOURS)]
        times, survival, censored = _curve(data.take(rows))
        lines += ax.step(np.append(0, times), np.append(1, survival), where="post", color=colour)
        if np.count_nonzero(censored) <= 200:  # more marks than that only thicken the line
            ax.plot(times[censored], survival[censored], "|", color=colour, markersize=5)
        texts.append(f"{names[k]}: {rows.sum():,} rows, {data.event[rows].sum():,} events")
    for text in ax.legend(lines, texts, fontsize="small", frameon=False).get_texts():
        text.set(parse_math=False, usetex=False)
    title = "All rows are in one group"
    if len(levels) > 1:
        test = metrics.log_rank(
            data.time, data.event, codes, weights=data.weights, strata=data.strata, entry=data.entry
        )
        p = "< 1e-16" if test.p_value < 1e-16 else f"= {test.p_value:.2g}"
        title = f"Log-rank statistic {test.statistic:.2f} on {test.df} df, p {p}"
    ax.set_title(title, fontsize="medium")
    ax.set(xlabel="time", ylabel="survival", xlim=(0, None), ylim=(0, 1.03))
    return ax


def _group_names(count: int) -> list[str]:
    words = {1: ["all"], 2: ["low risk", "high risk"], 3: ["low risk", "middle", "high risk"]}
    return words.get(count) or [f"risk group {k + 1}" for k in range(count)]


def _curve(data: SurvivalData) -> tuple[Floats, Floats, Bools]:
    """The distinct times, the estimate at each, and which of them have a censoring."""
    outcome = Outcome.of(data)
    curve = outcome.curve
    at_risk = outcome.at_risk(curve.times, data.weights)
    hazard = np.divide(curve.events, at_risk, out=np.zeros(len(at_risk)), where=curve.events > 0)
    return curve.times, np.cumprod(np.maximum(1 - hazard, 0.0)), curve.censored > 0


def plot_auc(
    data: SurvivalData,
    risk: ArrayLike,
    ax: "Axes | None" = None,
    *,
    times: ArrayLike | None = None,
    method: Any = "ipcw",
    label: str | None = None,
) -> "Axes":
    """Draw the AUC of a risk score against time.

    Args:
        data: The rows. Their weights and strata are used; delayed entry is refused.
        risk: Their scores, from `Model.risk` or `out_of_fold`. Higher means an earlier event.
        ax: Where to draw; by default a new figure.
        times: By default, up to 40 event times between their 10th and 90th percentiles.
        method: As in `metrics.auc`.
        label: The curve's name in a legend, to compare several on one Axes.
    """
    expect(data, SurvivalData, "SurvivalData and a risk score for each row")
    if data.entry is not None:
        raise UnsupportedError("The AUC does not take delayed entry. Use metrics.concordance.")
    at = auc_times(data) if times is None else np.sort(as_vector(np.atleast_1d(times), "times"))
    values = metrics.auc(
        data.time, data.event, risk, at, method, weights=data.weights, strata=data.strata
    )
    ax = axes(ax)
    drawn = sum(line.get_gid() == "auc" for line in ax.lines)
    if not drawn:
        ax.axhline(0.5, color=GREY, linestyle="--", linewidth=0.9)
    ax.plot(at, values, color=COLOURS[drawn % len(COLOURS)], marker=".", label=label, gid="auc")
    lowest = np.nanmin(np.concatenate([[0.45], *(line.get_ydata() for line in ax.lines)]))
    ax.set(xlabel="time", ylabel="AUC", ylim=(lowest - 0.05, 1.02))
    if label is not None:
        for text in ax.legend(fontsize="small", frameon=False).get_texts():
            text.set(parse_math=False, usetex=False)
    return ax


def auc_times(data: SurvivalData) -> Floats:
    """Event times that have enough events before them, and rows after them, for an AUC."""
    used = data.weights > 0
    events = data.time[used & data.event]
    times: Floats = np.unique(np.quantile(events, np.linspace(0.1, 0.9, 40), method="lower"))
    return times[: np.searchsorted(times, data.time[used].max())]
