"""The decision curve: net benefit against the threshold of treatment."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.base.errors import ParameterError
from survopt.interfaces.plots.canvas import COLOURS, GREY, LITERAL, axes, expect, legend
from survopt.interfaces.presentation.wording import moment
from survopt.metrics import DecisionCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Treating everyone falls without limit, so the axis is cut at these shares of the best benefit.
BOTTOM, TOP = -0.25, 1.1


def plot_decision_curve(
    curve: DecisionCurve, ax: "Axes | None" = None, *, unit: str | None = None
) -> "Axes":
    """Draw a model's net benefit beside those of treating everyone and nobody.

    The model is useful at the thresholds where its line lies above both others. The axis ends at
    the first threshold at which the model treats nobody.

    Args:
        curve: From `metrics.decision_curve`, or an entry of an `Evaluation`'s `net_benefit`.
        ax: Where to draw; by default a new figure.
        unit: The unit of time, for the label; by default none.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> time, event = [1, 2, 3, 4, 5], [1, 0, 1, 0, 0]
        >>> curve = so.metrics.decision_curve(time, event, [0.8, 0.6, 0.7, 0.5, 0.1], horizon=3)
        >>> so.plots.plot_decision_curve(curve, unit="years").get_ylabel()
        'net benefit by 3 years'
    """
    expect(curve, DecisionCurve, "the result of metrics.decision_curve")
    if np.isnan(curve.net_benefit).all():
        raise ParameterError("There is no decision curve to draw: its time is past the follow-up.")
    shown = np.argsort(curve.thresholds)[: max(np.count_nonzero(curve.treated) + 1, 2)]
    ax, thresholds = axes(ax), curve.thresholds[shown]
    ax.plot(thresholds, curve.net_benefit[shown], color=COLOURS[0], label="model", zorder=3)
    ax.plot(thresholds, curve.treat_all[shown], color=COLOURS[1], lw=1, label="treat all")
    ax.axhline(0, color=GREY, linestyle="--", linewidth=0.9, label="treat none")
    if (best := max(curve.net_benefit.max(), curve.treat_all.max())) > 0:
        ax.set_ylim(BOTTOM * best, TOP * best)
    ax.set_xlabel("threshold: the predicted risk at which to treat")
    ax.set_ylabel(f"net benefit by {moment(curve.at, unit)}", **LITERAL)
    legend(ax, loc="upper right")
    return ax
