"""The expressions within a formula: arithmetic, and a fixed list of transforms.

They are held as Python's syntax trees, but Python never evaluates them. `resolve` admits only the
nodes and names in the tables below, and `Evaluator` walks what it admitted.
"""

import ast
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from survopt.base.errors import DataError, ParameterError, listing
from survopt.data import limits
from survopt.data.formula.transforms import EXTRAPOLATING, SETTINGS, as_plain, transform
from survopt.data.strata import level_name
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Invert: np.logical_not,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_FUNCTIONS: dict[str, np.ufunc] = {"I": np.positive} | {
    name: getattr(np, name)
    for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
}
_OPTIONS = {"strata": "strata", "offset": "offset", "cluster": "cluster"}


def refuse(node: ast.AST, reason: str = "") -> NoReturn:
    allowed = ", ".join(["C", *_FUNCTIONS, *SETTINGS])
    reason = reason or f"It may use columns, numbers, arithmetic, comparisons and {allowed}."
    raise ParameterError(f"A formula cannot hold {ast.unparse(node)[:80]!r}. {reason}")


def parse(text: str) -> ast.expr:
    """The tree of a saved expression, which is in Python's grammar."""
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ParameterError(f"Cannot read {text[:80]!r} in the formula.") from None


def dotted(node: ast.AST) -> str | None:
    """A name, with any points in it, as in `ph.ecog` or `np.log`."""
    if isinstance(node, ast.Attribute):
        start = dotted(node.value)
        return start and f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def column_of(node: ast.AST) -> str | None:
    """The column that the node names, bare or as `Q("name")`."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            return name
    return dotted(node)


def columns_in(node: ast.AST) -> list[str]:
    """The columns that a resolved expression uses."""
    calls = (inner for inner in ast.walk(node) if isinstance(inner, ast.Call))
    return list(dict.fromkeys(name for call in calls if (name := column_of(call)) is not None))


def column_node(name: str) -> ast.expr:
    return ast.Call(ast.Name("Q"), [ast.Constant(name)], [])


def literal(node: ast.expr) -> Any:
    """A number, text or truth value, or a list of those."""
    match node:
        case ast.Constant(bool() | str() | None as value):
            return value
        case ast.Constant(int() | float() as number) if abs(number) < 1e300:
            return number
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float()) as inner):
            return -literal(inner)
        case ast.List(parts) | ast.Tuple(parts) | ast.Call(ast.Name("c"), parts, []):
            return [literal(part) for part in parts]
    refuse(node, "A setting must be a plain number, text or list.")


def settings(call: ast.Call, names: tuple[str, ...]) -> dict[str, ast.expr]:
    """The arguments after the first, by name."""
    named = {str(keyword.arg): keyword.value for keyword in call.keywords}
    if not 1 <= len(call.args) <= len(names) + 1 or named.keys() - names[len(call.args) - 1 :]:
        refuse(call, f"It takes a column, and then {', '.join(names) or 'nothing more'}.")
    return dict(zip(names, call.args[1:], strict=False)) | named


def resolve(node: ast.expr, find: Callable[[str], str]) -> ast.expr:
    """The expression with each column as `Q("its exact name")`, or an error if it is refused."""
    if (name := column_of(node)) is not None:
        return column_node(find(name))
    match node:
        case ast.Constant(int() | float() | str()):
            return ast.Constant(literal(node))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return ast.BinOp(resolve(left, find), op, resolve(right, find))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return ast.UnaryOp(op, resolve(operand, find))
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            return ast.Compare(resolve(left, find), ops, [resolve(o, find) for o in others])
        case ast.Compare(left, [ast.In()], [choices]):
            listed = found if isinstance(found := literal(choices), list) else [found]
            if listed and all(isinstance(value, int | float | str) for value in listed):
                return ast.Compare(resolve(left, find), [ast.In()], [parse(repr(listed))])
        case ast.Call(function, arguments, keywords):
            name = (dotted(function) or "").removeprefix("np.")
            if name in _FUNCTIONS and not keywords and len(arguments) == _FUNCTIONS[name].nin:
                return ast.Call(ast.Name(name), [resolve(a, find) for a in arguments], [])
            if name in SETTINGS:
                given = _checked_settings(node, name)
                named = [ast.keyword(key, parse(repr(value))) for key, value in given.items()]
                return ast.Call(ast.Name(name), [resolve(arguments[0], find)], named)
            if name in _OPTIONS:
                refuse(node, f"Give that column as the option {_OPTIONS[name]}.")
    refuse(node)


def _checked_settings(call: ast.Call, name: str) -> dict[str, Any]:
    given = {key: literal(value) for key, value in settings(call, SETTINGS[name]).items()}
    for key, limit in (("df", limits.SPLINE_DF), ("degree", limits.DEGREE)):
        value = given.get(key)
        if value is not None and not (type(value) is int and 1 <= value <= limit):
            refuse(call, f"Its {key} must be a whole number from 1 to the limit of {limit}.")
    if isinstance(knots := given.get("knots"), list) and len(knots) > limits.SPLINE_DF:
        refuse(call, f"It has more than the limit of {limits.SPLINE_DF} knots.")
    return given


def _as_numbers(node: ast.expr, values: NDArray[Any]) -> NDArray[Any]:
    if values.ndim > 1:
        refuse(node, "It has several columns, so it can only stand as a factor of a term.")
    try:
        return values.astype(float, copy=False)
    except ValueError:
        raise DataError(
            f"The formula needs numbers where it has {column_of(node) or ast.unparse(node)!r}, "
            "which holds text."
        ) from None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


class _Side(NamedTuple):
    """One side of a comparison."""

    node: ast.expr
    values: NDArray[Any]


@dataclass
class Evaluator:
    """Evaluates resolved expressions on some rows.

    `learned` holds the knots, centres and scales of each transform. It is filled if `learning`.
    """

    columns: Mapping[str, NDArray[Any]]
    learned: dict[str, Any]
    notes: list[str]
    learning: bool = False

    def __call__(self, node: ast.expr) -> NDArray[Any]:
        if (name := column_of(node)) is not None:
            return self.columns[name]
        match node:
            case ast.Constant(value):
                return np.array(value, str if isinstance(value, str) else float)
            case ast.BinOp(left, op, right):
                return self._apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op, operand):
                return self._apply(_OPERATORS[type(op)], operand)
            case ast.Compare(left, [ast.In()], [ast.List(choices)]):
                side = _Side(left, self(left))
                matches = (self._compare(ast.Eq(), side, _Side(c, self(c))) for c in choices)
                return reduce(np.maximum, matches)
            case ast.Compare(left, ops, others):
                sides = [_Side(side, self(side)) for side in (left, *others)]
                return reduce(np.multiply, map(self._compare, ops, sides, sides[1:]))
            case ast.Call(ast.Name(function), arguments) if function in _FUNCTIONS:
                return self._apply(_FUNCTIONS[function], *arguments)
            case ast.Call(ast.Name(function)):
                return self._transform(function, node)
        refuse(node)

    def _numbers(self, node: ast.expr) -> NDArray[Any]:
        return _as_numbers(node, self(node))

    def _apply(self, function: np.ufunc, *nodes: ast.expr) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.asarray(function(*map(self._numbers, nodes)), float)

    def _compare(self, op: ast.cmpop, left: _Side, right: _Side) -> NDArray[Any]:
        is_equality = isinstance(op, ast.Eq | ast.NotEq)
        if is_equality and self.learning:
            self._check_occurs(left, right)
            self._check_occurs(right, left)
        operands = [left.values, right.values]
        if not (is_equality and all(x.dtype.kind == "U" for x in operands)):
            operands = [_as_numbers(*left), _as_numbers(*right)]
        with np.errstate(all="ignore"):
            return np.asarray(_OPERATORS[type(op)](*operands), float)

    def _check_occurs(self, column: _Side, constant: _Side) -> None:
        """Name a level that no row has, since a comparison with it is the same in every row."""
        name = column_of(column.node)
        if name is None or constant.values.ndim:
            return
        wanted = level_name(constant.values.item())
        present = [level_name(value) for value in np.unique(column.values).tolist()]
        if wanted in present:
            return
        if column.values.dtype.kind == "U" or not _is_number(wanted):
            raise DataError(
                f"The formula compares {name!r} with {wanted!r}, which is not one of its levels: "
                f"{listing(map(repr, present), 12)}. Correct the formula."
            )
        if float(wanted) not in column.values:
            self.notes.append(
                f"The formula compares {name!r} with {wanted}, which no row has. Its values are "
                f"{listing(present, 12)}."
            )

    def _transform(self, name: str, call: ast.Call) -> NDArray[Any]:
        x, key = self._numbers(call.args[0]), ast.unparse(call)
        if x.ndim == 0:
            refuse(call, "It needs a column.")
        if not np.isfinite(x).all():
            return np.where(np.isfinite(x), 0.0, math.nan)  # the caller names these rows
        given = {str(keyword.arg): literal(keyword.value) for keyword in call.keywords}
        before = self.learned.get(key, {})
        state = {k: np.array(v) if isinstance(v, list) else v for k, v in before.items()}
        remarks: list[str] = []
        try:
            values = transform(name, x, given, state, remarks)
            outside = (x < state.get("lower_bound", x)) | (x > state.get("upper_bound", x))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise DataError(f"Cannot work out {key} in the formula: {error}") from None
        variable = column_of(call.args[0]) or key
        self.notes += [f"The spline of {variable!r} {remark}" for remark in remarks]
        if self.learning:
            self.learned[key] = as_plain(state)
        elif as_plain(state) != before:
            raise DataError(f"The saved formula lacks what {key} learned. Save the model again.")
        elif name in EXTRAPOLATING and outside.any():
            self.notes.append(
                f"{outside.sum():,} of the values of {variable!r} lie outside the range of the "
                "fit, where its spline is extrapolated."
            )
        return values
