"""How the fits of a training set are judged on its test set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from survopt.analysis.arguments import one_of
from survopt.analysis.fitted import loss_form, product, risk_sign
from survopt.analysis.tuning.folds import Split
from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError
from survopt.forms import LossForm, Piecewise, Squares
from survopt.metrics.discrimination import RocEstimator
from survopt.metrics.outcome import Outcome, as_time
from survopt.metrics.ranking import concordant_share, uno_factors
from survopt.problem import Problem

LABELS = {
    "loss": "held-out loss",
    "difference": "Verweij-van Houwelingen loss",
    "concordance": "Harrell's concordance",
    "uno": "Uno's concordance",
    "auc": "AUC",
}


def _compares_rows(form: LossForm) -> bool:
    """Whether the loss sees only differences between rows, so that one row alone has none."""
    return not form.intercept and not isinstance(form, Squares) and form.blocks() is not None


def _has_pair(outcome: Outcome) -> bool:
    sizes = np.bincount(outcome.strata)
    return bool((sizes[outcome.strata[outcome.event]] > 1).any())


@dataclass(frozen=True, eq=False)
class Scorer:
    """A score on the rows of `problem`, all of which have positive weight."""

    problem: Problem
    name: str
    horizon: float | None

    @classmethod
    def choose(
        cls, problem: Problem, splits: list[Split], name: str | None, horizon: float | None
    ) -> Self:
        """The named score, or the default, after a check that these folds can give it."""
        outcome, relative = Outcome.of(problem.data), _compares_rows(loss_form(problem))
        paired = [_has_pair(outcome.take(split.test)) for split in splits]
        if name is None:
            whole = problem.loss.models == "hazard" or (relative and not all(paired))
            name = "difference" if whole else "loss"
        one_of(name, "score", list(LABELS))
        if not any(paired) and name != "difference" and (relative or name != "loss"):
            raise ParameterError(
                f"score={name!r} compares held-out rows with each other, and no fold has a pair. "
                'Use score="difference", or fewer folds.'
            )
        if name in ("uno", "auc") and outcome.entry is not None:
            raise ParameterError(
                f'score={name!r} does not allow delayed entry. Use "concordance" or "difference".'
            )
        if name == "auc" and horizon is None:
            raise ParameterError('score="auc" needs horizon, the time at which survival is judged.')
        if name not in ("uno", "auc") and horizon is not None:
            raise ParameterError('horizon applies to score="auc" or "uno" only. Leave it out.')
        return cls(problem, name, None if horizon is None else as_time(horizon, "horizon"))

    @property
    def greater_is_better(self) -> bool:
        return self.name not in ("loss", "difference")

    @property
    def label(self) -> str:
        return LABELS[self.name] + ("" if self.horizon is None else f" at time {self.horizon:g}")

    def __call__(self, split: Split, coefs: Floats, intercepts: Floats) -> Floats:
        """The score of each row of `coefs`. A failed fit scores NaN."""
        rows, judge = self._judge(split)
        scores, fitted = np.full(len(coefs), np.nan), np.isfinite(coefs).all(axis=1)
        used = np.flatnonzero(coefs[fitted].any(axis=0))
        X = self.problem.data.X[:, used][rows]
        for k in np.flatnonzero(fitted):
            scores[k] = judge(product(X, coefs[k, used]) + intercepts[k])
        return scores

    def _judge(self, split: Split) -> tuple[Ints, Callable[[Floats], float]]:
        """Some rows, and the score as a function of their predictor without the offset."""
        data, whole, test = self.problem.data, loss_form(self.problem), split.test
        if self.greater_is_better:
            return test, self._ranking(test)
        if isinstance(whole, Squares):  # a sum over rows, so the two scores are one
            weights = whole.weights[test] / data.shares[test].sum()
            return test, Squares(whole.response[test], weights).value
        if self.name == "loss":
            if _compares_rows(whole) and not data.event[test].any():
                return test, lambda eta: 0.0
            return test, self.problem.loss.form(data.take(test)).value
        rows, size = np.append(split.train, test), len(split.train)
        both, train = (self.problem.loss.form(data.take(part)) for part in (rows, split.train))
        # A loss over pairs is divided by the square of the total weight, and any other by it.
        degree = 2 if isinstance(whole, Piecewise) and _compares_rows(whole) else 1
        share = float(data.weights[split.train].sum() / data.weights[rows].sum()) ** degree
        return rows, lambda eta: (both.value(eta) - share * train.value(eta[:size])) / (1 - share)

    def _ranking(self, test: Ints) -> Callable[[Floats], float]:
        data, sign, horizon = self.problem.data, risk_sign(self.problem.loss), self.horizon
        everyone = Outcome.of(data)
        outcome, offset = everyone.take(test), 0 if data.offset is None else data.offset[test]
        if self.name == "auc" and horizon is not None:
            estimator = RocEstimator(curve=everyone.curve)
            return lambda eta: estimator.area(outcome, sign * (eta + offset), horizon)
        factors = None
        if self.name == "uno":
            early = outcome.time < (np.inf if horizon is None else horizon)
            factors = uno_factors(everyone, None)[test] * early
        return lambda eta: concordant_share(outcome, sign * (eta + offset), factors)
