"""The effect of one covariate at values in its own units, through all the terms that use it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.analysis.arguments import Seed
from survopt.analysis.fitted import unpack
from survopt.analysis.inference.effects import Table, number_text, with_interval
from survopt.analysis.inference.sandwich import Sandwich
from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError, unknown_name
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.data.strata import level_name
from survopt.losses.components import Description
from survopt.metrics.interval import normal_quantile
from survopt.problem import Problem
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution

FEW_VALUES = 10  # a covariate with no more than this many is shown at each of them
POINTS = 50  # enough to draw a smooth curve
TAIL = 0.01  # the share of the rows left out at each end, where a curve rests on little


@dataclass(frozen=True, eq=False, repr=False)
class EffectCurve(Result):
    """The effect of a covariate at some values against a reference, as `effect` gives it.

    The arrays are on the scale of the linear predictor: log hazard ratios for Cox's model, and log
    time ratios for an accelerated failure time model.

    Attributes:
        covariate: Its name.
        at: Its values: numbers, or the levels of a factor. The other arrays follow them.
        reference: The value at which the effect is 0.
        estimate: The linear predictor at each value, less that at the reference.
        se: Its standard error. It is NaN if a penalty holds the effect at 0.
        level: The confidence level of the pointwise limits `lower` and `upper`.
        ratio: What `exp(estimate)` is called, such as "hazard ratio"; None if it is no ratio.
        given: The values at which the covariates that interact with it are held.
        notes: How the intervals were made, and what they do not promise.
    """

    covariate: str
    at: NDArray[np.generic]
    reference: float | str
    estimate: Floats
    se: Floats
    level: float
    ratio: str | None
    given: Mapping[str, float | str]
    notes: tuple[str, ...]

    @property
    def lower(self) -> Floats:
        """The lower limit of each interval."""
        return self.estimate - normal_quantile(self.level) * self.se

    @property
    def upper(self) -> Floats:
        """The upper limit."""
        return self.estimate + normal_quantile(self.level) * self.se

    @property
    def ratios(self) -> tuple[Floats, Floats, Floats]:
        """The exponentials of the estimates and of their lower and upper limits."""
        with np.errstate(over="ignore"):
            return np.exp(self.estimate), np.exp(self.lower), np.exp(self.upper)

    def table(self) -> Table:
        level = f"{100 * self.level:g}%"
        table: Table = {
            "at": self.at.tolist(),
            "estimate": self.estimate,
            "standard error": self.se,
            f"lower {level}": self.lower,
            f"upper {level}": self.upper,
        }
        if self.ratio:
            headings = (self.ratio, f"ratio lower {level}", f"ratio upper {level}")
            table |= zip(headings, self.ratios, strict=True)
        return table

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header = [self.covariate, self.ratio or "estimate", f"{100 * self.level:g}% interval"]
        shown = self.ratios if self.ratio else (self.estimate, self.lower, self.upper)
        rows: list[tuple[object, ...]] = []
        for k, value in enumerate(self.at.tolist()):
            effect, interval = with_interval(*(each[k] for each in shown))
            row = [value, effect, "reference" if value == self.reference else interval]
            row += [number_text(self.estimate[k], 4)] if self.ratio else []
            rows.append((*row, number_text(self.se[k], 4)))
        return [*header, *["estimate"] * bool(self.ratio), "standard error"], rows

    def caption(self) -> str:
        held = "".join(f", with {_setting(*each)}" for each in self.given.items())
        first = f"Each effect is relative to {_setting(self.covariate, self.reference)}{held}."
        return "\n".join([first, *self.notes])


def _setting(name: str, value: float | str) -> str:
    return f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value:g}"


def effect(
    problem: Problem,
    fit: Solution | ArrayLike,
    covariate: str,
    at: ArrayLike | None = None,
    reference: float | str | None = None,
    *,
    given: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    robust: bool | None = None,
    seed: Seed = None,
    draws: int | None = None,
) -> EffectCurve:
    """The effect of a covariate at some of its values against a reference value, with intervals.

    With `d` the row of X at a value less the row at the reference, the estimate is `d' b` and its
    variance is `d' V d`, where `V` is the covariance of `standard_errors`. So it adds up every term
    that uses the covariate: a spline's columns, a transform, or an interaction. After a penalty the
    intervals ignore selection and shrinkage, and the notes say so. `plots.plot_effect` draws it.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        covariate: The name of a column of the table, such as "age" for the term `ns(age, df=3)`.
            In data from arrays, the name of a column of X.
        at: Values in the covariate's own units, or levels of a factor. By default all its values
            if it has few, and otherwise 50 from its 1st to its 99th percentile.
        reference: The value at which the effect is 0; by default the median, or a factor's
            reference level.
        given: Values for the covariates that interact with it, by name. Each defaults to its own
            median or reference level.
        level: The confidence level; by default 0.95.
        robust: Whether to use the robust covariance. It is the default with clusters, subjects or
            weights that are not whole numbers.
        seed: As in `standard_errors`; by default a fresh one.
        draws: As in `standard_errors`, for a loss with no formula for its variance.

    Returns:
        The `estimate`, `se`, `lower` and `upper` at each value, on the linear predictor's scale.

    References:
        Harrell (2015). Regression Modeling Strategies, second edition, chapter 2.

    Examples:
        >>> import survopt as so
        >>> table, formula = so.datasets.load_wpbc(as_frame=True), "ns(tsize, df=2) + worst_area"
        >>> data = so.read_table(table, event_value="R", formula=formula)
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> curve = so.effect(problem, so.solve(problem), "tsize", at=[1, 2, 4], reference=1)
        >>> curve.estimate.round(2).tolist(), curve.se.round(2).tolist()
        ([0.0, 0.55, 1.25], [0.0, 0.22, 0.46])
    """
    normal_quantile(level)
    problem, coef = unpack(problem, fit)
    data = problem.data.weighted_rows()
    held = _partners(data, covariate, given or {})
    values = _default_values(data, covariate) if at is None else np.atleast_1d(at)
    if values.ndim != 1 or not len(values):
        raise ParameterError(f"at must be one or more values of {covariate}, in a flat list.")
    if reference is None:
        reference = _typical(data, covariate)
    elif np.ndim(reference):
        raise ParameterError(f"reference must be one value of {covariate}, not {reference!r:.60}.")
    steps = data.encode(covariate, values, held) - data.encode(covariate, [reference], held)
    if data.covariate(covariate).dtype.kind == "f":
        values, reference = values.astype(float), float(reference)
    else:
        values, reference = np.array([*map(level_name, values.tolist())]), level_name(reference)
    is_reference = values == reference
    steps[is_reference] = 0  # a spline's rows agree only to rounding

    sandwich = Sandwich.of(with_pilot(problem), coef, seed, draws, robust, keep_zeros=True)
    moved = np.flatnonzero(steps.any(axis=0))
    variance = ((steps[:, moved] @ sandwich.covariance(moved)) * steps[:, moved]).sum(axis=1)
    se = np.where(steps.any(axis=1), np.sqrt(np.where(variance > 0, variance, np.nan)), 0.0)
    notes = tuple(sandwich.caveats(fit)[1])
    estimate = steps @ coef + 0.0  # which turns -0.0 into 0.0
    return EffectCurve(
        covariate,
        values,
        reference,
        estimate,
        se,
        level,
        Description.of(problem.loss).ratio,
        held,
        notes,
    )


def _partners(
    data: SurvivalData, covariate: str, given: Mapping[str, float | str]
) -> dict[str, float | str]:
    """The value of each other covariate that shares a term with this one."""
    known = list(dict.fromkeys(name for term in data.model_terms for name in term.variables))
    for name in (covariate, *given):
        if name not in known:
            raise ParameterError(unknown_name("covariate", name, known))
    shared = [term.variables for term in data.model_terms if covariate in term.variables]
    partners = dict.fromkeys(name for names in shared for name in names if name != covariate)
    return {name: given[name] if name in given else _typical(data, name) for name in partners}


def _levels(data: SurvivalData, covariate: str) -> tuple[str, ...] | None:
    """Those of a factor that the model makes of the covariate itself, the reference first."""
    observed = {level_name(value) for value in np.unique(data.covariate(covariate)).tolist()}
    for part in (part for term in data.model_terms for part in term.parts):
        if part.variables == (covariate,) and part.levels and observed <= set(part.levels):
            return part.levels
    return None


def _quantiles(data: SurvivalData, covariate: str, shares: list[float]) -> Floats:
    values = floats(data.covariate(covariate))
    return floats(np.quantile(values, shares, weights=data.weights, method="inverted_cdf"))


def _typical(data: SurvivalData, covariate: str) -> float | str:
    """A factor's reference level, or else the median."""
    values, levels = data.covariate(covariate), _levels(data, covariate)
    if values.dtype.kind != "f":
        return levels[0] if levels else str(np.unique(values)[0])
    if levels:
        return float(levels[0])
    return float(_quantiles(data, covariate, [0.5])[0])


def _default_values(data: SurvivalData, covariate: str) -> NDArray[np.generic]:
    values, levels = data.covariate(covariate), _levels(data, covariate)
    distinct = np.unique(values)
    if values.dtype.kind != "f":
        return np.array(levels) if levels else distinct
    if levels or len(distinct) <= FEW_VALUES:
        return distinct
    low, high = _quantiles(data, covariate, [TAIL, 1 - TAIL])
    return np.linspace(low, high, POINTS) if low < high else distinct
