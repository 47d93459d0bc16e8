"""The comparison of backends."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.interfaces.plots.canvas import COLOURS, LITERAL, axes, expect, short
from survopt.solving.cross_check import CrossCheck

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "agree": "The objectives agree",
    "non-unique": "The objectives agree; the solution is not unique",
    "disagree": "The objectives disagree",
    "inconclusive": "Inconclusive: not every fit is certified",
}


def plot_cross_check(check: CrossCheck, ax: "Axes | None" = None) -> "Axes":
    """Draw each backend's time, with its duality gap. One that falls short has another colour.

    Args:
        check: From `cross_check`.
        ax: Where to draw; by default a new figure.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> ax = so.plots.plot_cross_check(so.cross_check(problem, ["native", "osqp"]))
    """
    expect(check, CrossCheck, "the result of cross_check")
    fits = sorted(check.solutions.items(), key=lambda item: item[1].seconds)
    ax = axes(ax)
    for row, (name, fit) in enumerate(fits):
        off = name in check.outliers or name in check.uncertified
        ax.plot(fit.seconds, row, "X" if off else "o", color=COLOURS[off], markersize=8)
        text = f"gap {fit.gap:.0e}" if fit.status.settled else str(fit.status)
        if name in check.outliers and np.isfinite(check.excess[name]):
            text += f", {check.excess[name]:.0e} above the best"
        ax.annotate(
            text,
            (1.02, row),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize="small",
            color=COLOURS[1] if off else "black",
        )
    ax.set_yticks(range(len(fits)), [short(name) for name, _ in fits], **LITERAL)
    ax.set(xscale="log", xlabel="seconds", ylim=(len(fits) - 0.4, -0.6))
    ax.set_xlim(fits[0][1].seconds / 3, fits[-1][1].seconds * 4)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)
    alone = len(fits) == 1 and check.agree
    ax.set_title("One backend ran" if alone else _TITLES[check.verdict], fontsize="medium")
    return ax
