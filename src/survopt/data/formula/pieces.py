"""A formula's splines, polynomials and scalings as piecewise polynomials, for a reader to evaluate.

Between two knots each column is a polynomial of known degree, so interpolating it at that many
points and one more gives its coefficients exactly, whatever basis the transform uses.
"""

import ast
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.data.formula.expressions import literal, parse, resolve
from survopt.data.formula.terms import Formula
from survopt.data.formula.transforms import transform

DEGREES = {"poly": 1, "center": 1, "scale": 1}  # by default; a spline is cubic
ROUNDING = 1e-10  # a power that adds less than this share over a piece is what interpolation left


class PolynomialPiece(NamedTuple):
    """From `low` to `high`, the columns are `sum_j coefficients[j] (x - origin)^j`."""

    low: float
    high: float
    origin: float
    coefficients: Floats


class PiecewiseTransform(NamedTuple):
    """A transform that learned from the rows, as a function of its argument `x`.

    Attributes:
        name: The transform as a formula would write it.
        argument: What it is applied to, such as `age` or `log(size)`.
        pieces: From the lowest `x` up. Those of a cyclic spline cover one period.
        factors: The names of the formula's factors that are this very transform.
        within: The names of the factors that have it inside a larger expression.
    """

    name: str
    argument: str
    pieces: tuple[PolynomialPiece, ...]
    factors: tuple[str, ...]
    within: tuple[str, ...]


def piecewise_transforms(formula: Formula) -> Iterator[PiecewiseTransform]:
    """Each transform of a formula that a reader could not compute from its name alone."""
    written = {f.name: ast.unparse(resolve(parse(f.expression), str)) for f in formula.factors}
    for key, state in formula.learned.items():
        call = parse(key)
        assert isinstance(call, ast.Call)
        whole = tuple(name for name, text in written.items() if text == key)
        within = tuple(name for name, text in written.items() if key in text and text != key)
        argument = _readable(ast.unparse(call.args[0]))
        yield PiecewiseTransform(_readable(key), argument, _pieces(call, state), whole, within)


def _readable(expression: str) -> str:
    return re.sub(r"""Q\((['"])(.*?)\1\)""", r"\2", expression)


def _pieces(call: ast.Call, learned: dict[str, Any]) -> tuple[PolynomialPiece, ...]:
    name = ast.unparse(call.func)
    settings = {str(keyword.arg): literal(keyword.value) for keyword in call.keywords}
    state = {k: np.array(v) if isinstance(v, list) else v for k, v in learned.items()}
    degree = int(settings.get("degree", DEGREES.get(name, 3)))

    def columns(x: Floats) -> Floats:
        return transform(name, x, settings, dict(state), []).reshape(len(x), -1)

    if "knots" not in state:  # one polynomial, whose first column is zero at the mean
        at_zero, at_one = columns(np.array([0.0, 1.0]))[:, 0].tolist()
        width = 1 / (at_one - at_zero)
        origin = -at_zero * width
        coefficients = _interpolate(columns, origin, abs(width), degree)
        return (PolynomialPiece(-np.inf, np.inf, origin, coefficients),)
    knots = np.unique(state["knots"]).tolist()
    ends, span = knots, knots[-1] - knots[0]
    if name != "cc" and settings.get("extrapolation", "extend") == "extend":
        ends = [-np.inf, *knots, np.inf]
    pieces = []
    for low, high in pairwise(ends):
        origin, width = (high, -span) if low == -np.inf else (low, min(high - low, span))
        pieces.append(
            PolynomialPiece(low, high, origin, _interpolate(columns, origin, width, degree))
        )
    return tuple(pieces)


def _interpolate(
    columns: Callable[[Floats], Floats], origin: float, width: float, degree: int
) -> Floats:
    """The coefficients about `origin`, from points strictly between it and `origin + width`."""
    shares = np.linspace(0, 1, degree + 3)[1:-1]
    scaled = np.linalg.solve(np.vander(shares, increasing=True), columns(origin + width * shares))
    scaled[np.abs(scaled) < ROUNDING * np.abs(scaled).max()] = 0
    return floats(scaled / width ** np.arange(degree + 1)[:, None])
