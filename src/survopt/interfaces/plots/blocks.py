"""Pictures of a model with blocks: effects over time, a heat map, and state probabilities."""

from collections.abc import Hashable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.inference.infer import Inference
from survopt.analysis.inference.sandwich import is_penalised
from survopt.analysis.inference.standard_errors import Summary, summarize
from survopt.analysis.prediction.blocks import moves_of
from survopt.analysis.prediction.model import Model
from survopt.analysis.prediction.new_rows import Predictors
from survopt.base.arrays import Bools, Floats, Ints, dense, floats
from survopt.base.errors import ParameterError, unknown_name, warn
from survopt.data.blocks import BlockData
from survopt.data.blocks.layout import SHARED, block_title
from survopt.interfaces.plots.canvas import (
    COLOURS,
    GREY,
    LITERAL,
    axes,
    count_to_show,
    expect,
    legend,
    ratio_axis,
    short,
    time_label,
)
from survopt.interfaces.plots.effect_curve import LARGEST_RATIO
from survopt.interfaces.plots.prediction import curve_times
from survopt.interfaces.presentation.wording import unit_of_time
from survopt.losses.components import Description
from survopt.metrics.outcome import as_times
from survopt.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELLED = 200  # cells of a heat map that have room for their numbers
DARK = 0.6  # the share of the colour scale from which a cell needs white text


def _with_blocks(fit: Solution, builder: str) -> BlockData:
    expect(fit, Solution, "a fit")
    if not isinstance(data := fit.problem.data, BlockData):
        raise ParameterError(f"This plot takes a fit to data from {builder}.")
    return data


def contrasts(fit: Solution) -> tuple[Floats, Bools]:
    """For each original column, its standard deviation, or if it is binary the distance between its
    values; and which are binary."""
    data = _with_blocks(fit, "by_group, by_period, by_cause or by_transition")
    steps = np.ones(data.original.n_features)
    steps[data.layout.columns], binary = fit.problem.deviation, np.zeros(len(steps), bool)
    for k in np.flatnonzero(fit.coef_matrix.any(axis=0)):
        if len(values := np.unique(dense(data.original.X[:, [k]]))) == 2:
            steps[k], binary[k] = np.ptp(values), True
    return steps, binary


def most_changing(fit: Solution) -> Ints:
    """The original columns that vary by block and have any effect, by the range of that effect."""
    layout = _with_blocks(fit, "by_period").layout
    effects = fit.coef_matrix * contrasts(fit)[0]
    varying = np.unique(layout.columns[(layout.blocks != SHARED) & (fit.coef != 0)])
    keys = -np.abs(effects).max(axis=0)[varying], -np.ptp(effects, axis=0)[varying]
    return varying[np.lexsort(keys)]


