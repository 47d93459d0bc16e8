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
    """A subject drawn twice gets twice the weight, so that tuning never splits its copies."""
    counts = data.subject is None and not data.has_sampling_weights and data.weights.sum() < 2**62
    while True:
        if counts:
            weights = rng.multinomial(int(data.weights.sum()), data.shares).astype(float)
        else:
            drawn = rng.multinomial(data.n_subjects, [1 / data.n_subjects] * data.n_subjects)
            weights = data.weights * drawn[data.subject_codes]
        if weights[data.event].any():
            return data.reweighted(weights).imputed_from(weights > 0)


@dataclass(frozen=True, eq=False)
class _Draws:
    problem: Problem
    recipe: Recipe
    seed: int

    def __call__(self, job: int) -> tuple[Floats, Record]:
        rng = stream(self.seed, job)
        whole = self.problem.data
        data = _resampled(whole.weighted_rows(), rng)
        recipe = self.recipe.on_rows(np.flatnonzero(whole.weights)[data.weights > 0], whole.n_rows)
        fit, record = recipe.fit(self.problem.with_data(data.weighted_rows()), rng)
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
    """Refit to `draws` resamples of the subjects, and count how often each column is selected.

    Without subjects, whole-number weights count as repeated rows; otherwise each row keeps its
    weight. A resample without an event is drawn again. The other arguments are those of
    `out_of_fold`, except that the penalty's own alpha is kept by default.
    """
    check_problem(problem)
    work = _Draws(problem, Recipe(tune, rule, screen, solver), fixed_seed(seed))
    draws, native = whole_number(draws, "draws"), work.recipe.is_native(problem)
    answers = run_jobs(work, draws, n_jobs, progress, "Resampling", forks=native)
    coefs, records = zip(*answers, strict=True)
    warn_of(records)
    alphas = np.array([record.alpha for record in records])
    return BootstrapSelection(problem.data.feature_names, np.array(coefs), alphas, work.seed)
