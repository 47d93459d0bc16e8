"""Stability selection by complementary pairs, with Shah and Samworth's (2013) bound."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from survopt.analysis.arguments import Seed, check_tunable, fixed_seed
from survopt.analysis.inference.effects import Table
from survopt.analysis.inference.refit import SELECTION_TOL, unpenalised_columns
from survopt.analysis.inference.sampling import with_periods_joined
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.shortfall import shortfall
from survopt.analysis.tuning.folds import Split, random_splits
from survopt.base.arrays import Bools, Floats
from survopt.base.counts import MOST_RESAMPLES, whole_number
from survopt.base.errors import ConvergenceWarning, ParameterError, UnsupportedError, warn
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.data.labels import printed_names
from survopt.penalties.centered import refuse_centered
from survopt.problem import Problem
from survopt.solving.divergence import Divergence
from survopt.solving.paths.path import path
from survopt.solving.pilot import with_pilot

USUAL_THRESHOLD = 0.75  # sets how many columns a half may select
EVENTS_A_SELECTION = 4  # of all the events, so that a half has two for each column that it selects
# A path ends once enough columns have entered. Its steps must be fine, so that few enter at once.
N_ALPHAS, MIN_RATIO = 50, 0.02
RUNNERS_UP = 10  # printed after the selected covariates


@dataclass(frozen=True, eq=False, repr=False)
class StabilitySelection(Result):
    """How often each covariate is among the first to enter, as `stability_selection` finds it.

    Attributes:
        feature_names: The name of each covariate.
        frequencies: The share of the halves in which each covariate is selected.
        threshold: The least frequency at which the bound is met.
        bound: On the expected number of `selected` covariates that have no effect.
        size: The most penalised covariates that a half may select.
        halves: The number of halves.
        seed: The seed that gives this result again.
        labels: The printed name of each covariate whose own, such as `size=>50`, could be misread.
    """

    feature_names: tuple[str, ...]
    frequencies: Floats
    threshold: float
    bound: float
    size: int
    halves: int
    seed: int
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def selected(self) -> Bools:
        """Whether each covariate reaches the threshold."""
        return self.frequencies >= self.threshold

    def table(self) -> Table:
        order = np.argsort(-self.frequencies, kind="stable")[: np.count_nonzero(self.frequencies)]
        return {
            "column": [self.feature_names[k] for k in order],
            "frequency": self.frequencies[order],
            "selected": self.selected[order],
        }

    def _labels(self) -> Mapping[str, str]:
        return self.labels

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header, rows = super()._cells()
        return header, rows[: np.count_nonzero(self.selected) + RUNNERS_UP]

    def caption(self) -> str:
        return (
            f"{np.count_nonzero(self.selected)} of {len(self.selected):,} covariates are among "
            f"the first {self.size} in at least {self.threshold:.0%} of {self.halves} halves. At "
            f"most {self.bound:.2g} of them are expected to be false selections.\nCorrelated "
            "covariates take turns in being selected, so one left out may still have an effect."
        )


def expected_false(size: float, p: int, pairs: int) -> tuple[Floats, Floats]:
    """The possible thresholds, and the bound at each when a half selects `size` of `p` columns.

    It is the bound for unimodal selection frequencies where that applies, else the general one.
    """
    thresholds = np.arange(pairs + 2, 2 * pairs + 1) / (2 * pairs)
    step, share = 0.5 / pairs, size / p
    unimodal = np.where(
        thresholds <= 0.75,
        1 / (2 * (2 * thresholds - 1 - step)),
        4 * (1 - thresholds + step) / (1 + 2 * step),
    )
    applies = (thresholds > 0.5 + min(share**2, step + 0.75 * share**2)) & (3 * share**2 <= 1)
    return thresholds, np.where(applies, unimodal, 1 / (2 * thresholds - 1)) * size * share


@dataclass(frozen=True, eq=False)
class _HalfPaths:
    problem: Problem
    splits: tuple[Split, ...]
    most: int

    def __call__(self, job: int) -> tuple[Bools, tuple[Status, ...], tuple[Divergence | None, ...]]:
        rows = self.splits[job // 2][job % 2]
        half = self.problem.with_data(self.problem.data.imputed_from(rows).take(rows))
        fits = path(
            half,
            n_alphas=N_ALPHAS,
            min_ratio=MIN_RATIO,
            max_nonzero=self.most,
            tol=SELECTION_TOL,
            warn=False,
        )
        solved = fits.coefs[np.isfinite(fits.coefs).all(axis=1)]
        last = solved[-1] != 0 if len(solved) else np.zeros(half.data.n_features, bool)
        if np.count_nonzero(last) > self.most:
            raise UnsupportedError(
                f"{self.problem.penalty} leaves {np.count_nonzero(last)} covariates in its "
                "sparsest fit, so it selects none. Use a penalty such as L1 or ElasticNet."
            )
        return last, fits.statuses, fits.divergences


def stability_selection(
    problem: Problem,
    false_selections: float = 1,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    pairs: int = 50,
    progress: Progress = None,
) -> StabilitySelection:
    """Select the covariates that enter the path early in most halves of the data.

    The halves keep each cluster whole. The threshold on a covariate's frequency is the least at
    which Shah and Samworth's bound meets `false_selections`. The bound assumes that no covariate
    without an effect is likelier to be selected than the average one. Unpenalised covariates are
    always selected, and lie outside the bound.

    Args:
        problem: Its penalty must select covariates. Its alpha is not used.
        false_selections: The expected number of false selections to allow; by default 1.
        seed: The same seed gives the same result, whatever `n_jobs`; by default a fresh one.
        n_jobs: The number of joblib workers, or -1 for all cores; by default one.
        pairs: The number of splits into two halves; by default 50.
        progress: Whether to draw a bar (by default, on a terminal), or a function of (done, total).

    Returns:
        The frequencies, and the mask `selected`.

    References:
        Shah and Samworth (2013). Variable selection with error control: another look at stability
        selection. Journal of the Royal Statistical Society, Series B 75, 55-80.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> found = so.stability_selection(problem, false_selections=1, pairs=10, seed=0)
        >>> found.selected.nonzero()[0].tolist()
        [5]
    """
    check_tunable(problem)
    refuse_centered(problem.penalty, "stability_selection")
    limit: object = false_selections
    if isinstance(limit, bool) or not (isinstance(limit, Real) and 0 < float(limit) < np.inf):
        raise ParameterError(f"false_selections must be a positive number, not {limit!r:.60}.")
    seed, pairs, allowed = (
        fixed_seed(seed),
        whole_number(pairs, "pairs", 2, MOST_RESAMPLES),
        float(limit),
    )
    data = with_periods_joined(problem).data.weighted_rows()
    whole = with_pilot(problem.with_alpha(1.0))
    free = unpenalised_columns(whole)
    if (p := len(whole.lowering.kept) - len(free)) < 2:
        raise ParameterError(
            f"Stability selection needs two penalised covariates or more, not {p}."
        )
    thresholds, bounds = expected_false(1, p, pairs)
    if bounds[-1] > allowed:
        raise ParameterError(
            f"With {p} covariates and {pairs} pairs the bound cannot go below {bounds[-1]:.2g}. "
            "Raise false_selections or pairs."
        )
    usual = bounds[np.searchsorted(thresholds, USUAL_THRESHOLD)]
    size = max(int(min(np.sqrt(allowed / usual), p / 2, data.n_events / EVENTS_A_SELECTION)), 1)

    work = _HalfPaths(
        problem.with_data(data), random_splits(data, pairs, 0.5, seed), size + len(free)
    )
    answers = run_jobs(work, 2 * pairs, n_jobs, progress, "Selecting on halves")
    chosen, statuses, divergences = zip(*answers, strict=True)
    if note := shortfall(sum(statuses, ()), sum(divergences, ())):
        warn(note, ConvergenceWarning)
    frequencies = np.mean(chosen, axis=0)
    thresholds, bounds = expected_false(np.delete(frequencies, free).sum(), p, pairs)
    first = np.argmax(bounds <= allowed)
    threshold, bound = float(thresholds[first]), float(bounds[first])
    return StabilitySelection(
        data.feature_names,
        frequencies,
        threshold,
        bound,
        size,
        2 * pairs,
        seed,
        printed_names(data),
    )
