"""The cross-validation curve."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.analysis.tuning.curves import CrossValidation, ScoreCurve
from survopt.interfaces.plots.canvas import COLOURS, GREY, alpha_axis, axes, expect

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_cross_validation(cv: CrossValidation, ax: "Axes | None" = None) -> "Axes":
    """Draw the held-out score against alpha, within a band of one standard error.

    Lines mark the best alpha and the largest within a standard error of it. The top axis counts
    the non-zero coefficients. Where several mixes or blends were tried, the others are grey.
    Scores far worse than that of the largest alpha run off the plot.

    Args:
        cv: From `cross_validate`, or an estimator's `cv_`.
        ax: Where to draw; by default a new figure.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> ax = so.plots.plot_cross_validation(so.cross_validate(problem, n_alphas=10, seed=0))
    """
    expect(cv, CrossValidation, "the result of cross_validate")
    ax = axes(ax)
    others = [c for c in cv.curves if _setting(c) != _setting(cv)]
    for curve in others:
        ax.plot(curve.alphas, curve.scores, color=GREY, linewidth=0.8)
    band = (cv.scores - cv.errors, cv.scores + cv.errors)
    ax.fill_between(cv.alphas, *band, color=COLOURS[0], alpha=0.15, linewidth=0)
    ax.plot(cv.alphas, cv.scores, color=COLOURS[0], marker=".", markersize=4)
    for label, k, style in (("best", cv.index, "--"), ("within 1 SE", cv.index_1se, ":")):
        text = f"{label}: alpha {cv.alphas[k]:.3g}, {cv.n_nonzero[k]} non-zero"
        ax.axvline(cv.alphas[k], color="black", linestyle=style, linewidth=0.9, label=text)
    alpha_axis(ax, np.concatenate([cv.alphas, *(curve.alphas for curve in others)]))
    _focus(ax, cv)
    better = "higher" if cv.greater_is_better else "lower"
    ax.set_ylabel(f"{cv.label}\n({better} is better)")
    ax.legend(
        fontsize="small", frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.15)
    )
    ticks = np.unique(np.linspace(0, len(cv.alphas) - 1, 8).round().astype(int))
    top = ax.secondary_xaxis("top")
    top.set_xticks(cv.alphas[ticks], [str(count) for count in cv.n_nonzero[ticks]])
    top.minorticks_off()
    top.set_xlabel("non-zero coefficients")
    return ax


def _setting(curve: ScoreCurve) -> tuple[object, ...]:
    return curve.penalty, curve.gamma


def _focus(ax: "Axes", cv: CrossValidation) -> None:
    """Cut off scores far worse than the first: overfitted ones would flatten the dip."""
    best, error = cv.scores[cv.index], cv.errors[cv.index]
    gain = np.fmax(abs(cv.scores[0] - best), 2 * error)
    if gain > 0 and np.nanmax(np.abs(cv.scores - best)) > 8 * gain:
        worse = -gain if cv.greater_is_better else gain
        low, high = sorted([best - worse, best + 5 * worse])
        ax.set_ylim(low, high)
