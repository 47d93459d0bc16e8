"""A formula as it is saved: factors, what they learned, and the products that are its columns."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data import limits
from survopt.data import saved as check
from survopt.data.formula.expressions import (
    Evaluator,
    column_of,
    columns_in,
    dotted,
    parse,
    resolve,
)
from survopt.data.model_terms import ModelTerm, TermPart, level_label
from survopt.data.origin import Origin
from survopt.data.strata import level_name
from survopt.released.paths import keep_old_names

keep_old_names(__name__)


@dataclass(frozen=True)
class FormulaFactor:
    """An expression with `width` columns: of numbers, or one indicator for each of `levels`."""

    name: str
    expression: str
    width: int = 1
    levels: tuple[str, ...] | None = None

    def column_name(self, k: int) -> str:
        if self.levels is not None:
            return f"{self.name}={self.levels[k]}"
        return self.name if self.width == 1 else f"{self.name}[{k + 1}]"

    def column_label(self, k: int) -> str:
        return level_label(self.name, self.levels[k]) if self.levels else self.column_name(k)

    def as_part(self, learned: Mapping[str, Any]) -> TermPart:
        node = resolve(parse(self.expression), str)
        is_transform = isinstance(node, ast.Call) and column_of(node) is None
        state = learned.get(ast.unparse(node), {})
        return TermPart(
            self.name,
            tuple(columns_in(node)),
            self.levels,
            dotted(node.func) if isinstance(node, ast.Call) and is_transform else None,
            tuple(np.unique(state["knots"]).tolist()) if "knots" in state else None,
            state,
        )

    def columns(self, evaluate: Evaluator, origin: Origin) -> NDArray[Any]:
        values = evaluate(resolve(parse(self.expression), str))
        n_rows = len(origin.numbers)
        if values.dtype.kind == "f":
            require_finite(values, self.name, origin)
        if self.levels is None:
            valid = values.dtype.kind == "f" and values.size == n_rows * self.width
            check.expect(valid, f"the factor {self.name}", f"{self.width} columns of numbers")
            return values.reshape(n_rows, self.width)
        check.expect(values.shape == (n_rows,), f"the factor {self.name}", "one column")
        found, codes = np.unique(values, return_inverse=True)
        words = np.array([level_name(value) for value in found.tolist()], str)
        indicators: NDArray[Any] = (words[:, None] == np.array(self.levels))[codes]
        if (unseen := np.asarray(~indicators.any(axis=1))).any():
            raise DataError(
                f"{self.name} has a level that the fit did not see: "
                f"{str(words[codes][unseen][0])!r} at {origin[unseen]}. Its levels are "
                f"{listing(map(repr, self.levels), 12)}. Correct or remove those rows."
            )
        return indicators


@dataclass(frozen=True)
class FormulaTerm:
    """Each of `products` is a column of X, and picks one column from each of `factors`.

    A pick of -1 leaves that factor out of the product.
    """

    factors: tuple[int, ...]
    products: tuple[tuple[int, ...], ...]

    def picks(self, product: tuple[int, ...]) -> list[tuple[int, int]]:
        return [(f, k) for f, k in zip(self.factors, product, strict=True) if k >= 0]


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a formula, with the levels and knots of the rows of its fit."""

    text: str
    factors: tuple[FormulaFactor, ...]
    terms: tuple[FormulaTerm, ...]
    learned: dict[str, Any] = field(hash=False)

    def columns_by_term(self) -> dict[str, tuple[str, ...]]:
        return {
            ":".join(self.factors[f].name for f in term.factors): tuple(
                ":".join(self.factors[f].column_name(k) for f, k in term.picks(product))
                for product in term.products
            )
            for term in self.terms
        }

    def model_terms(self) -> tuple[ModelTerm, ...]:
        parts = [factor.as_part(self.learned) for factor in self.factors]
        described, start = [], 0
        for term in self.terms:
            picks = [[(self.factors[f], k) for f, k in term.picks(p)] for p in term.products]
            described.append(
                ModelTerm(
                    ":".join(parts[f].name for f in term.factors),
                    tuple(range(start, start + len(picks))),
                    tuple(":".join(f.column_name(k) for f, k in product) for product in picks),
                    tuple(":".join(f.column_label(k) for f, k in product) for product in picks),
                    tuple(parts[f] for f in term.factors),
                )
            )
            start += len(picks)
        return tuple(described)

    def references(self) -> dict[str, str]:
        alone = (self.factors[term.factors[0]] for term in self.terms if len(term.factors) == 1)
        return {factor.name: factor.levels[0] for factor in alone if factor.levels}

    def expand(
        self, values: Mapping[str, NDArray[Any]], origin: Origin | None, notes: list[str]
    ) -> Floats:
        """X from the numbers or levels of each column of the table."""
        n_rows = len(next(iter(values.values())))
        origin = origin or Origin(np.arange(n_rows), "row")
        picks = [term.picks(product) for term in self.terms for product in term.products]
        limits.check_shape(n_rows, len(picks), "The formula's X")
        X = np.ones((n_rows, len(picks)), order="F")
        if n_rows:
            evaluate = Evaluator(values, self.learned, notes)
            used = sorted({f for term in self.terms for f in term.factors})
            blocks = {f: self.factors[f].columns(evaluate, origin) for f in used}
            for column, product in zip(X.T, picks, strict=True):
                with np.errstate(over="ignore", invalid="ignore"):
                    for f, k in product:
                        column *= blocks[f][:, k]
                if len(product) > 1:
                    name = ":".join(self.factors[f].name for f, _ in product)
                    require_finite(column, name, origin)
        return X

    @classmethod
    def from_dict(cls, saved: object, columns: Collection[str]) -> Self:
        """The formula that a schema saved, if it uses only these columns and allowed transforms."""
        text, listed, terms, learned = check.entries(
            saved, "formula", "text", "factors", "terms", "learned"
        )
        states = isinstance(learned, dict) and all(isinstance(v, dict) for v in learned.values())
        plain = states and all(_is_plain(v) for state in learned.values() for v in state.values())
        check.expect(plain, "formula.learned", "numbers for each transform")
        factors = tuple(_factor(*item, columns) for item in check.items(listed, "formula.factors"))
        return cls(
            check.text(text, "formula.text"),
            factors,
            tuple(_term(*item, factors) for item in check.items(terms, "formula.terms")),
            learned,
        )


