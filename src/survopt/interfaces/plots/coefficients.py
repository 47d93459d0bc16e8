"""Coefficients with their intervals."""

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from survopt.analysis.inference.infer import Inference
from survopt.analysis.inference.stability import StabilitySelection
from survopt.analysis.inference.standard_errors import Summary
from survopt.base.arrays import Ints
from survopt.base.errors import ParameterError
from survopt.interfaces.plots.canvas import (
    COLOURS,
    GREY,
    LITERAL,
    axes,
    count_to_show,
    expect,
    ratio_axis,
    short,
)
from survopt.interfaces.presentation.effects import EffectTable, contrasts, two_values
from survopt.losses.components import Description
from survopt.problem import Problem
from survopt.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def largest_first(fit: Solution) -> Ints:
    """The non-zero columns, by the size of their standardised coefficients."""
    order = np.argsort(-np.abs(fit.coef * fit.problem.deviation), kind="stable")
    return order[: np.count_nonzero(fit.coef)]


def _per(problem: Problem, columns: Ints) -> str:
    binary = [two_values(problem.data, k) is not None for k in columns]
    if all(binary):
        return ""
    return " per standard deviation" + (" unless binary" if any(binary) else "")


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
        standardized: Whether to draw the coefficients per standard deviation, or per unit of X.
            If so, that of a binary column is for one of its values against the other.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> ax = so.plots.plot_coefficients(so.solve(problem))
    """
    expect(fit, Solution, "a fit, with its intervals as summary=")
    expect(summary, Summary | None, "the result of summarize as summary=")
    if summary is not None and not np.array_equal(summary.coef, fit.coef):
        raise ParameterError("The summary is that of another fit. Call summarize on this one.")
    count = np.count_nonzero(fit.coef)
    shown = largest_first(fit)[: count_to_show(most, "most")]
    scale = contrasts(fit.problem, shown) if standardized else np.ones(len(shown))
    rows = np.arange(len(shown))

    ax = axes(ax)
    ax.axvline(0, color="black", linewidth=0.6)
    if summary is not None:
        ends = (summary.lower[shown] * scale, summary.upper[shown] * scale)
        ax.hlines(rows, *ends, color=COLOURS[0], linewidth=1.4)
    ax.plot(fit.coef[shown] * scale, rows, "o", color=COLOURS[0])
    _name_rows(ax, [short(fit.problem.data.column_labels[k]) for k in shown])
    per = _per(fit.problem, shown) if standardized else ""
    ax.set_xlabel(f"coefficient{per}\n(positive: {Description.of(fit.problem.loss).meaning})")
    if count == 0:
        ax.set_title("Every coefficient is zero", fontsize="medium")
    elif count > len(shown):
        ax.set_title(f"The {len(shown)} largest of {count:,} non-zero", fontsize="medium")
    return ax


def _name_rows(ax: "Axes", names: list[str]) -> None:
    ax.set_yticks(range(len(names)), names, **LITERAL)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)


def plot_ratios(
    fit: Solution,
    ax: "Axes | None" = None,
    *,
    effects: Summary | Inference | None = None,
    most: int = 20,
) -> "Axes":
    """Draw a forest plot: hazard or time ratios on a log axis, or else coefficients.

    The terms are ranked as wholes, strongest first. A factor has a row for each level, and a spline
    has one row, which compares the upper with the lower quartile of its covariate. A binary
    covariate's ratio is that of its two values, and any other's is per standard deviation.

    Args:
        fit: From `solve`.
        ax: Where to draw; by default a new figure.
        effects: From `summarize` or `infer`, whose estimates and intervals are then drawn.
        most: How many rows to draw at most; by default 20.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> fit = so.solve(problem)
        >>> ax = so.plots.plot_ratios(fit, effects=so.summarize(problem, fit))
    """
    expect(fit, Solution, "a fit, with its intervals as effects=")
    expect(effects, Summary | Inference | None, "the result of summarize or infer as effects=")
    return draw_ratios(EffectTable(fit, effects), ax, most)


def draw_ratios(table: EffectTable, ax: "Axes | None", most: int) -> "Axes":
    """The forest plot of `plot_ratios`."""
    contrasts_by_term = (contrast for term in table.terms for contrast in table.contrasts_of(term))
    shown = list(islice(contrasts_by_term, count_to_show(most, "most")))
    estimate, lower, upper = table.on_scale(np.reshape([each.values for each in shown], (-1, 3)).T)
    ax, rows = axes(ax), np.arange(len(shown))
    if table.ratio:
        estimate, lower, upper = np.clip([estimate, lower, upper], 1e-4, 1e4)
        ratio_axis(ax, np.concatenate([[1], estimate, lower, upper]))
    ax.axvline(1 if table.ratio else 0, color="black", linewidth=0.6)
    ax.hlines(rows, lower, upper, color=COLOURS[0], linewidth=1.4)
    ax.plot(estimate, rows, "s", color=COLOURS[0], markersize=5)
    _name_rows(ax, [short(each.label) for each in shown])
    per_deviation = [each.against.startswith("per") for each in shown]
    per = "per standard deviation" + " where linear" * (not all(per_deviation))
    ax.set_xlabel(f"{table.measure}\n{per}" if any(per_deviation) else table.measure)
    total = table.n_contrasts
    if not total:
        ax.set_title("Every coefficient is zero", fontsize="medium")
    elif total > most:
        ax.set_title(f"The {len(shown)} strongest of {total:,}", fontsize="medium")
    return ax


def plot_stability(
    selection: StabilitySelection, ax: "Axes | None" = None, *, most: int = 20
) -> "Axes":
    """Draw how often each column was selected, with the threshold that makes it stable.

    Args:
        selection: From `stability_selection`.
        ax: Where to draw; by default a new figure.
        most: How many columns to draw at most.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> ax = so.plots.plot_stability(so.stability_selection(problem, seed=0))
    """
    expect(selection, StabilitySelection, "the result of stability_selection")
    shown = np.argsort(-selection.frequencies, kind="stable")[: count_to_show(most, "most")]
    ax = axes(ax)
    colours = np.where(selection.selected[shown], COLOURS[0], GREY)
    ax.barh(np.arange(len(shown)), selection.frequencies[shown], 0.6, color=colours)
    ax.axvline(selection.threshold, color="black", linestyle="--", linewidth=0.9)
    names = [selection.feature_names[k] for k in shown]
    _name_rows(ax, [short(selection.labels.get(name, name)) for name in names])
    ax.set(xlim=(0, 1), xlabel="share of the half-samples that select it")
    return ax
