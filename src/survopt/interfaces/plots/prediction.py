"""Predicted curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.prediction.model import Model
from survopt.base.arrays import Floats, MatrixLike
from survopt.base.errors import ParameterError, warn
from survopt.data import SurvivalData
from survopt.data.tables import NewRows
from survopt.interfaces.plots.canvas import (
    COLOURS,
    LITERAL,
    axes,
    expect,
    legend,
    short,
    time_label,
)
from survopt.interfaces.presentation.wording import unit_of_time
from survopt.metrics.outcome import as_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = len(COLOURS)

QUANTITY = {
    None: "predicted survival",
    "incidence": "predicted cumulative incidence",
    "cause-specific": "cause-specific survival\n(one minus this is not a risk)",
}


def plot_survival(
    model: Model,
    X: MatrixLike | SurvivalData | NewRows,
    ax: "Axes | None" = None,
    *,
    times: ArrayLike | None = None,
    labels: Sequence[object] | None = None,
    level: float = 0.95,
    unit: str | None = None,
) -> "Axes":
    """Draw the predicted curve of each row; under `FineGray`, the incidence.

    The first row gets a pointwise band, if the model has `survival_interval`.

    Args:
        model: The model.
        X: Up to seven rows, in any form that `model.survival` takes.
        ax: Where to draw; by default a new figure.
        times: Where to evaluate the curves; by default over the training follow-up.
        labels: A name for each row.
        level: The band's confidence level.
        unit: The unit of time; by default the table's, if it is known.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 12, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> model = so.Model(problem, so.solve(problem))
        >>> ax = so.plots.plot_survival(model, data.X[:2], labels=["first", "second"])
    """
    expect(model, Model, "a Model and the rows to predict for")
    at = curve_times(model) if times is None else np.sort(as_times(times))
    curves = model.survival(X, at, warn=times is not None)
    if len(curves) > MOST_CURVES:
        warn(f"The plot has the first {MOST_CURVES} of {len(curves):,} curves.")
    if labels is not None and len(labels) != len(curves):
        raise ParameterError(f"There are {len(labels)} labels for {len(curves)} rows.")
    names = [f"row {k + 1}" for k in range(len(curves))] if labels is None else labels
    rising, unit = (
        model.competing == "incidence",
        unit_of_time(model.schema, unit or model.time_unit),
    )
    heights = 1 - curves if rising else curves
    ax = draw_curves(axes(ax), at, heights, names, QUANTITY[model.competing], unit, rising)
    if model.covariance is not None:
        lower, upper = model.survival_interval(X, at, level=level, warn=False)
        ax.fill_between(at, lower[0], upper[0], step="post", color=COLOURS[0], alpha=0.15, lw=0)
    return ax


def curve_times(model: Model) -> Floats:
    """A fine grid over the training follow-up."""
    if model.follow_up is None:
        raise ParameterError("This model's file does not record its follow-up. Give the times.")
    return np.linspace(0, model.follow_up, 500)


def draw_curves(
    ax: "Axes",
    times: Floats,
    curves: Floats,
    names: Sequence[object],
    quantity: str,
    unit: str | None,
    rising: bool,
) -> "Axes":
    lines = [
        ax.step(times, curve, where="post", color=colour)[0]
        for curve, colour in zip(curves, COLOURS, strict=False)
    ]
    ax.set(xlim=(0, None), ylim=(0, None if rising else 1.03), ylabel=quantity)
    ax.set_xlabel(time_label(unit), **LITERAL)
    legend(ax, lines, [short(name) for name in names[: len(lines)]])
    return ax
