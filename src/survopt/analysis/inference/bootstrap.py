"""How often each column is selected when the rows are resampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.analysis.arguments import Seed, check_problem, fixed_seed, stream, whole_number
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.validation.recipe import Recipe, Record, Tune, warn_of
from survopt.base.arrays import Floats
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapSelection(Result):
    """The fits to resampled rows.

    Attributes:
        feature_names: The name of each column.
        coefs: A row of coefficients for each draw.
        alphas: The alpha of each draw; NaN without one.
        seed: The seed that gives this result again.
    """

    feature_names: tuple[str, ...]
    coefs: Floats
    alphas: Floats
    seed: int

    @property
    def frequencies(self) -> Floats:
        """The share of the draws in which each column is selected."""
        return np.asarray((self.coefs != 0).mean(axis=0))

    def table(self) -> dict[str, Any]:
        shares = self.frequencies
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return {
            "column": [self.feature_names[k] for k in order],
            "selected": shares[order],
            "positive": (self.coefs[:, order] > 0).mean(axis=0),
        }

    def caption(self) -> str:
        return (
            f"Shares of {len(self.coefs)} draws. They measure stability, not the chance of a real "
            "effect: correlated columns divide their share."
        )


def _resampled(data: SurvivalData, rng: np.random.Generator) -> SurvivalData:
    """A row drawn twice gets twice the weight, so that tuning never splits its copies."""
    frequencies = (data.weights == data.weights.round()).all() and data.weights.sum() < 2**62
    while True:
        if frequencies:
            weights = rng.multinomial(int(data.weights.sum()), data.shares).astype(float)
        else:
            weights = data.weights * rng.multinomial(data.n_rows, [1 / data.n_rows] * data.n_rows)
        if weights[data.event].any():
            return data.reweighted(weights).weighted_rows()


@dataclass(frozen=True, eq=False)
class _Draws:
    problem: Problem
    recipe: Recipe
    seed: int

    def __call__(self, job: int) -> tuple[Floats, Record]:
        rng = stream(self.seed, job)
        data = _resampled(self.problem.data.weighted_rows(), rng)
        fit, record = self.recipe.fit(self.problem.with_data(data), rng)
        return fit.coef, record


def bootstrap_selection(
    problem: Problem,
    draws: int = 200,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    tune: Tune = False,
    rule: str = "min",
    screen: int | None = None,
    progress: Progress = None,
    **solver: Any,
) -> BootstrapSelection:
    """Refit to `draws` resamples of the rows, and count how often each column is selected.

    Whole-number weights count as repeated rows; with other weights the rows are resampled and keep
    them. A resample without an event is drawn again. The other arguments are those of
    `out_of_fold`, except that the penalty's own alpha is kept by default.
    """
    check_problem(problem)
    work = _Draws(problem, Recipe(tune, rule, screen, solver), fixed_seed(seed))
    answers = run_jobs(work, whole_number(draws, "draws"), n_jobs, progress, "Resampling")
    coefs, records = zip(*answers, strict=True)
    warn_of(records)
    alphas = np.array([record.alpha for record in records])
    return BootstrapSelection(problem.data.feature_names, np.array(coefs), alphas, work.seed)
