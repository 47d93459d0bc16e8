"""How a loss scores a fit: on the rows that the fit did not see, or by an information criterion."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.data import SurvivalData
from survopt.forms import Squares
from survopt.losses.components.base import Component, LossLike, has_own_form
from survopt.losses.components.fitting import ExtraParameters

Score = Callable[[Floats, Floats], float]

POLYNOMIAL_ROUNDING = 1e-12  # finite differences below this share of the values count as zero


class FoldScorer(NamedTuple):
    """The loss of one fold, per unit of held-out weight. Lower is better.

    Attributes:
        rows: The rows whose predictors it needs.
        score: Takes `intercept + X[rows] @ coef`, without the offset, and the extra parameters.

    Examples:
        >>> import numpy as np
        >>> from survopt.losses.components import FoldScorer
        >>> scorer = FoldScorer(np.arange(2), lambda linear, extra: float(linear @ linear))
        >>> scorer.score(np.ones(2), np.zeros(0))
        2.0
    """

    rows: Ints
    score: Score


class FoldScores(Component):
    """The scores by which cross-validation and information criteria choose alpha.

    Attributes:
        criterion_scale: "likelihood" if the loss is a negative log likelihood over the total
            weight, "squares" if it is half a mean square, or None if AIC and BIC do not apply.
        degree: The `weight_degree` of the built-in form, or None to measure it.

    Examples:
        >>> from survopt.losses import Cox, Gehan
        >>> from survopt.losses.components import FoldScores
        >>> FoldScores.of(Cox()).default, FoldScores.of(Gehan()).default
        ('difference', 'loss')

    References:
        Verweij and van Houwelingen (1993), Cross-validation in survival analysis, Statistics in
        Medicine 12.
    """

    criterion_scale: Literal["likelihood", "squares"] | None = None
    degree: int | None = None

    @property
    def default(self) -> str:
        """The score of cross-validation. Risk sets within one fold are too small to go by."""
        return "difference" if self.loss.models == "hazard" else "loss"

    def compares_rows(self, data: SurvivalData) -> bool:
        """Whether the loss sees only differences between rows, so that one row alone has none."""
        form = self.loss.form(data)
        return not form.intercept and not isinstance(form, Squares) and form.blocks() is not None

    def weight_degree(self, data: SurvivalData) -> int:
        """The power of the total weight by which the loss is divided: 2 for a sum over pairs."""
        if self.degree is not None and not has_own_form(self.loss):
            return self.degree
        if not self.compares_rows(data):
            return 1
        over_pairs = self.loss.models == "time" or not self.loss.form(data).differentiable
        return _measured_degree(self.loss, data) or (2 if over_pairs else 1)

    def scorer(self, data: SurvivalData, train: Ints, test: Ints, difference: bool) -> FoldScorer:
        """The loss of the `test` rows; or, as a `difference`, what they add to that of `train`."""
        loss, whole = self.loss, self.loss.form(data)
        if isinstance(whole, Squares):
            # The response and weights come from all rows. In a sum over rows the scores are equal.
            squares = Squares(whole.response[test], whole.weights[test] / data.shares[test].sum())
            return FoldScorer(test, lambda linear, extra: squares.value(linear))
        if not difference:
            if not data.event[test].any() and self.compares_rows(data):
                return FoldScorer(test, lambda linear, extra: 0.0)
            return FoldScorer(test, _loss_on(loss, data.take(test)))
        rows, size = np.append(train, test), len(train)
        both, seen = _loss_on(loss, data.take(rows)), _loss_on(loss, data.take(train))
        counted = data.portions * data.weights
        training_share = float(counted[train].sum() / counted[rows].sum())
        share = training_share ** self.weight_degree(data)

        def score(linear: Floats, extra: Floats) -> float:
            return (both(linear, extra) - share * seen(linear[:size], extra)) / (1 - share)

        return FoldScorer(rows, score)


def _loss_on(loss: LossLike, data: SurvivalData) -> Score:
    form, coordinates = loss.form(data), ExtraParameters.of(loss).coordinates(data)
    if not coordinates.n_extra:
        return lambda linear, extra: form.value(linear)
    return lambda linear, extra: form.value(
        coordinates.predictor(coordinates.joined(linear, extra))
    )


def _measured_degree(loss: LossLike, data: SurvivalData) -> int | None:
    """The `d` for which `W^d x loss` is a polynomial of degree `d` in the weights, whose total is
    `W`: 1 for a mean over rows, and 2 over pairs. None if it is neither."""
    rng = np.random.default_rng(0)
    change, eta = rng.exponential(size=data.n_rows) ** 2, rng.standard_normal(data.n_rows)
    eta = np.append(eta, np.zeros(len(ExtraParameters.of(loss).names)))
    cases = [data.reweighted(data.weights * (1 + step * change)) for step in range(4)]
    totals = np.array([case.total_weight for case in cases])
    values = np.array([loss.form(case).value(eta) for case in cases])
    for degree in (1, 2):
        sums = totals**degree * values
        if np.abs(np.diff(sums, degree + 1)).max() <= POLYNOMIAL_ROUNDING * np.abs(sums).max():
            return degree
    return None
