"""The section that writes a model out in full, so that a prediction can be computed by hand."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from survopt.analysis.prediction.model import Model
from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.blocks import BlockLayout
from survopt.data.strata import level_name
from survopt.interfaces.presentation.blocks import as_given
from survopt.interfaces.report.markup import folded, table, tag
from survopt.losses.curves import AddedHazard, Breslow, Curve, Parametric, Residuals

if TYPE_CHECKING:
    from survopt.data.formula.pieces import PiecewiseTransform

DIGITS = 7  # enough for a calendar year times its coefficient to keep four decimals
BASELINE_TIMES = 10
SHARES = np.arange(1, 20) / 20  # of the subjects who have had the event, in a table of quantiles
ERROR_SURVIVAL = {
    "extreme-value": "exp(-exp(z))",
    "normal": "1 - Φ(z), where Φ is the standard normal distribution function",
    "logistic": "1 / (1 + exp(z))",
}


def _number(value: float) -> str:
    return f"{value + 0.0:.{DIGITS}g}"


def equation(
    model: Model, data: SurvivalData, times: Sequence[float], unit: str | None
) -> Iterator[str]:
    """The linear predictor, and how it gives a survival probability.

    The baseline is that of the mean predictor in `data`. Its table includes `times`.
    """
    yield from _linear_predictor(model)
    if not model.has_curves:
        yield tag("p", "This model gives a risk score, and no survival curve.")
        return
    if model.layout is not None and isinstance(model.baselines[0], Breslow | AddedHazard):
        at = np.union1d(_round_times(model.follow_up or data.time.max()), times)
        yield from _hazards_by_block(model, model.layout, as_given(data), at, unit)
        return
    risk = np.average(model.risk(data), weights=data.weights)
    typical = float(f"{risk if model.models == 'hazard' else -risk:.3g}")
    noun = "stratum" if model.layout is None else "group"
    names = [f" in {noun} {level_name(label)}" for label in model.strata or ()] or [""]
    curves = dict(zip(names, model.baselines, strict=True))
    heading = f"Time t ({unit})" if unit else "Time t"
    match model.baselines[0]:
        case Parametric() as curve:
            y = "log(t)" if curve.log else "t"
            yield tag(
                "p",
                f"With z = ({y} - LP) / {_number(curve.scale)}, the chance of surviving beyond "
                f"time t is {ERROR_SURVIVAL[curve.error]}.",
            )
        case Residuals() as curve:
            yield from _residual_quantiles(curves, curve.log)
        case Breslow() | AddedHazard():
            at = np.union1d(_round_times(model.follow_up or data.time.max()), times)
            yield tag("p", _from_baseline(model, typical))
            heights = {
                f"S0(t){name}": map(_number, curve.survival(np.array([typical]), at)[0])
                for name, curve in curves.items()
            }
            yield table({heading: [f"{t:g}" for t in at]} | {k: [*v] for k, v in heights.items()})
        case _:
            yield tag("p", "The loss supplies its own survival curve, which has no formula here.")


def _linear_predictor(model: Model) -> Iterator[str]:
    transforms: list[PiecewiseTransform] = []
    if model.schema.formula is not None:
        from survopt.data.formula.pieces import piecewise_transforms

        transforms = list(piecewise_transforms(model.schema.formula))
    curves = {name: each for each in transforms for name in each.factors}
    lines, used = [], set[str]()
    functions: list[Iterator[str]] = []
    matrix, layout = model.coef_matrix, model.layout
    if model.intercept:
        lines.append(("(intercept)", *[_number(model.intercept)] * len(matrix)))
    for term in model.schema.model_terms:
        coefs = matrix[:, list(term.positions)]
        if not coefs.any():
            continue
        if len(term.positions) > 1 and term.name in curves:  # its columns add up to one curve
            for coef in map(np.array, dict.fromkeys(tuple(row) for row in coefs if row.any())):
                name = f"f{len(functions) + 1}({curves[term.name].argument})"
                lines.append((name, *(str(int(has)) for has in (coefs == coef).all(axis=1))))
                functions.append(
                    _function(f"{name}, the term {term.name},", curves[term.name], coef)
                )
        else:
            pairs = zip(term.labels, coefs.T, strict=True)
            lines += [(label, *map(_number, each)) for label, each in pairs if each.any()]
            used.update(part.name for part in term.parts)
    offset = f", plus the offset ({model.schema.offset or 'as given'})" if model.has_offset else ""
    if model.clusters is not None:
        offset += ", plus the frailty of the subject's cluster (0 for a new one)"
    if not lines:
        yield tag("p", f"The linear predictor LP is 0{offset}.")
        return
    yield tag(
        "p",
        "The linear predictor LP is the sum of each quantity below times its coefficient"
        f"{offset}. A level, such as stage=II, counts 1 for a subject who has it and otherwise 0. "
        "A colon multiplies, and log is the natural logarithm.",
    )
    headings = ["Multiplied by"]
    if layout is not None:
        headings = [f"{layout.kind.capitalize()} {title}" for title in layout.titles]
        yield tag("p", f"Each {layout.kind} has its own LP, from its own column of coefficients.")
    yield table(dict(zip(("Quantity", *headings), zip(*lines, strict=True), strict=True)))
    for function in functions:
        yield from function
    for each in transforms:
        if each.within or used.intersection(each.factors):
            yield from _columns(each)


def _columns(transform: "PiecewiseTransform") -> Iterator[str]:
    """Each column of a transform that is multiplied by something, or is inside an expression."""
    name = next(iter(transform.factors), transform.name)
    width = transform.pieces[0].coefficients.shape[1]
    if width == 1:
        yield from _function(name, transform, np.ones(1))
        return
    picks = enumerate(np.eye(width), 1)
    parts = (part for k, pick in picks for part in _function(f"{name}[{k}]", transform, pick))
    yield folded(f"The {width} columns of {name}", parts)


def _function(name: str, transform: "PiecewiseTransform", weights: Floats) -> Iterator[str]:
    pieces = transform.pieces
    coefficients = np.array([piece.coefficients @ weights for piece in pieces])
    powers = ["c0", "c1 u", *(f"c{j} u^{j}" for j in range(2, coefficients.shape[1]))]
    text = f"{name} is {' + '.join(powers[: coefficients.shape[1]])}, with u = "
    text += f"{transform.argument} - a. "
    if len(pieces) > 1:
        text += (
            f"Take the row whose range holds {transform.argument}; the ranges meet at the knots."
        )
    yield tag("p", text)
    columns = {f"Range of {transform.argument}": [_range(p.low, p.high) for p in pieces]}
    columns["a"] = [_number(piece.origin) for piece in pieces]
    yield table(columns | {f"c{j}": [*map(_number, c)] for j, c in enumerate(coefficients.T)})


def _range(low: float, high: float) -> str:
    if np.isinf(low):
        return "any" if np.isinf(high) else f"below {_number(high)}"
    return f"above {_number(low)}" if np.isinf(high) else f"{_number(low)} to {_number(high)}"


def _round_times(last: float) -> Floats:
    """Multiples of 1, 2 or 5 times a power of ten, up to the end of follow-up."""
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(last / BASELINE_TIMES))
    step = steps[np.argmax(steps * BASELINE_TIMES >= last)]
    return np.array([float(f"{k * step:.6g}") for k in range(1, int(last / step) + 1)])


def _from_baseline(model: Model, typical: float) -> str:
    centred = f"LP {'-' if typical >= 0 else '+'} {abs(typical):g}"
    baseline = f"S0(t) is the baseline survival below, which is that of an LP of {typical:g}."
    if isinstance(model.baselines[0], AddedHazard):
        return (
            f"The chance of surviving beyond time t is about S0(t) exp(-({centred}) t). {baseline} "
            "Where that would rise with time or pass 1, survopt predict holds it level."
        )
    formula = f"S0(t) ^ exp({centred})"
    if model.competing == "incidence":
        return f"The chance of the event by time t is 1 - {formula}. {baseline}"
    if model.competing == "cause-specific":
        return (
            f"The cause-specific curve is {formula}. It counts the other causes as censored, so it "
            f"is not the chance of staying free of the event. {baseline}"
        )
    return f"The chance of surviving beyond time t is {formula}. {baseline}"


def _hazards_by_block(
    model: Model, layout: BlockLayout, data: SurvivalData, at: Floats, unit: str | None
) -> Iterator[str]:
    """The cumulative hazard of each block, at a typical linear predictor of its own."""
    offset = 0 if data.offset is None else data.shares @ data.offset
    centres = [float(f"{x:.3g}") for x in model.coef_matrix @ (data.shares @ data.X) + offset]
    if model.stratum_groups is not None:
        blocks, names = model.stratum_groups, [level_name(label) for label in model.strata or ()]
    else:
        strata = [f", stratum {level_name(label)}" for label in model.strata or ()] or [""]
        blocks = tuple(range(len(layout.titles))) * len(strata)
        names = [title + stratum for stratum in strata for title in layout.titles]
    yield tag("p", _from_hazards(model, layout.kind))
    columns = {
        f"Time t ({unit})" if unit else "Time t": ["(the centre c)", *(f"{t:g}" for t in at)]
    }
    for name, block, curve in zip(names, blocks, model.baselines, strict=True):
        with np.errstate(divide="ignore"):
            hazard = -np.log(curve.survival(np.array([centres[block]]), at)[0])
        columns[f"H0(t), {name}"] = [f"{centres[block]:g}", *map(_number, hazard)]
    yield table(columns)


def _from_hazards(model: Model, kind: str) -> str:
    additive = any(isinstance(curve, AddedHazard) for curve in model.baselines)
    spent = "the part of (0, t] that lies in the period" if kind == "period" else "t"
    formula = f"about H0(t) + (LP - c) times {spent}" if additive else "H0(t) exp(LP - c)"
    text = f"The cumulative hazard H(t) of each {kind} is {formula}, with its H0(t) and c below. "
    if kind in ("cause", "transition"):
        return text + (
            "The chance of each state is the Aalen-Johansen product of the jumps in these hazards. "
            "It needs every event time, and so more than this table: survopt predict computes it."
        )
    total = "the subject's own group's H(t)" if kind == "group" else "the sum of the periods' H(t)"
    if model.competing == "cause-specific":
        return text + (
            f"The cause-specific curve is exp(-H), where H is {total}. It counts the other causes "
            "as censored, so it is not the chance of staying free of the event."
        )
    what = "staying free of the event until" if model.competing else "surviving beyond"
    return text + f"The chance of {what} time t is exp(-H), where H is {total}."


def _residual_quantiles(curves: dict[str, Curve], log: bool) -> Iterator[str]:
    time = "exp(LP) times" if log else "LP plus"
    yield tag(
        "p",
        f"The time by which a given share of such subjects have the event is {time} the baseline "
        "time below. The share of 50% gives the median. The chance of surviving beyond that time "
        "is one minus the share.",
    )
    columns = {"Share with the event": [f"{share:.0%}" for share in SHARES]}
    for name, curve in curves.items():
        found = (float(curve.quantile(np.zeros(1), share)[0]) for share in SHARES)
        columns[f"Baseline time{name}"] = [
            _number(time) if np.isfinite(time) else "not reached" for time in found
        ]
    yield table(columns)
