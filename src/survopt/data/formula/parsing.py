"""From the text of a formula to its terms and their factors."""

import ast
import keyword
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

from survopt.base.errors import ParameterError
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.formula.expressions import (
    column_node,
    column_of,
    dotted,
    literal,
    parse,
    refuse,
    resolve,
    settings,
)
from survopt.data.strata import level_name

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|\^|(?<![\w.])[A-Za-z_][\w.]*""")
_ALIAS = re.compile(r"_column(\d+)_")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_SHORTER = "Write fewer terms, or fewer interactions."


@dataclass(frozen=True)
class ParsedFactor:
    """A factor as the formula has it. `C(...)` makes it a category, perhaps in a given order."""

    name: str
    node: ast.expr
    category: bool = False
    order: tuple[str, ...] | None = None
    reference: str | None = None

    @property
    def columns(self) -> list[str]:
        calls = (node for node in ast.walk(self.node) if isinstance(node, ast.Call))
        return [name for call in calls if (name := column_of(call)) is not None]


def parse_formula(
    text: object, find: Callable[[str], str], others: Callable[[], Sequence[str]]
) -> list[list[ParsedFactor]]:
    """The factors of each term. `find` gives a column's exact name, and `others` what "." means."""
    if not isinstance(text, str):
        raise ParameterError("formula must be a text, such as 'age + C(stage)'.")
    limits.within(limits.FORMULA_LENGTH, len(text), "The formula", "characters", _SHORTER)
    aliases: list[str] = []

    def disguised(match: re.Match[str]) -> str:
        """Names that Python cannot parse, such as `tumour size` or lambda, get an alias."""
        word, after = match[0], text[match.end() : match.end() + 1]
        reserved = keyword.iskeyword(word) and word not in ("True", "False", "None")
        if not (word[0] == "`" or (reserved and after != "%")):
            return "**" if word == "^" else word
        if (name := word.strip("`")) not in aliases:
            aliases.append(name)
        return f"_column{aliases.index(name)}_"

    def revealed(words: str) -> str:
        return _ALIAS.sub(lambda m: aliases[k] if (k := int(m[1])) < len(aliases) else m[0], words)

    def available() -> list[str]:
        places = {find(name): k for k, name in enumerate(aliases)}
        return [f"_column{places[name]}_" if name in places else name for name in others()]

    known: dict[str, ParsedFactor] = {}

    def written(factor: Any) -> ParsedFactor:
        if factor.expr not in known:
            name = revealed(factor.expr)
            if factor.eval_method.value == "lookup":
                known[factor.expr] = ParsedFactor(find(name), column_node(find(name)))
            else:
                known[factor.expr] = _factor(name, parse(factor.expr), lambda n: find(revealed(n)))
        return known[factor.expr]

    try:
        terms = _terms(_TOKEN.sub(disguised, text).strip().removeprefix("~"), available)
        found = [[written(factor) for factor in term.factors] for term in terms if term != "1"]
    except RecursionError:
        raise ParameterError("The formula is nested too deeply.") from None
    except ParameterError as error:
        raise ParameterError(revealed(str(error))) from None
    if not found:
        raise ParameterError(f"The formula {text!r} has no terms.")
    return found


def _terms(text: str, others: Callable[[], Sequence[str]]) -> Any:
    formulaic = require("formulaic", "formula")
    parser = formulaic.parser.DefaultFormulaParser()
    try:
        tokens = {token.token for token in parser.get_tokens(text)}
        if any("~" in token or "|" in token for token in tokens if not re.search(r"\w", token)):
            raise ParameterError(
                "Give only the right-hand side of the formula, without ~ or |. The outcome is "
                "given by time and event."
            )
        available = list(others()) if "." in tokens else []
        _check_size(parser.get_ast(text), len(available))
        return formulaic.Formula(text, _context={"__formulaic_variables_available__": available})
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError, IndexError) as error:
        reason = " ".join(_COLOURS.sub("", str(error)).split())[:300]
        raise ParameterError(f"Cannot read the formula: {reason}") from None


def _check_size(tree: Any, n_others: int) -> None:
    """Bound the terms before they are formed: a short formula can have billions."""
    nodes, waiting = {}, [tree]
    while waiting:
        node = waiting.pop()
        nodes[id(node)] = node
        waiting += getattr(node, "args", ())
    children = {key: list(map(id, getattr(node, "args", ()))) for key, node in nodes.items()}
    sizes: dict[int, int] = {}
    for key in TopologicalSorter(children).static_order():
        node, parts = nodes[key], [sizes[child] for child in children[key]]
        symbol = node.operator.symbol if hasattr(node, "operator") else None
        if symbol is None or symbol == ".":
            size = n_others if symbol else 1
        elif symbol == "**":
            power = getattr(node.args[1], "token", "")
            if not (power.isdecimal() and len(power) < 4 and 1 <= int(power) <= limits.DEGREE):
                raise ParameterError(
                    f"A power of terms must be a whole number from 1 to the limit of "
                    f"{limits.DEGREE}. For a power of a column write I(x**2)."
                )
            size = parts[0] ** int(power)
        elif symbol in (":", "*"):
            size = parts[0] * parts[1] + (sum(parts) if symbol == "*" else 0)
        else:
            size = sum(parts)
        limits.within(limits.FORMULA_PRODUCTS, size, "The formula", "products of terms", _SHORTER)
        sizes[key] = size


def _factor(name: str, node: ast.expr, find: Callable[[str], str]) -> ParsedFactor:
    if isinstance(node, ast.Call) and dotted(node.func) in ("C", "factor"):
        given = settings(node, ("contrasts", "levels", "reference", "ref"))
        reference = given.get("reference") or given.get("ref") or _base(given.get("contrasts"))
        order = literal(given["levels"]) if "levels" in given else None
        if not isinstance(order, list | None):
            refuse(node, "Its levels must be a list.")
        inner = resolve(node.args[0], find)
        factor = ParsedFactor(
            column_of(inner) or name,
            inner,
            category=True,
            order=None if order is None else tuple(dict.fromkeys(map(level_name, order))),
            reference=None if reference is None else level_name(literal(reference)),
        )
    else:
        factor = ParsedFactor(name, resolve(node, find))
    if not factor.columns:
        refuse(node, "It uses no column.")
    return factor


def _base(contrasts: ast.expr | None) -> ast.expr | None:
    """The reference level in `contr.treatment("b")`."""
    if contrasts is None:
        return None
    call = contrasts if isinstance(contrasts, ast.Call) else ast.Call(contrasts, [], [])
    given = [*call.args, *(k.value for k in call.keywords if k.arg in ("base", "reference"))]
    plain = len(given) == len(call.args) + len(call.keywords) <= 1
    if dotted(call.func) not in ("contr.treatment", "Treatment") or not plain:
        refuse(contrasts, "Categories are coded against a reference: contr.treatment('level').")
    return given[0] if given else None
