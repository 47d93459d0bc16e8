"""A loss on the rows that a fit did not see."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.data import SurvivalData
from survopt.forms import Squares

if TYPE_CHECKING:
    from survopt.losses.base import Loss

Score = Callable[[Floats, Floats], float]


class FoldScorer(NamedTuple):
    """A loss per unit of held-out weight. Lower is better."""

    rows: Ints
    score: Score
    """Takes `intercept + X[rows] @ coef`, without the offset, and the fit's extra parameters."""


def fold_scorer(
    loss: "Loss", data: SurvivalData, train: Ints, test: Ints, difference: bool
) -> FoldScorer:
    whole = loss.form(data)
    if isinstance(whole, Squares):
        # The response and weights come from all rows. It is a sum over rows, so the scores are one.
        squares = Squares(whole.response[test], whole.weights[test] / data.shares[test].sum())
        return FoldScorer(test, lambda linear, extra: squares.value(linear))
    if not difference:
        if not data.event[test].any() and loss.compares_rows(data):
            return FoldScorer(test, lambda linear, extra: 0.0)
        return FoldScorer(test, _on(loss, data.take(test)))
    rows, size = np.append(train, test), len(train)
    both, seen = _on(loss, data.take(rows)), _on(loss, data.take(train))
    share = float(data.weights[train].sum() / data.weights[rows].sum()) ** loss.weight_degree(data)

    def score(linear: Floats, extra: Floats) -> float:
        return (both(linear, extra) - share * seen(linear[:size], extra)) / (1 - share)

    return FoldScorer(rows, score)


def _on(loss: "Loss", data: SurvivalData) -> Score:
    form, coordinates = loss.form(data), loss.coordinates(data)
    if not coordinates.n_extra:
        return lambda linear, extra: form.value(linear)
    return lambda linear, extra: form.value(
        coordinates.predictor(coordinates.joined(linear, extra))
    )


def measured_degree(loss: "Loss", data: SurvivalData) -> int | None:
    """The `d` for which `W^d x loss` is a polynomial of degree `d` in the weights, whose total is
    `W`: 1 for a mean over rows, and 2 over pairs. None if it is neither."""
    rng = np.random.default_rng(0)
    change, eta = rng.exponential(size=data.n_rows) ** 2, rng.standard_normal(data.n_rows)
    eta = np.append(eta, np.zeros(len(loss.extra_names)))
    cases = [data.reweighted(data.weights * (1 + step * change)) for step in range(4)]
    totals = np.array([case.weights.sum() for case in cases])
    values = np.array([loss.form(case).value(eta) for case in cases])
    for degree in (1, 2):
        sums = totals**degree * values
        if np.abs(np.diff(sums, degree + 1)).max() <= 1e-12 * np.abs(sums).max():
            return degree
    return None
