"""How the fits of a training set are judged on its test set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np

from survopt.analysis.arguments import one_of, stream
from survopt.analysis.fitted import product, risk_sign
from survopt.analysis.periods import unsplit
from survopt.analysis.tuning.folds import Split
from survopt.analysis.tuning.relax import Estimates
from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.losses.components import FoldScores
from survopt.metrics.discrimination import RocEstimator
from survopt.metrics.outcome import Outcome, as_time
from survopt.metrics.ranking import concordant_share, uno_factors
from survopt.problem import Problem

Score: TypeAlias = Literal["loss", "difference", "concordance", "uno", "auc"]

LABELS = {
    "loss": "held-out loss",
    "difference": "Verweij-van Houwelingen loss",
    "concordance": "Harrell's concordance",
    "uno": "Uno's concordance",
    "auc": "AUC",
}


def _has_pair(outcome: Outcome) -> bool:
    sizes = np.bincount(outcome.strata)
    return bool((sizes[outcome.strata[outcome.event]] > 1).any())


def _whole_follow_up(problem: Problem) -> tuple[Outcome, Ints]:
    """The outcomes with the periods joined that no fit could tell apart, and their rows."""
    data = problem.data
    outcome = Outcome.of(data)
    if not len(outcome.abutting()[0]):
        return outcome, np.arange(data.n_rows)
    # Two rows that differ anywhere differ along a random direction.
    direction = stream(0).standard_normal(data.n_features)
    direction /= np.where(problem.deviation > 0, problem.deviation, np.inf)
    return unsplit(outcome, product(data.X, direction), data.offset)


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
        outcome, relative = (
            Outcome.of(problem.data),
            FoldScores.of(problem.loss).compares_rows(problem.data),
        )
        paired = [_has_pair(outcome.take(split.test)) for split in splits]
        if name is None:
            name = (
                "difference"
                if relative and not all(paired)
                else FoldScores.of(problem.loss).default
            )
        one_of(name, "score", list(LABELS))
        if not any(paired) and name != "difference" and (relative or name != "loss"):
            raise ParameterError(
                f"score={name!r} compares held-out rows with each other, and no fold has a pair. "
                'Use score="difference", or fewer folds.'
            )
        if name in ("uno", "auc"):
            outcome = _whole_follow_up(problem)[0]
        if name in ("uno", "auc") and not (outcome.entry is None and outcome.upper is None):
            kind = "delayed entry" if outcome.upper is None else "interval censoring"
            raise ParameterError(
                f'score={name!r} does not allow {kind}. Use "concordance" or "difference".'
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

    @cached_property
    def _ranked(self) -> tuple[Outcome, Ints]:
        """The outcomes that a score of ranks compares, and their rows."""
        return _whole_follow_up(self.problem)

    def weight(self, split: Split) -> float:
        """The weight of a fold in the mean score: that of the rows which its score averages."""
        rows = np.intersect1d(split.test, self._ranked[1]) if self.greater_is_better else split.test
        data = self.problem.data
        return float((data.portions * data.weights)[rows].sum())

    def on(self, data: SurvivalData, split: Split) -> Callable[[Estimates], Floats]:
        """The score of each of some fits on one split of `data`. A failed fit scores NaN."""
        judge: Callable[[Floats, Floats], float]
        if self.greater_is_better:
            rows, ranking = self._ranking(split.test)
            judge = lambda linear, extra: ranking(linear)  # noqa: E731
        else:
            rows, judge = FoldScores.of(self.problem.loss).scorer(
                data, *split, self.name == "difference"
            )

        def scores(fits: Estimates) -> Floats:
            found = np.full(len(fits.coefs), np.nan)
            fitted = np.asarray(np.isfinite(fits.coefs).all(axis=1))
            used = np.flatnonzero(fits.coefs.any(axis=0, where=fitted[:, None]))
            X = data.X[:, used][rows]
            for k in np.flatnonzero(fitted):
                found[k] = judge(
                    product(X, fits.coefs[k, used]) + fits.intercepts[k], fits.extras[k]
                )
            return found

        return scores

    def _ranking(self, test: Ints) -> tuple[Ints, Callable[[Floats], float]]:
        """The rows of `test` that are compared, and the score of a linear predictor on them."""
        data, sign, horizon = self.problem.data, risk_sign(self.problem.loss), self.horizon
        everyone, kept = self._ranked
        places = np.searchsorted(kept, rows := test[np.isin(test, kept)])
        outcome, offset = everyone.take(places), 0 if data.offset is None else data.offset[rows]
        if self.name == "auc" and horizon is not None:
            estimator = RocEstimator(curve=everyone.censoring)
            return rows, lambda eta: estimator.area(outcome, sign * (eta + offset), horizon)
        factors = None
        if self.name == "uno":
            early = outcome.time < (np.inf if horizon is None else everyone.tied(horizon))
            factors = uno_factors(everyone, None)[places] * early
        return rows, lambda eta: concordant_share(outcome, sign * (eta + offset), factors)
