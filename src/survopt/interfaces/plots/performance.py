"""How well a model predicts. Give these plots rows that the fit has not seen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from survopt import metrics
from survopt.analysis.validation.evaluation import Evaluation
from survopt.base.arrays import Floats
from survopt.base.counts import whole_number
from survopt.base.errors import ParameterError, UnsupportedError
from survopt.base.extras import require
from survopt.data import SurvivalData, make_strata
from survopt.data.checks import as_labels, as_vector
from survopt.interfaces.plots.canvas import (
    COLOURS,
    GREY,
    LITERAL,
    axes,
    expect,
    legend,
    short,
    time_label,
)
from survopt.interfaces.presentation import observed
from survopt.interfaces.presentation.wording import counted, has_competing, moment, unit_of_time
from survopt.metrics.group_test import compare_groups
from survopt.metrics.outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MARKS = 200  # of censoring; more only thicken the line


def plot_kaplan_meier(
    data: SurvivalData,
    ax: "Axes | None" = None,
    *,
    groups: ArrayLike | None = None,
    unit: str | None = None,
) -> "Axes":
    """Draw the Kaplan-Meier curve with its 95% band, and the numbers at risk beneath.

    With competing causes it draws the cumulative incidence, by Aalen and Johansen. With intervals
    it draws Turnbull's curve, which has no band and no test.

    Args:
        data: The rows. Their weights, entry times and subjects are used.
        ax: Where to draw; by default a new figure.
        groups: A label for each row, for a curve of each and a log-rank test within the strata.
        unit: The unit of time; by default the table's, if it is known.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> ax = so.plots.plot_kaplan_meier(data, groups=data.X[:, 0] > 0)
    """
    expect(data, SurvivalData, "SurvivalData")
    labels = np.full(data.n_rows, "all") if groups is None else groups
    levels, codes = np.unique(as_labels(labels, "groups", data.n_rows), return_inverse=True)
    return _draw_groups(axes(ax), data, codes, [short(level) for level in levels], unit)


def plot_risk_groups(
    data: SurvivalData,
    risk: ArrayLike,
    ax: "Axes | None" = None,
    *,
    groups: int | ArrayLike = 2,
    unit: str | None = None,
) -> "Axes":
    """Draw `plot_kaplan_meier` for groups of rising risk.

    Args:
        data: The rows.
        risk: Their scores, from `Model.risk` or `out_of_fold`. Higher means an earlier event.
        ax: Where to draw; by default a new figure.
        groups: How many groups to cut at quantiles of `risk`, or a label for each row.
        unit: The unit of time; by default the table's, if it is known.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> risk = so.Model(problem, so.solve(problem)).risk(data)
        >>> ax = so.plots.plot_risk_groups(data, risk, groups=3)
    """
    expect(data, SurvivalData, "SurvivalData and a risk score for each row")
    risk = as_vector(risk, "risk", data.n_rows)
    by_quantile = np.ndim(groups) == 0
    labels = make_strata(risk, quantiles=whole_number(groups, "groups")) if by_quantile else groups
    levels, codes = np.unique(as_labels(labels, "groups", data.n_rows), return_inverse=True)
    order = np.argsort(np.bincount(codes, risk) / np.bincount(codes))
    names = _group_names(len(levels)) if by_quantile else [short(levels[k]) for k in order]
    ax = _draw_groups(axes(ax), data, np.argsort(order)[codes], names, unit)
    if len(levels) == 1:
        ax.set_title("All rows are in one group", fontsize="medium")
    return ax


def _group_names(count: int) -> list[str]:
    words = {1: ["all"], 2: ["low risk", "high risk"], 3: ["low risk", "middle", "high risk"]}
    return words.get(count) or [f"risk group {k + 1}" for k in range(count)]


def _draw_groups(
    ax: "Axes", data: SurvivalData, codes: Any, names: Sequence[str], unit: str | None
) -> "Axes":
    whole, rising = Outcome.of(data), has_competing(data)
    groups = {k: whole.take((codes == k) & (data.weights > 0)) for k in range(len(names))}
    groups = {k: group for k, group in groups.items() if len(group.time)}
    lines, texts = [], []
    for k, group in groups.items():
        lines.append(_draw_curve(ax, group, COLOURS[k % len(COLOURS)], rising))
        size = counted(observed.count(group), "row" if data.subject is None else "subject")
        texts.append(f"{names[k]}: {size}, {counted(int(group.event.sum()), 'event')}")
    ax.set(xlim=(0, None), ylim=(0, ax.get_ylim()[1] * 1.25 if rising else 1.03))
    ax.set_ylabel("cumulative incidence" if rising else "survival")
    ax.set_xlabel(time_label(unit_of_time(data.schema, unit)), **LITERAL)
    legend(ax, lines, texts, loc="upper left" if rising else "best")
    _write_at_risk(ax, groups, names)
    if len(groups) > 1 and data.time_upper is None:
        test = compare_groups(whole, codes, not whole.rows_are_counts)
        kind = "Cause-specific log-rank" if rising else "Log-rank statistic"
        p = "< 1e-16" if test.p_value < 1e-16 else f"= {test.p_value:.2g}"
        title = f"{kind} {test.statistic:.2f} on {test.df} df, p {p}"
        ax.set_title(title if test.df else "The groups are never at risk together", size="medium")
    return ax


def _draw_curve(ax: "Axes", group: Outcome, colour: str, rising: bool) -> Any:
    def height(risk: Floats) -> Floats:
        return risk if rising else 1 - risk

    times, risk = observed.observed_risk(group)
    (line,) = ax.step(np.append(0, times), height(np.append(0, risk)), where="post", color=colour)
    if group.upper is not None:
        return line
    censored = group.time[~group.ended & ~observed.is_continued(group)]
    if len(marks := np.searchsorted(times, np.unique(censored))) <= MOST_MARKS:
        ax.plot(times[marks], height(risk[marks]), "|", color=colour, markersize=5)
    if group.event.any():
        at, *limits = observed.band(group)
        # Each limit holds until the next time, also where the next has none.
        edges = np.repeat(np.append(at, times[-1]), 2)[1:-1]
        lower, upper = (np.repeat(height(limit), 2) for limit in limits)
        ax.fill_between(edges, lower, upper, color=colour, alpha=0.15, linewidth=0)
    return line


def _write_at_risk(ax: "Axes", groups: dict[int, Outcome], names: Sequence[str]) -> None:
    locator = require("matplotlib.ticker", "plot").MaxNLocator(6, steps=[1, 2, 2.5, 5])
    end = ax.get_xlim()[1]
    ticks = np.array([tick for tick in locator.tick_values(0, end) if 0 <= tick <= end])
    ax.set_xticks(ticks)

    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        place: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
        }
        where = (shift, -44 - 12 * line)
        ax.annotate(text, (x, 0), where, fontsize="small", **place, **style, **LITERAL)

    margin = -8 - 2.6 * len(f"{max(map(observed.count, groups.values())):,}")
    write("at risk", 0, 0, margin, ha="right", weight="bold")
    for line, (k, group) in enumerate(groups.items(), len(groups) > 1):
        colour = COLOURS[k % len(COLOURS)]
        if len(groups) > 1:
            write(names[k], 0, line, margin, ha="right", color=colour)
        for at, number in zip(ticks, observed.numbers_at_risk(group, ticks), strict=True):
            write(f"{number:,}", at, line, ha="center", color=colour, gid="at-risk")


def plot_auc(
    data: SurvivalData,
    risk: ArrayLike,
    ax: "Axes | None" = None,
    *,
    times: ArrayLike | None = None,
    method: Literal["ipcw", "heagerty", "heagerty-km"] = "ipcw",
    label: str | None = None,
    unit: str | None = None,
) -> "Axes":
    """Draw the AUC of a risk score against time; for "ipcw", with a pointwise 95% band.

    Args:
        data: The rows. Their weights, strata and subjects are used.
        risk: Their scores, from `Model.risk` or `out_of_fold`. Higher means an earlier event.
        ax: Where to draw; by default a new figure.
        times: By default, up to 40 event times between their 10th and 90th percentiles.
        method: As in `metrics.auc`. Only "ipcw" takes delayed entry and competing causes.
        label: The curve's name in a legend, to compare several on one Axes.
        unit: The unit of time; by default the table's, if it is known.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> risk = so.Model(problem, so.solve(problem)).risk(data)
        >>> ax = so.plots.plot_auc(data, risk, label="lasso")
    """
    expect(data, SurvivalData, "SurvivalData and a risk score for each row")
    if data.time_upper is not None:
        raise UnsupportedError("The AUC does not take interval censoring. Use the concordance.")
    at = auc_times(data) if times is None else np.sort(as_vector(np.atleast_1d(times), "times"))
    given, limits = (data.time, data.event, risk, at), None
    if method == "ipcw":
        roles = ("weights", "strata", "entry", "competing", "subject", "timefix")
        values, _, *limits = metrics.auc_interval(*given, **{k: getattr(data, k) for k in roles})
    elif data.entry is not None or has_competing(data):
        raise UnsupportedError('Only method="ipcw" takes delayed entry and competing causes.')
    else:
        values = metrics.auc(*given, method, weights=data.weights, strata=data.strata)
    ax = axes(ax)
    drawn = sum(line.get_gid() == "auc" for line in ax.lines)
    colour, floor = COLOURS[drawn % len(COLOURS)], ax.get_ylim()[0] if drawn else 0.4
    if not drawn:
        ax.axhline(0.5, color=GREY, linestyle="--", linewidth=0.9)
    ax.plot(at, values, color=colour, marker=".", label=label, gid="auc")
    if limits:
        ax.fill_between(at, limits[0], limits[1], color=colour, alpha=0.15, linewidth=0)
    lowest = np.nanmin(np.append(limits[0] if limits else values, 1)) - 0.05
    ax.set(ylabel="AUC", ylim=(min(floor, lowest), 1.02))
    ax.set_xlabel(time_label(unit_of_time(data.schema, unit)), **LITERAL)
    if label is not None:
        legend(ax)
    return ax


def auc_times(data: SurvivalData) -> Floats:
    """Event times that have enough events before them, and rows after them, for an AUC."""
    used = data.weights > 0
    events = data.time[used & data.event]
    times: Floats = np.unique(np.quantile(events, np.linspace(0.1, 0.9, 40), method="lower"))
    return times[: np.searchsorted(times, data.time[used].max())]


def plot_calibration(
    evaluation: Evaluation | metrics.Calibration,
    ax: "Axes | None" = None,
    *,
    unit: str | None = None,
) -> "Axes":
    """Draw the observed risk, with its interval, against the predicted in groups of subjects.

    Args:
        evaluation: From `evaluate`, for a line at each of its times; or from `metrics.calibration`.
        ax: Where to draw; by default a new figure.
        unit: The unit of time.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> model = so.Model(problem, so.solve(problem))
        >>> new = so.datasets.simulate(200, 12, seed=1).data
        >>> ax = so.plots.plot_calibration(so.evaluate(model, new, times=[1.0]))
    """
    expect(evaluation, Evaluation | metrics.Calibration, "the result of evaluate")
    every = evaluation.calibration if isinstance(evaluation, Evaluation) else (evaluation,)
    if not (known := [groups for groups in every if np.isfinite(groups.observed).any()]):
        raise ParameterError(
            "There is no calibration to draw: the model predicts no risk for these data, or "
            "nobody is followed through its times."
        )
    ax = axes(ax)
    for k, groups in enumerate(known):
        colour, name = COLOURS[k % len(COLOURS)], f"by {moment(groups.at, unit)}"
        ax.plot(groups.expected, groups.observed, "o-", color=colour, lw=1, ms=4, label=name)
        ax.vlines(groups.expected, groups.lower, groups.upper, color=colour, lw=1, alpha=0.5)
    top = min(max(ax.get_xlim()[1], ax.get_ylim()[1]), 1.01)
    ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.9, zorder=0)
    ax.set(xlabel="predicted risk", ylabel="observed risk", xlim=(0, top), ylim=(0, top))
    legend(ax, loc="best")
    return ax
