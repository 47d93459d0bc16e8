"""The grammar of an expression within a formula, such as `I(age > 65 & sex == 1)`.

Operators bind as in R (see its `?Syntax`), and not as in Python, where `&` binds more tightly than
`>`. The parser works by precedence climbing, and gives a tree of Python's `ast` nodes. Printing
that tree puts in the brackets that Python needs, so a saved expression means one thing only.
"""

import ast
import re
from typing import NoReturn

from survopt.base.errors import ParameterError

_TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?|[^\W\d][\w.]*"""
    r"|%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|\S"
)
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(10)
_BINARY: dict[str, tuple[int, type[ast.operator]]] = {
    "|": (_OR, ast.BitOr),
    "||": (_OR, ast.BitOr),
    "&": (_AND, ast.BitAnd),
    "&&": (_AND, ast.BitAnd),
    "+": (_SUM, ast.Add),
    "-": (_SUM, ast.Sub),
    "*": (_PRODUCT, ast.Mult),
    "/": (_PRODUCT, ast.Div),
    "//": (_PRODUCT, ast.FloorDiv),
    "%": (_PRODUCT, ast.Mod),
    "%/%": (_SPECIAL, ast.FloorDiv),
    "%%": (_SPECIAL, ast.Mod),
    "**": (_POWER, ast.Pow),
}
_UNARY: dict[str, tuple[int, type[ast.unaryop]]] = {
    "!": (_NOT, ast.Invert),
    "~": (_SIGN, ast.Invert),
    "-": (_SIGN, ast.USub),
    "+": (_SIGN, ast.UAdd),
}
_COMPARISONS: dict[str, type[ast.cmpop]] = {
    "==": ast.Eq,
    "!=": ast.NotEq,
    "<": ast.Lt,
    "<=": ast.LtE,
    ">": ast.Gt,
    ">=": ast.GtE,
}
_BINDING = {
    **{symbol: binding for symbol, (binding, _) in _BINARY.items()},
    **dict.fromkeys(_COMPARISONS, _COMPARISON),
    "%in%": _SPECIAL,
    ":": _RANGE,
}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "None": None}
_LONGEST_RANGE = 1000  # a range lists codes, as in `stage %in% 1:3`


def parse_expression(text: str) -> ast.expr:
    """The tree of the text. It checks the grammar alone: see `resolve` for what may be called."""
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._waiting = ["", "", *reversed(_TOKEN.findall(text))]  # an empty token is the end

    def _fail(self) -> NoReturn:
        raise ParameterError(f"Cannot read {self._text[:80]!r} in the formula.")

    def _accept(self, token: str) -> bool:
        found = self._waiting[-1] == token
        if found:
            self._waiting.pop()
        return found

    def expect(self, token: str) -> None:
        if not self._accept(token):
            self._fail()

    def expression(self, weakest: int = _OR) -> ast.expr:
        """The longest expression whose operators bind at least as tightly as `weakest`."""
        left = self._operand()
        while (binding := _BINDING.get(self._waiting[-1], -1)) >= weakest:
            if binding == _COMPARISON:
                left = self._comparisons(left)
                continue
            symbol = self._waiting.pop()
            right = self.expression(binding if binding == _POWER else binding + 1)
            if symbol == "%in%":
                left = ast.Compare(left, [ast.In()], [right])
            elif symbol == ":":
                left = self._range(left, right)
            else:
                left = ast.BinOp(left, _BINARY[symbol][1](), right)
        return left

    def _comparisons(self, left: ast.expr) -> ast.expr:
        """One comparison, or a chain such as `0 < x < 9`."""
        operators, sides = [], []
        while self._waiting[-1] in _COMPARISONS:
            operators.append(_COMPARISONS[self._waiting.pop()]())
            sides.append(self.expression(_COMPARISON + 1))
        return ast.Compare(left, operators, sides)

    def _range(self, first: ast.expr, last: ast.expr) -> ast.expr:
        match first, last:
            case ast.Constant(int(low)), ast.Constant(int(high)):
                codes = range(low, high + 1)
            case _:
                self._fail()
        if not 0 <= high - low < _LONGEST_RANGE:
            self._fail()
        return ast.List([ast.Constant(code) for code in codes])

    def _operand(self) -> ast.expr:
        token = self._waiting.pop()
        if token in _UNARY:
            binding, operator = _UNARY[token]
            return ast.UnaryOp(operator(), self.expression(binding))
        if token == "(":
            first = self.expression()
            if self._accept(","):
                return ast.List([first, *self._listed(")")])
            self.expect(")")
            return first
        if token == "[":
            return ast.List(self._listed("]"))
        if token in _CONSTANTS:
            return ast.Constant(_CONSTANTS[token])
        if token[:1].isalpha() or token[:1] == "_":
            return self._call(token) if self._accept("(") else ast.Name(token)
        return self._number_or_text(token)

    def _number_or_text(self, token: str) -> ast.expr:
        if len(token) > 1 and token[0] in "'\"":
            return ast.Constant(token[1:-1])
        digits = token.removesuffix("L")
        try:
            return ast.Constant(int(digits) if digits.isdecimal() else float(digits))
        except ValueError:
            self._fail()

    def _listed(self, closing: str) -> list[ast.expr]:
        items = []
        while not self._accept(closing):
            items.append(self.expression())
            self._end_item(closing)
        return items

    def _call(self, name: str) -> ast.expr:
        arguments, keywords = [], []
        while not self._accept(")"):
            if self._waiting[-2] == "=":
                keyword, _ = self._waiting.pop(), self._waiting.pop()
                keywords.append(ast.keyword(keyword, self.expression()))
            else:
                arguments.append(self.expression())
            self._end_item(")")
        return ast.Call(ast.Name(name), arguments, keywords)

    def _end_item(self, closing: str) -> None:
        if self._waiting[-1] != closing:
            self.expect(",")