def plot_period_effects(
    fit: Solution,
    ax: "Axes | None" = None,
    *,
    column: str | int | None = None,
    effects: Summary | Inference | None = None,
    level: float = 0.95,
    unit: str | None = None,
) -> "Axes":
    """Draw the effect of one covariate over time, as a step for each period.

    An unpenalised fit gets Wald intervals. A penalised one gets none, since they would not have
    their stated coverage, unless `effects` comes from `infer`. The effect is per standard
    deviation, or for a binary covariate that of one value against the other.

    Args:
        fit: From `solve`, on data from `by_period`.
        ax: Where to draw; by default a new figure.
        column: The covariate, by name or position; by default the one whose effect changes most.
        effects: From `summarize` or `infer`, whose estimates and valid intervals are then drawn.
        level: The confidence level, if there are no `effects`; by default 0.95.
        unit: The unit of time; by default the table's, if it is known.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True).select([30, 31])
        >>> fit = so.solve(so.Problem(so.by_period(data, [12, 36]), so.losses.Cox()))
        >>> so.plots.plot_period_effects(fit, column="pnodes").get_title()
        'pnodes'
    """
    data = _with_blocks(fit, "by_period")
    if data.layout.kind != "period":
        raise ParameterError("This plot takes a fit by period. Use plot_block_effects.")
    expect(effects, Summary | Inference | None, "the result of summarize or infer as effects=")
    if effects is not None and effects.feature_names != data.feature_names:
        raise ParameterError("The effects are those of another fit. Take them from this one.")
    k = _position(fit, data.layout.covariates, column)
    if effects is None and not is_penalised(fit.problem):
        effects = summarize(fit.problem, fit, seed=0, level=level)
    values = [fit.coef]
    if isinstance(effects, Inference) or (effects is not None and effects.testable):
        values = [effects.estimate, effects.lower, effects.upper]
    steps, binary = contrasts(fit)
    shown = data.as_matrix(values)[..., k] * steps[k]
    if ratio := Description.of(fit.problem.loss).ratio:
        shown = np.exp(shown.clip(-np.log(LARGEST_RATIO), np.log(LARGEST_RATIO)))

    ax, ends = axes(ax), np.array([0, *data.layout.cuts, data.time[data.event].max()])
    ax.stairs(shown[0], ends, baseline=None, color=COLOURS[0], linewidth=1.8)
    if effects is not None and len(shown) > 1:
        ax.stairs(shown[2], ends, baseline=shown[1], fill=True, color=COLOURS[0], alpha=0.2)
    ax.axhline(float(bool(ratio)), color=GREY, linestyle="--", linewidth=0.9, zorder=0)
    ax.use_sticky_edges = False
    if ratio:
        ratio_axis(ax, np.append(shown, 1.0), "y")
    ax.set_xlim(0, ends[-1])
    ax.set_xlabel(time_label(unit_of_time(data.schema, unit)), **LITERAL)
    ax.set_ylabel((ratio or "coefficient") + ("" if binary[k] else "\nper standard deviation"))
    ax.set_title(short(data.original.column_labels[k]), fontsize="medium", **LITERAL)
    return ax


def _position(fit: Solution, names: tuple[str, ...], column: str | int | None) -> int:
    if column is None:
        return int(next(iter(most_changing(fit)), 0))
    if isinstance(column, str) and column in names:
        return names.index(column)
    if isinstance(column, str) or column not in range(len(names)):
        raise ParameterError(unknown_name("covariate", column, names))
    return int(column)


def plot_block_effects(
    fit: Solution, ax: "Axes | None" = None, *, most: int = 25, standardized: bool = True
) -> "Axes":
    """Draw the coefficients as a heat map of covariates by blocks, the largest at the top.

    A coefficient that is exactly zero is left blank.

    Args:
        fit: From `solve`, on data from `by_group`, `by_period`, `by_cause` or `by_transition`.
        ax: Where to draw; by default a new figure.
        most: How many covariates to draw at most; by default 25.
        standardized: Whether to draw the coefficients per standard deviation (the default), or per
            unit of X. If so, that of a binary column is for one of its values against the other.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.by_group(so.datasets.simulate(150, 6, seed=0).data, ["a", "b", "c"] * 50)
        >>> penalty = so.penalties.L1(0.02) + so.penalties.Fused(0.01, "across")
        >>> ax = so.plots.plot_block_effects(so.solve(so.Problem(data, so.losses.Cox(), penalty)))
        >>> [label.get_text() for label in ax.get_xticklabels()]
        ['a', 'b', 'c']
    """
    data = _with_blocks(fit, "by_group, by_period, by_cause or by_transition")
    (steps, binary), matrix = contrasts(fit), fit.coef_matrix.T
    sizes = np.abs(matrix).max(axis=1) * steps
    count = np.count_nonzero(sizes)
    rows = np.argsort(-sizes, kind="stable")[: min(count, count_to_show(most, "most"))]
    cells = floats(matrix[rows] * (steps[rows, None] if standardized else 1))

    ax, titles = axes(ax), [short(title) for title in data.layout.titles]
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    crowded = len(titles) * max(map(len, titles)) > 60
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    ax.set_xticks(np.arange(len(titles)) + 0.5, titles, **slant, **LITERAL)
    names = [short(data.original.column_labels[k]) for k in rows]
    ax.set_yticks(np.arange(len(rows)) + 0.5, names, **LITERAL)
    ax.set(xlabel=data.layout.kind, xlim=(0, len(titles)), ylim=(max(len(rows), 1), 0))
    if count > len(rows):
        ax.set_title(f"The {len(rows)} largest of {count:,} covariates", fontsize="medium")
    if not count:
        ax.set_title("Every coefficient is zero", fontsize="medium")
    if not len(rows):
        return ax
    largest, blanked = np.abs(cells).max(), np.where(cells == 0, np.nan, cells)
    mesh = ax.pcolormesh(blanked, cmap="RdBu_r", vmin=-largest, vmax=largest, edgecolors="white")
    per = " per standard deviation" if standardized and not binary[rows].all() else ""
    unless = "unless binary " if per and binary[rows].any() else ""
    meaning = Description.of(fit.problem.loss).meaning.partition(",")[0]
    bar = ax.figure.colorbar(mesh, ax=ax)
    bar.set_label(f"coefficient{per}\n{unless}(positive: {meaning})", fontsize="x-small")
    for i, j in np.argwhere(cells) if cells.size <= MOST_LABELLED else ():
        colour = "white" if abs(cells[i, j]) > DARK * largest else "black"
        text = f"{cells[i, j]:.2g}".replace("-", "\N{MINUS SIGN}")
        ax.text(j + 0.5, i + 0.5, text, ha="center", va="center", color=colour, fontsize="small")
    return ax


