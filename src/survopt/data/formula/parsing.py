"""From the text of a formula to its terms and their factors."""

import ast
import keyword
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from survopt.base.errors import ParameterError
from survopt.base.extras import require
from survopt.data import limits
from survopt.data.formula.expressions import (
    column_node,
    column_of,
    columns_in,
    dotted,
    literal,
    refuse,
    resolve,
    settings,
)
from survopt.data.formula.grammar import parse_expression
from survopt.data.strata import level_name
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|\^|(?<![\w.])[A-Za-z_][\w.]*""")
_ALIAS = re.compile(r"_column(\d+)_")
_CALL_ALIAS = re.compile(r"_call(\d+)_")
_BRACKET = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])[^\W\d][\w.]*\(|[(){}]""")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_SHORTER = "Write fewer terms, or fewer interactions."
_NESTING = "Each :, * or / multiplies by one more; to add a term, write +."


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
        return columns_in(self.node)


def parse_formula(
    text: object, find: Callable[[str], str], others: Callable[[], Sequence[str]]
) -> list[list[ParsedFactor]]:
    """The factors of each term. `find` gives a column's exact name, and `others` what "." means."""
    if not isinstance(text, str):
        raise ParameterError("formula must be a text, such as 'age + C(stage)'.")
    limits.within(limits.FORMULA_LENGTH, len(text), "The formula", "characters", _SHORTER)
    if reserved := _CALL_ALIAS.search(text):
        raise ParameterError(f"A formula cannot hold the name {reserved[0]!r}. Rename that column.")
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

    calls: dict[str, ast.expr] = {}

    @cache
    def written(word: str) -> ParsedFactor:
        if call := _CALL_ALIAS.fullmatch(word):
            name, node = numbered[int(call[1])]
            return _factor(revealed(name), node, lambda column: find(revealed(column)))
        column = find(revealed(word))
        return ParsedFactor(column, column_node(column))

    try:
        outline = _without_calls(_TOKEN.sub(disguised, text).strip().removeprefix("~"), calls)
        numbered, terms = list(calls.items()), _terms(outline, available)
        found = [[written(f.expr) for f in term.factors] for term in terms if term != "1"]
    except RecursionError:
        raise ParameterError("The formula is nested too deeply.") from None
    except ParameterError as error:
        names = list(calls)
        message = _CALL_ALIAS.sub(lambda alias: names[int(alias[1])][:40], str(error))
        raise ParameterError(revealed(message)) from None
    if not found:
        raise ParameterError(f"The formula {text!r} has no terms.")
    return found


def _without_calls(text: str, calls: dict[str, ast.expr]) -> str:
    """The formula with an alias for each call and each `{...}`, whose trees are put in `calls`.

    formulaic then expands the terms, and never reads an expression by Python's grammar.
    """
    pieces, numbers = [], dict[str, int]()
    start = end = depth = 0
    for bracket in _BRACKET.finditer(text):
        last = bracket[0][-1]
        if last in "({" and (depth or bracket[0] != "("):
            start = start if depth else bracket.start()
            depth += 1
        elif last in ")}" and depth:
            depth -= 1
            if not depth:
                written = text[start : bracket.end()].removeprefix("{").removesuffix("}")
                node = parse_expression(written)
                name = _standard_spelling(written, node)
                calls[name] = node
                pieces += [text[end:start], f" _call{numbers.setdefault(name, len(numbers))}_ "]
                end = bracket.end()
    if depth:
        raise ParameterError(f"Cannot read the formula: {text[start:][:80]!r} is not closed.")
    return "".join([*pieces, text[end:]])


def _standard_spelling(written: str, node: ast.expr) -> str:
    """The name of an expression: spaced as Python prints it, if that leaves its meaning alone."""
    with suppress(SyntaxError, ValueError, MemoryError):
        printed = ast.unparse(ast.parse(written.strip(), mode="eval"))
        if ast.dump(parse_expression(printed)) == ast.dump(node):
            return printed
    return " ".join(written.split())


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


class _Size(NamedTuple):
    """Upper bounds for a part of a formula."""

    terms: int
    order: int
    """The factors in its longest term."""
    factors: int
    """The factors in all its terms together."""


def _check_size(tree: Any, n_others: int) -> None:
    """Bound the terms before they are formed: a short formula can have billions."""
    nodes, waiting = {}, [tree]
    while waiting:
        node = waiting.pop()
        nodes[id(node)] = node
        waiting += getattr(node, "args", ())
    children = {key: list(map(id, getattr(node, "args", ()))) for key, node in nodes.items()}
    sizes: dict[int, _Size] = {}
    for key in TopologicalSorter(children).static_order():
        size = sizes[key] = _size(nodes[key], [sizes[child] for child in children[key]], n_others)
        limits.within(
            limits.FORMULA_PRODUCTS, size.terms, "The formula", "products of terms", _SHORTER
        )
        limits.within(
            limits.TERM_FACTORS, size.order, "An interaction in the formula", "factors", _NESTING
        )


def _size(node: Any, parts: Sequence[_Size], n_others: int) -> _Size:
    symbol = node.operator.symbol if hasattr(node, "operator") else None
    if not parts:
        count = n_others if symbol == "." else 1
        return _Size(count, 1, count)
    left, right = parts[0], parts[-1]
    terms, factors = sum(part.terms for part in parts), sum(part.factors for part in parts)
    if symbol == "**":
        power = getattr(node.args[1], "token", "")
        if not (power.isdecimal() and len(power) < 4 and 1 <= int(power) <= limits.DEGREE):
            raise ParameterError(
                f"A power of terms must be a whole number from 1 to the limit of "
                f"{limits.DEGREE}. For a power of a column write I(x**2)."
            )
        order = min(left.order * int(power), left.factors)
        return _Size(left.terms ** int(power), order, left.factors)
    if symbol in (":", "*"):
        products = left.terms * right.terms + (terms if symbol == "*" else 0)
        return _Size(products, left.order + right.order, factors)
    if symbol in ("/", "in"):
        outer, inner = (left, right) if symbol == "/" else (right, left)
        return _Size(terms, outer.factors + inner.order, factors)
    return _Size(terms, max(left.order, right.order), factors)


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
