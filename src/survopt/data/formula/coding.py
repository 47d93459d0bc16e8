"""From the terms of a formula and the rows of a fit to its levels, knots and columns."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from survopt.base.errors import DataError, listing
from survopt.data import limits
from survopt.data.formula.expressions import Evaluator, column_of
from survopt.data.formula.parsing import ParsedFactor
from survopt.data.formula.terms import Formula, FormulaFactor, FormulaTerm, require_finite
from survopt.data.origin import Origin
from survopt.data.strata import level_name

_FEWER = "Write fewer interactions, or join levels."


def learn_formula(
    text: str,
    terms: Sequence[Sequence[ParsedFactor]],
    values: Mapping[str, Any],
    levels: Mapping[str, tuple[str, ...] | None],
    origin: Origin,
    notes: list[str],
) -> Formula:
    """The formula, fixed to the rows whose `values` are given."""
    evaluate = Evaluator(values, {}, notes, learning=True)
    written = list({id(factor): factor for term in terms for factor in term}.values())
    learned = {id(w): _learn(w, evaluate, levels, origin) for w in written}
    factors = list(dict.fromkeys(learned.values()))
    place = {factor: k for k, factor in enumerate(factors)}
    numeric = {factor.name for factor in factors if factor.levels is None}
    spanned: set[frozenset[int]] = {frozenset()}
    coded, n_columns = [], 0
    for term in terms:
        used = tuple(dict.fromkeys(place[learned[id(factor)]] for factor in term))
        blocks = _blocks(used, factors, spanned)
        n_columns += sum(prod(map(len, block)) for block in blocks)
        limits.within(limits.FORMULA_COLUMNS, n_columns, "The formula", "columns", _FEWER)
        # The first factor varies fastest, as in R.
        products = tuple(picks[::-1] for block in blocks for picks in product(*block[::-1]))
        if products:
            coded.append(FormulaTerm(used, products))
        else:
            name = ":".join(factors[f].name for f in used)
            notes.append(f"Left out the term {name}: it has only one level, or repeats another.")
    named = (
        replace(f, name=f"C({f.name})") if f.levels and f.name in numeric else f for f in factors
    )
    return Formula(text, tuple(named), tuple(coded), evaluate.learned)


def _learn(
    written: ParsedFactor,
    evaluate: Evaluator,
    levels: Mapping[str, tuple[str, ...] | None],
    origin: Origin,
) -> FormulaFactor:
    values, expression = evaluate(written.node), ast.unparse(written.node)
    if values.dtype.kind == "f":
        require_finite(values, written.name, origin)
        if not written.category:
            return FormulaFactor(written.name, expression, values.size // len(values))
    if values.ndim > 1:
        raise DataError(f"{written.name} has several columns, so it cannot be a category.")
    found = levels.get(column_of(written.node) or "") or map(level_name, np.unique(values).tolist())
    order = list(found)
    holds = f"{written.name} has the levels {listing(map(repr, order), 12)}"
    if written.order is not None:
        if set(order) - set(written.order):
            raise DataError(f"{holds}. List them all in the formula's levels.")
        order.sort(key=written.order.index)
    if written.reference is not None:
        if written.reference not in order:
            raise DataError(f"{holds}, so {written.reference!r} cannot be its reference.")
        order.sort(key=lambda level: level != written.reference)
    return FormulaFactor(written.name, expression, len(order), tuple(order))


def _blocks(
    used: tuple[int, ...], factors: Sequence[FormulaFactor], spanned: set[frozenset[int]]
) -> list[list[range]]:
    """The columns to pick from each factor, so that the term adds only what is not yet spanned.

    A term spans one piece for each subset of its categories, coded against their references. A
    piece without a category and the piece with it merge, by keeping that category's every level.
    The intercept counts as spanned, since the loss supplies it or has no use for it.
    """
    categories = [f for f in used if factors[f].levels is not None]
    numeric = frozenset(used).difference(categories)
    limits.within(2**10, 2 ** len(categories), "A term", "combinations of categories", _FEWER)
    pieces: list[dict[int, int]] = []  # the first level that each category keeps
    for size in range(len(categories) + 1):
        for subset in combinations(categories, size):
            if numeric.union(subset) not in spanned:
                spanned.add(numeric.union(subset))
                pieces.append(_merged(dict.fromkeys(subset, 1), pieces))
    return [
        [
            range(piece.get(f, 0), factors[f].width) if f in piece or f in numeric else range(-1, 0)
            for f in used
        ]
        for piece in pieces
    ]


def _merged(piece: dict[int, int], earlier: list[dict[int, int]]) -> dict[int, int]:
    for other in earlier:
        if len(other) + 1 == len(piece) and other.items() <= piece.items():
            (extra,) = piece.keys() - other.keys()
            if piece[extra] == 1:
                earlier.remove(other)
                return _merged(piece | {extra: 0}, earlier)
    return piece