def plot_states(
    model: Model,
    X: Predictors,
    ax: "Axes | None" = None,
    *,
    times: ArrayLike | None = None,
    start: Hashable = None,
    strata: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    unit: str | None = None,
) -> "Axes":
    """Draw the chance of being in each state over time, stacked, with absorbing states on top.

    For several rows it draws their mean, which is the expected share of them in each state.

    Args:
        model: A model from `by_transition` or `by_cause`.
        X: One row or more, in any form that `model.state_probabilities` takes.
        ax: Where to draw; by default a new figure.
        times: Where to evaluate the chances; by default over the training follow-up.
        start: The state at time 0; by default that in which most subjects of the fit started.
        strata: Each row's stratum, or one for all; by default those in `X`.
        offset: Each row's offset, or one for all; by default those in `X`.
        unit: The unit of time; by default the model's, if it is known.

    Returns:
        The Axes that were drawn on.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 2, seed=0).data
        >>> problem = so.Problem(so.by_cause(data, ["relapse", "death"] * 100), so.losses.Cox())
        >>> ax = so.plots.plot_states(so.Model(problem, so.solve(problem)), data.X[:1])
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['relapse', 'death', 'event-free']
    """
    expect(model, Model, "a Model and the rows to predict for")
    at = curve_times(model) if times is None else np.sort(as_times(times))
    chances = model.state_probabilities(X, at, start, strata, offset, warn=times is not None)
    assert model.layout is not None
    assert model.states is not None
    mean, absorbing = chances.mean(axis=0), moves_of(model.layout).absorbing
    order = np.lexsort((-mean[0], absorbing))
    if len(order) > len(COLOURS):
        warn(f"There are {len(order)} states, so the {len(COLOURS)} colours repeat.")
    ax, colours = axes(ax), [colour for colour, _ in zip(cycle(COLOURS), order, strict=False)]
    bands = ax.stackplot(at, mean[:, order].T, colors=colours, step="post", alpha=0.8, linewidth=0)
    quantity = "probability" if len(chances) == 1 else f"mean probability of {len(chances):,} rows"
    ax.set(ylim=(0, 1), ylabel=quantity)
    ax.margins(x=0)
    ax.set_xlabel(time_label(unit_of_time(model.schema, unit or model.time_unit)), **LITERAL)
    names = [short(block_title(model.states[k])) for k in order]
    legend(ax, bands[::-1], names[::-1], loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