def require_finite(values: Floats, name: str, origin: Origin) -> None:
    bad = np.asarray(~np.isfinite(values).reshape(len(origin.numbers), -1).all(axis=1))
    if bad.any():
        raise DataError(
            f"{name:.80} in the formula is not a finite number at {origin[bad]}. Correct those "
            "rows or change the transform, as from log(x) to log1p(x)."
        )


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        rows = value if value and isinstance(value[0], list) else [value]
        return all(
            isinstance(row, list)
            and len(row) == len(rows[0]) <= 2 * limits.SPLINE_DF
            and all(map(check.is_finite, row))
            for row in rows
        )
    return value is None or isinstance(value, bool) or check.is_finite(value)


def _factor(saved: object, where: str, columns: Collection[str]) -> FormulaFactor:
    name, expression, width, listed = check.entries(
        saved, where, "name", "expression", "width", "levels"
    )

    def find(column: str) -> str:
        check.expect(column in columns, f"each column in {where}", "one of the features")
        return column

    try:
        resolve(parse(check.text(expression, f"{where}.expression")), find)
    except (ParameterError, RecursionError) as error:
        raise DataError(f"The saved schema is damaged at {where}. {error}") from None
    levels = check.levels(listed, f"{where}.levels")
    valid = type(width) is int and width > 0 and (levels is None or len(levels) == width)
    check.expect(valid, f"{where}.width", "its number of columns")
    return FormulaFactor(check.text(name, f"{where}.name"), expression, width, levels)


def _term(saved: object, where: str, factors: tuple[FormulaFactor, ...]) -> FormulaTerm:
    def positions(given: Any, least: int, ends: list[int]) -> tuple[int, ...]:
        valid = isinstance(given, list) and 0 < len(given) == len(ends)
        valid = valid and all(
            type(k) is int and least <= k < end for k, end in zip(given, ends, strict=True)
        )
        check.expect(valid, where, "positions of factors and of their columns")
        return tuple(given)

    listed, products = check.entries(saved, where, "factors", "products")
    used = positions(listed, 0, [len(factors)] * len(check.items(listed, where)))
    widths = [factors[f].width for f in used]
    return FormulaTerm(
        used, tuple(positions(p, -1, widths) for p, _ in check.items(products, where))
    )
