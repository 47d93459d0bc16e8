"""The range of each coefficient over all the minimisers."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError
from survopt.interfaces.plots.canvas import (
    COLOURS,
    LITERAL,
    axes,
    count_to_show,
    expect,
    legend,
    short,
)
from survopt.solving.selection.result import SolutionSet
from survopt.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ENDLESS = 1.25  # an infinite end is an arrow at this multiple of the furthest finite one


def plot_solution_set(
    found: SolutionSet,
    ax: "Axes | None" = None,
    *,
    fit: Solution | None = None,
    most: int = 20,
    standardized: bool = True,
) -> "Axes":
    """Draw each coefficient's range over all the minimisers, coloured by how often it is selected.

    Covariates that are never selected are left out. An arrow marks an infinite end.

    Args:
        found: From `solution_set`.
        ax: Where to draw; by default a new figure.
        fit: One fit of the same problem, such as the canonical one, to mark with dots.
        most: How many covariates to draw at most; by default 20. The largest are drawn, and at
            least half of the places go to those with a range, if there are so many.
        standardized: Whether to draw the coefficients per standard deviation (the default), or per
            unit of X.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> wpbc = so.datasets.load_wpbc(clinical=True)
        >>> data = so.SurvivalData(wpbc.X[:, [30, 31, 31]], wpbc.time, wpbc.event)
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.01))
        >>> ax = so.plots.plot_solution_set(so.solution_set(problem))
    """
    expect(found, SolutionSet, "the result of solution_set")
    expect(fit, Solution | None, "a fit as fit=")
    if found.message:
        raise ParameterError(f"There are no ranges to draw, because {found.message}.")
    if fit is not None and len(fit.coef) != len(found.lower):
        raise ParameterError("The fit has other columns than the solution set.")
    shown = _chosen(found, count_to_show(most, "most"))
    count = np.count_nonzero(found.selected != "never")
    scale = found.problem.deviation[shown] if standardized else np.ones(len(shown))
    ends, rows = np.array([found.lower[shown], found.upper[shown]]) * scale, np.arange(len(shown))
    dots = np.zeros(0) if fit is None else fit.coef[shown] * scale
    edge = ENDLESS * (_largest_finite(np.append(ends, dots)) or 1.0)

    ax = axes(ax)
    ax.axvline(0, color="black", linewidth=0.6)
    for word, colour in zip(("always", "sometimes"), COLOURS, strict=False):
        if (own := found.selected[shown] == word).any():
            drawn, label = ends[:, own].clip(-edge, edge), f"{word} selected"
            ax.hlines(rows[own], *drawn, color=colour, linewidth=4, label=label)
            for side, arrow in enumerate("<>"):
                endless = np.isinf(ends[side, own])
                for marker, where in (("|", ~endless), (arrow, endless)):
                    places = drawn[side, where], rows[own][where]
                    ax.plot(*places, marker, color=colour, markersize=9, markeredgewidth=2)
    if fit is not None:
        label = "canonical fit" if fit.canonical else "this fit"
        ax.plot(dots, rows, "o", color="black", markersize=3.5, label=label)
    ax.set_yticks(rows, [short(found.problem.data.column_labels[k]) for k in shown], **LITERAL)
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.set_xlabel("coefficient" + " per standard deviation" * standardized)
    title = "The minimiser is unique" if found.unique else "Ranges over all the minimisers"
    ax.set_title(title + f" ({len(shown)} of {count:,})" * int(count > len(shown)), size="medium")
    if len(shown):
        legend(ax)
    return ax


def _largest_finite(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _chosen(found: SolutionSet, most: int) -> Ints:
    """The covariates to draw, largest first."""
    size = np.maximum(-found.lower, found.upper) * found.problem.deviation
    order = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    moves = (found.lower < found.upper)[order]
    reserved = moves & (moves.cumsum() <= (most + 1) // 2)
    return order[np.sort(np.argsort(~reserved, kind="stable")[:most])]
