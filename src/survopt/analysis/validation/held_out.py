"""One fit to a training set, and what it predicts for the test set."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survopt.analysis.arguments import stream
from survopt.analysis.fitted import product, risk_sign
from survopt.analysis.periods import median_risk
from survopt.analysis.prediction.blocks import group_strata
from survopt.analysis.prediction.model import Model
from survopt.analysis.tuning.folds import Split
from survopt.analysis.validation.blocks import in_pieces
from survopt.analysis.validation.recipe import Recipe, Record
from survopt.base.arrays import Floats
from survopt.base.errors import UnsupportedError
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.metrics.outcome import Outcome
from survopt.problem import Problem


class Prediction(NamedTuple):
    """What a worker reports of one split."""

    risk: Floats
    """The test rows' scores, minus the median score of the training rows."""
    survival: Floats | None
    record: Record
    incidence: Floats | None = None
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Everything that a worker needs to fit and predict split number `job`."""

    problem: Problem
    splits: tuple[Split, ...]
    recipe: Recipe
    seed: int
    times: Floats | None = None
    needs_curves: bool = True
    """Whether `times` are an error for a loss that gives risk scores alone."""

    def __call__(self, job: int) -> Prediction:
        data, split, started = self.problem.data, self.splits[job], time.perf_counter()
        train, test = data.split(*split)
        problem = self.problem.with_data(train)
        recipe = self.recipe.on_rows(split.train, data.n_rows)
        fit, record = recipe.fit(problem, stream(self.seed, job, 1))
        seconds = time.perf_counter() - started
        model = Model(problem, fit, recipe.rescale)
        middle = _middle(train, _risk(problem, model, train), test)
        survival = incidence = None
        has_curves = model.has_curves and not in_pieces(test)
        if self.times is not None and (self.needs_curves or has_curves):
            survival = self._curves(model, test)
            incidence = None if model.competing == "cause-specific" else 1 - survival
        risk = _risk(problem, model, test) - middle
        return Prediction(risk, survival, record, incidence, seconds)

    def _curves(self, model: Model, test: SurvivalData) -> Floats:
        """A stratum with no training row has no curve."""
        if reason := in_pieces(test):
            raise UnsupportedError(f"Leave times out, or predict from a Model: {reason}.")
        known = np.ones(test.n_rows, bool)
        labels = group_strata(test) if isinstance(test, BlockData) else test.strata
        if labels is not None:
            known = np.isin(labels, np.array(model.strata or ()))
        assert self.times is not None
        curves = np.full((test.n_rows, len(self.times)), np.nan)
        curves[known] = model.survival(test.take(known), self.times, warn=False)
        return curves


def _middle(train: SurvivalData, risk: Floats, test: SurvivalData) -> Floats | float:
    """The median training score. Blocks with their own baselines each have their own, since a
    score then has no common origin."""
    outcome = Outcome.of(train)
    if not (isinstance(train, BlockData) and train.has_own_baselines):
        return median_risk(outcome, risk)
    medians = np.zeros(len(train.blocks) + 1)
    for block in np.unique(train.X.row_blocks[train.weights > 0]):
        rows = np.flatnonzero(train.X.row_blocks == block)
        medians[block] = median_risk(outcome.take(rows), risk[rows])
    assert isinstance(test, BlockData)
    found: Floats = medians[test.X.row_blocks]
    return found


def _risk(problem: Problem, model: Model, rows: SurvivalData) -> Floats:
    """The score of each row of the problem's own kind, which with blocks is a piece."""
    offset = 0 if rows.offset is None else rows.offset
    return risk_sign(problem.loss) * (product(rows.X, model.coef) + model.intercept + offset) + 0.0
