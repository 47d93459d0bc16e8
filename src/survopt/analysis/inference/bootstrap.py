"""How often each covariate is selected when the rows are resampled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from survopt.analysis.arguments import Seed, SolverArguments, check_problem, fixed_seed, stream
from survopt.analysis.inference.effects import Table
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.validation.recipe import Recipe, Record, Tune, TuningRule, notes_on, warn_of
from survopt.base.arrays import Floats
from survopt.base.counts import MOST_RESAMPLES, whole_number
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.data.labels import printed_names
from survopt.penalties.centered import refuse_centered
from survopt.penalties.frailty import refuse_frailty
from survopt.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapSelection(Result):
    """The fits to resampled clusters, as `bootstrap_selection` gives them.

    Attributes:
        feature_names: The name of each covariate.
        coefs: A row of coefficients for each draw.
        alphas: The alpha of each draw; NaN without one.
        seed: The seed that gives this result again.
        notes: Which fits fell short, and how often tuning ended at an end of the grid.
        labels: The printed name of each covariate whose own, such as `size=>50`, could be misread.
    """

    feature_names: tuple[str, ...]
    coefs: Floats
    alphas: Floats
    seed: int
    notes: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def frequencies(self) -> Floats:
        """The share of the draws in which each covariate is selected."""
        return np.asarray((self.coefs != 0).mean(axis=0))

    def table(self) -> Table:
        shares = self.frequencies
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return {
            "column": [self.feature_names[k] for k in order],
            "selected": shares[order],
            "positive": (self.coefs[:, order] > 0).mean(axis=0),
        }

    def _labels(self) -> Mapping[str, str]:
        return self.labels

    def caption(self) -> str:
        first = (
            f"These are proportions of {len(self.coefs)} bootstrap samples. They measure "
            "stability, not the probability of a real effect, since correlated covariates take "
            "turns in being selected."
        )
        return "\n".join([first, *self.notes])


def _resampled(data: SurvivalData, rng: np.random.Generator) -> SurvivalData:
    """A cluster drawn twice gets twice the weight, so that tuning never splits its copies."""
    fits_int64 = data.weights.sum() < 2**62
    counts = data.cluster is None and not data.has_sampling_weights and fits_int64
    while True:
        if counts:
            weights = rng.multinomial(int(data.weights.sum()), data.shares).astype(float)
        else:
            drawn = rng.multinomial(data.n_clusters, [1 / data.n_clusters] * data.n_clusters)
            weights = data.weights * drawn[data.cluster_codes]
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
    rule: TuningRule = "min",
    screen: int | None = None,
    progress: Progress = None,
    **solver: Unpack[SolverArguments],
) -> BootstrapSelection:
    """Refit to bootstrap resamples of the clusters, and count how often each covariate is selected.

    Without clusters or subjects, whole-number weights count as repeated rows; otherwise each row
    keeps its weight. A resample without an event is drawn again.

    Args:
        problem: The problem to refit.
        draws: The number of resamples; by default 200.
        seed: The same seed gives the same result, whatever `n_jobs`; by default a fresh one.
        n_jobs: The number of joblib workers, or -1 for all cores; by default one.
        tune: How each resample chooses its alpha, as in `out_of_fold`. By default it does not, and
            keeps the penalty's own.
        rule: When cross-validation chooses alpha, "min", the default, or "1se".
        screen: How many covariates each resample keeps by their marginal scores; by default all.
        progress: Whether to draw a bar (by default, on a terminal), or a function of (done, total).
        **solver: `backend`, `tol`, `max_iter` and `time_limit`.

    Returns:
        All the fits, with each covariate's share of them in `frequencies`.

    References:
        Sauerbrei and Schumacher (1992). A bootstrap resampling procedure for model building:
        application to the Cox regression model. Statistics in Medicine 11, 2093-2109.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> found = so.bootstrap_selection(problem, draws=20, seed=0)
        >>> found.coefs.shape, float(found.frequencies[0])
        ((20, 10), 1.0)
    """
    check_problem(problem)
    refuse_frailty(problem.penalty, "bootstrap_selection", "Use stability_selection, which does.")
    refuse_centered(problem.penalty, "bootstrap_selection")
    work = _Draws(problem, Recipe(tune, rule, screen, solver), fixed_seed(seed))
    draws = whole_number(draws, "draws", most=MOST_RESAMPLES)
    answers = run_jobs(work, draws, n_jobs, progress, "Resampling")
    coefs, records = zip(*answers, strict=True)
    warn_of(records)
    alphas = np.array([record.alpha for record in records])
    return BootstrapSelection(
        problem.data.feature_names,
        np.array(coefs),
        alphas,
        work.seed,
        notes_on(records),
        printed_names(problem.data),
    )
