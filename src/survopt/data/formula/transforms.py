"""The transforms that learn from the rows of a fit: splines, polynomials, centring and scaling.

formulaic computes them. What each has learned is its state, which is saved as plain JSON values.
"""

from typing import Any

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import listing
from survopt.base.extras import require

_SPLINE = ("df", "knots", "lower_bound", "upper_bound")
SETTINGS = {
    "bs": ("df", "knots", "degree", "include_intercept", *_SPLINE[2:], "extrapolation"),
    "cr": (*_SPLINE, "constraints"),
    "cc": (*_SPLINE, "constraints"),
    "ns": _SPLINE,
    "poly": ("degree", "raw"),
    "center": (),
    "scale": ("center", "scale", "ddof"),
}
"""The settings that each transform may have, in the order of its arguments."""

EXTRAPOLATING = ("bs", "cr", "ns")
"""The splines that continue beyond their boundary knots. A cyclic one starts again."""


def transform(
    name: str, x: Floats, settings: dict[str, Any], state: dict[str, Any], notes: list[str]
) -> Floats:
    """The transform's columns. An empty `state` is filled with what it learns from `x`."""
    if name == "ns":
        return _natural_spline(x, settings, state, notes)
    if name == "bs":
        settings = {"extrapolation": "extend"} | settings
    return _by_formulaic(name, x, settings, state)


def _by_formulaic(name: str, x: Floats, settings: dict[str, Any], state: dict[str, Any]) -> Floats:
    function = require("formulaic.transforms", "formula").TRANSFORMS[name]
    with np.errstate(all="ignore"):
        result = function(x, **settings, _state=state)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        result = np.column_stack(list(result.values()))
    return np.asarray(result, float)


def _natural_spline(
    x: Floats, settings: dict[str, Any], state: dict[str, Any], notes: list[str]
) -> Floats:
    """For each knot but the first, the natural cubic spline that is 1 there and 0 at the others.

    That of the first knot is left out, since all of them together span the intercept.
    """
    if not state:
        knots = _natural_knots(x, settings, notes)
        state.update(lower_bound=knots[0], upper_bound=knots[-1], knots=np.array(knots))
        state.update(constraints=None, cyclic=False)
    if len(state["knots"]) == 2:  # a straight line, which formulaic refuses
        low, high = state["knots"]
        return np.asarray((x - low) / (high - low))[:, None]
    return _by_formulaic("cr", x, {}, state)[:, 1:]


def _natural_knots(x: Floats, settings: dict[str, Any], notes: list[str]) -> list[float]:
    """All the knots, with the two at the boundary. By default they are quantiles, as in R."""
    low, high = settings.get("lower_bound"), settings.get("upper_bound")
    low, high = x.min() if low is None else low, x.max() if high is None else high
    inside = x[(x >= low) & (x <= high)]
    if not (low < high and len(inside)):
        raise ValueError("it needs values that vary between its lower and upper bound.")
    if settings.get("knots") is not None:
        if settings.get("df") is not None:
            raise ValueError("give df or knots, not both.")
        inner = np.unique(np.asarray(settings["knots"], float))
    else:
        shares = np.linspace(0, 1, (settings.get("df") or 1) + 1)[1:-1]
        inner = np.quantile(inside, shares)
        if (np.diff([low, *inner, high]) <= 0).any():
            tied, inner = inner, np.quantile(np.unique(inside), shares)
            notes.append(
                f"has so many ties that its knots at the quantiles ({_listed(tied)}) would "
                "coincide with each other or with an end of its range. They are moved to the "
                f"quantiles of its distinct values ({_listed(inner)}). To choose them, give knots."
            )
    if (np.diff([low, *inner, high]) <= 0).any():
        raise ValueError(f"its knots must lie strictly between {low:g} and {high:g}.")
    return [float(knot) for knot in (low, *inner, high)]


def _listed(knots: Floats) -> str:
    return listing((f"{knot:.4g}" for knot in knots), 8)


def as_plain(state: Any) -> Any:
    """A transform's state as JSON values. One that is keyed by 0, 1, ... becomes a list."""
    if not isinstance(state, dict):
        return np.asarray(state).tolist()
    if state and 0 in state:
        return [as_plain(state[k]) for k in range(len(state))]
    return {key: as_plain(value) for key, value in state.items()}
