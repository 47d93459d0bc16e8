"""Coefficient paths."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import isotonic_regression

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.base.extras import require
from survopt.interfaces.plots.canvas import (
    COLOURS,
    GREY,
    LITERAL,
    alpha_axis,
    axes,
    count_to_show,
    expect,
    short,
)
from survopt.solving.paths.exact import ExactPath
from survopt.solving.paths.path import Path
from survopt.solving.paths.threshold_descent import DescentPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_VECTOR_POINTS = 20_000  # beyond this the grey lines are pixels, to keep an SVG or PDF small


def plot_path(
    path: Path | ExactPath | DescentPath,
    ax: "Axes | None" = None,
    *,
    x: Literal["alpha", "l1"] = "alpha",
    labels: int = 7,
    mark: float | None = None,
    standardized: bool = True,
) -> "Axes":
    """Draw each coefficient along a path. Columns that stay at zero are left out.

    Args:
        path: From `path`, `exact_path` or `threshold_descent`, or a cross-validation's `path`.
        ax: Where to draw; by default a new figure.
        x: Against "alpha", or against the "l1" norm of the coefficients that the penalty sees.
        labels: How many columns to colour and name: the largest at `mark`, or over the path.
        mark: An alpha at which to draw a vertical line.
        standardized: Whether to draw the standardised coefficients, or those in the units of X.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> ax = so.plots.plot_path(so.path(problem, n_alphas=10), mark=0.1)
    """
    expect(path, Path | ExactPath | DescentPath, "a path")
    if x not in ("alpha", "l1"):
        raise ParameterError(f'x must be "alpha" or "l1", not {x!r}.')
    order = np.argsort(-path.alphas, kind="stable")
    order = order[np.isfinite(path.coefs[order]).all(axis=1)]
    if not len(order):
        raise ParameterError("Every fit of the path failed, so there is nothing to draw.")
    alphas, scaled = path.alphas[order], path.coefs[order] * path.problem.deviation
    along = alphas if x == "alpha" else np.abs(path.standardized_coefs[order]).sum(axis=1)
    size = np.abs(scaled).sum(axis=0)
    at_mark = size if mark is None else np.abs(scaled[np.argmin(np.abs(alphas - mark))])
    active = np.lexsort((-size, -at_mark))[: np.count_nonzero(size)]
    if mark is not None and x == "l1":
        mark = float(np.interp(mark, alphas[::-1], along[::-1]))
    values = (scaled if standardized else path.coefs[order])[:, active]
    if x == "alpha" and isinstance(path, ExactPath) and len(alphas) > 1:
        along, values = _between_knots(alphas, values, path.stepwise)

    ax = axes(ax)
    ax.plot([along.min(), along.max()], [0, 0], color="black", linewidth=0.6)
    named = [path.problem.data.column_labels[k] for k in active[: count_to_show(labels, "labels")]]
    _draw_unnamed(ax, along, values[:, len(named) :])
    marker = "o" if len(along) == 1 else ""
    for k in range(len(named)):
        colour = COLOURS[k % len(COLOURS)]
        ax.plot(along, values[:, k], color=colour, linewidth=1.6, marker=marker)
    if mark is not None:
        ax.axvline(mark, color="black", linestyle="--", linewidth=0.9)
    if x == "alpha":
        alpha_axis(ax, alphas)
    else:
        seen = "standardised coefficients" if path.problem.standardize else "coefficients"
        ax.set_xlabel(f"L1 norm of the {seen}")
    ax.set_xmargin(0)
    ax.autoscale_view()
    ax.set_ylabel("standardised coefficient" if standardized else "coefficient")
    _name_ends(ax, named, values[-1, : len(named)])
    return ax


def _between_knots(alphas: Floats, values: Floats, stepwise: bool) -> tuple[Floats, Floats]:
    """Corners for steps; for straight pieces, enough points to bend them on a log axis."""
    if stepwise:
        return np.repeat(alphas, 2)[:-1], np.repeat(values, 2, axis=0)[1:]
    fine = np.union1d(alphas, np.geomspace(alphas[0], alphas[-1] or alphas[-2] / 100, 200))[::-1]
    return fine, make_interp_spline(alphas[::-1], values[::-1], k=1)(fine)


def _draw_unnamed(ax: "Axes", along: Floats, values: Floats) -> None:
    if values.size:
        lines = require("matplotlib.collections", "plot").LineCollection(
            list(np.stack(np.broadcast_arrays(along, values.T), axis=-1)),
            colors=GREY,
            linewidths=0.6,
            alpha=0.6,
            rasterized=values.size > MOST_VECTOR_POINTS,
        )
        ax.add_collection(lines)


def _name_ends(ax: "Axes", names: list[str], ends: Floats) -> None:
    """Names in the right margin, each as near its line's end as its neighbours allow."""
    if not names:
        return
    low, high = ax.get_ylim()
    heights, order = (ends - low) / (high - low), np.argsort(ends)
    steps = np.arange(len(names)) * min(0.055, 1 / len(names))
    spread = np.clip(isotonic_regression(heights[order] - steps).x, 0, 1 - steps[-1]) + steps
    for k, height in zip(order, spread, strict=True):
        colour = COLOURS[k % len(COLOURS)]
        ax.annotate(
            short(names[k]),
            (1, heights[k]),
            (1.035, height),
            xycoords="axes fraction",
            color=colour,
            fontsize="small",
            va="center",
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.5, "relpos": (0, 0.5)},
            **LITERAL,
        )
