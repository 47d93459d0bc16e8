"""The effect of one covariate: a curve with its band, or a point for each level."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.analysis.inference.effect_curve import FEW_VALUES, EffectCurve
from survopt.interfaces.plots.canvas import COLOURS, GREY, LITERAL, axes, expect, ratio_axis, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An effect that diverges has limits whose exponentials overflow. They are drawn at this ratio.
LARGEST_RATIO = 1e6


def plot_effect(curve: EffectCurve, ax: "Axes | None" = None, *, ratio: bool = True) -> "Axes":
    """Draw the effect of a covariate against its own values, with pointwise intervals.

    Many values make a curve in a band. A few, or the levels of a factor, make points with bars.

    Args:
        curve: From `effect`.
        ax: Where to draw; by default a new figure.
        ratio: Whether to draw hazard or time ratios on a log axis, if the loss has them; by default
            True. Otherwise the axis is that of the linear predictor.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> table = so.datasets.load_wpbc(as_frame=True)
        >>> data = so.read_table(table, event_value="R", formula="ns(tsize, df=2)")
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> so.plots.plot_effect(so.effect(problem, so.solve(problem), "tsize")).get_ylabel()
        'hazard ratio against 2.5'
    """
    expect(curve, EffectCurve, "the result of effect")
    ax, as_ratio = axes(ax), ratio and curve.ratio is not None
    shown = np.array([curve.estimate, curve.lower, curve.upper])
    if as_ratio:
        shown = np.clip(curve.ratios, 1 / LARGEST_RATIO, LARGEST_RATIO)
    is_factor = curve.at.dtype.kind != "f"
    x = np.arange(len(curve.at), dtype=float) if is_factor else curve.at.astype(float)
    order = np.argsort(x, kind="stable")
    x, (estimate, lower, upper) = x[order], shown[:, order]
    if is_factor or len(x) <= FEW_VALUES:
        ax.plot(x, estimate, "o", color=COLOURS[0])
        ax.vlines(x, lower, upper, color=COLOURS[0], linewidth=1.2)
        ax.set_xticks(x, [short(v if is_factor else f"{v:g}") for v in curve.at[order]], **LITERAL)
        ax.margins(x=0.2)
    else:
        ax.plot(x, estimate, color=COLOURS[0])
        ax.fill_between(x, lower, upper, color=COLOURS[0], alpha=0.2, linewidth=0)
    ax.axhline(float(as_ratio), color=GREY, linestyle="--", linewidth=0.9, zorder=0)
    if as_ratio:
        ratio_axis(ax, np.append(shown, 1.0), "y")
    reference = short(curve.reference) if is_factor else f"{curve.reference:g}"
    ax.set_xlabel(short(curve.covariate), **LITERAL)
    ax.set_ylabel(f"{curve.ratio if as_ratio else 'effect'} against {reference}", **LITERAL)
    return ax
