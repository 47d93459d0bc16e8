"""One fit to a training set, and what it predicts for the test set."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survopt.analysis.arguments import stream
from survopt.analysis.prediction.model import Model
from survopt.analysis.tuning.folds import Split
from survopt.analysis.validation.recipe import Recipe, Record
from survopt.base.arrays import Floats
from survopt.problem import Problem


class Prediction(NamedTuple):
    risk: Floats
    """The test rows' scores, minus the median score of the training rows."""
    survival: Floats | None
    record: Record


def weighted_median(values: Floats, weights: Floats) -> float:
    """The median that repeated rows would give."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order]) / weights.sum()
    return float(values[order[np.searchsorted(totals, [0.5 - 1e-12, 0.5 + 1e-12])]].mean())


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Everything that a worker needs to fit and predict split number `job`."""

    problem: Problem
    splits: tuple[Split, ...]
    recipe: Recipe
    seed: int
    times: Floats | None = None

    def __call__(self, job: int) -> Prediction:
        train, test = (self.problem.data.take(rows) for rows in self.splits[job])
        problem = self.problem.with_data(train)
        fit, record = self.recipe.fit(problem, stream(self.seed, job, 1))
        model = Model(problem, fit, self.recipe.rescale)
        middle = weighted_median(model.risk(train.X, offset=train.offset), train.weights)
        survival = None
        if self.times is not None:
            # A stratum with no training row has no curve.
            known = np.ones(test.n_rows, bool)
            if test.strata is not None:
                known = np.isin(test.strata, model.strata or ())
            survival = np.full((test.n_rows, len(self.times)), np.nan)
            survival[known] = model.survival(test.take(known), self.times)
        return Prediction(model.risk(test.X, offset=test.offset) - middle, survival, record)
