"""Coefficients with their intervals."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.analysis.inference.standard_errors import Summary
from survopt.base.arrays import Ints
from survopt.base.errors import ParameterError
from survopt.interfaces.plots.canvas import COLOURS, LITERAL, axes, expect, short
from survopt.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def largest_first(fit: Solution) -> Ints:
    """The non-zero columns, by the size of their standardised coefficients."""
    order = np.argsort(-np.abs(fit.coef * fit.problem.deviation), kind="stable")
    return order[: np.count_nonzero(fit.coef)]


def plot_coefficients(
    fit: Solution,
    ax: "Axes | None" = None,
    *,
    summary: Summary | None = None,
    most: int = 20,
    standardized: bool = True,
) -> "Axes":
    """Draw the non-zero coefficients, the largest standardised one at the top.

    Args:
        fit: From `solve`.
        ax: Where to draw; by default a new figure.
        summary: From `summarize`, for the same fit. It adds the intervals.
        most: How many coefficients to draw at most.
        standardized: Whether to draw the standardised coefficients, or those in the units of X.
    """
    expect(fit, Solution, "a fit, with its intervals as summary=")
    expect(summary, Summary | None, "the result of summarize as summary=")
    if summary is not None and not np.array_equal(summary.coef, fit.coef):
        raise ParameterError("The summary is that of another fit. Call summarize on this one.")
    count = np.count_nonzero(fit.coef)
    shown = largest_first(fit)[: max(most, 0)]
    scale = fit.problem.deviation[shown] if standardized else 1.0
    rows = np.arange(len(shown))

    ax = axes(ax)
    ax.axvline(0, color="black", linewidth=0.6)
    if summary is not None:
        ends = (summary.lower[shown] * scale, summary.upper[shown] * scale)
        ax.hlines(rows, *ends, color=COLOURS[0], linewidth=1.4)
    ax.plot(fit.coef[shown] * scale, rows, "o", color=COLOURS[0])
    ax.set_yticks(rows, [short(fit.problem.data.feature_names[k]) for k in shown], **LITERAL)
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)
    meaning = "higher hazard" if fit.problem.loss.models == "hazard" else "longer survival"
    ax.set_xlabel(f"{'standardised ' if standardized else ''}coefficient (positive: {meaning})")
    if count == 0:
        ax.set_title("Every coefficient is zero", fontsize="medium")
    elif count > len(shown):
        ax.set_title(f"The {len(shown)} largest of {count:,} non-zero", fontsize="medium")
    return ax
