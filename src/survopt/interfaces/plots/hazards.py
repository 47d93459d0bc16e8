"""The check of proportional hazards."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.analysis.inference.hazards import HazardsCheck
from survopt.base.errors import ParameterError, unknown_name
from survopt.interfaces.plots.canvas import COLOURS, GREY, LITERAL, axes, expect, short, time_label
from survopt.interfaces.presentation.wording import p_clause

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARGIN = 0.25  # above and below the trend's band, as a share of its range
MOST_VECTOR_POINTS = 2_000  # beyond this the residuals are pixels, to keep an SVG or PDF small


def least_proportional(check: HazardsCheck) -> list[str]:
    """The columns of the check, by rising p-value."""
    return [check.names[k] for k in np.argsort(check.p_value[:-1], kind="stable")]


def plot_hazards(
    check: HazardsCheck,
    ax: "Axes | None" = None,
    *,
    column: str | None = None,
    unit: str | None = None,
) -> "Axes":
    """Draw one column's coefficient over time: its scaled Schoenfeld residuals and their trend.

    Under proportional hazards the trend is level, at the dashed line of the fitted coefficient.
    The axis is scaled to the trend and its 95% band, so many residuals lie beyond it.

    Args:
        check: From `check_hazards`.
        ax: Where to draw; by default a new figure.
        column: By default the one with the least p-value.
        unit: The unit of time.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> ax = so.plots.plot_hazards(so.check_hazards(problem, so.solve(problem)))
    """
    expect(check, HazardsCheck, "the result of check_hazards")
    names = least_proportional(check)
    if (column := names[0] if column is None else column) not in names:
        raise ParameterError(unknown_name("column in the check", column, names))
    k, ax = check.names.index(column), axes(ax)
    many = len(check.clock) > MOST_VECTOR_POINTS
    ax.plot(check.clock, check.effects[:, k], ".", color=GREY, markersize=3, rasterized=many)
    clock, trend, lower, upper = check.trend(k)
    ax.fill_between(clock, lower, upper, color=COLOURS[0], alpha=0.2, linewidth=0, zorder=3)
    ax.plot(clock, trend, color=COLOURS[0], zorder=4)
    ax.axhline(check.coef[k], color="black", linestyle="--", linewidth=0.9, zorder=4)
    # The residuals scatter far more widely than their trend, and would flatten it.
    low, high = min(lower.min(), check.coef[k]), max(upper.max(), check.coef[k])
    if np.isfinite(high - low) and high > low:
        ax.set_ylim(low - MARGIN * (high - low), high + MARGIN * (high - low))
    even = np.linspace(check.clock[0], check.clock[-1], 6)
    ticks = np.unique(np.searchsorted(check.clock, even).clip(max=len(check.clock) - 1))
    ax.set_xticks(
        check.clock[ticks],
        [f"{time:,.0f}" if time >= 100 else f"{time:.2g}" for time in check.times[ticks]],
    )
    ax.set_xlabel(f"{time_label(unit)}, on the Kaplan-Meier scale", **LITERAL)
    ax.set_ylabel("coefficient at that time")
    test = p_clause(check.p_value[k]) if np.isfinite(check.p_value[k]) else "no test"
    ax.set_title(f"{short(column)}: {test}", fontsize="medium", **LITERAL)
    return ax
