"""Repeated train/test validation of risk groups, as in Cai, Huang and Tian and in Hwang et al."""

from dataclasses import dataclass
from numbers import Number
from typing import Literal, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from survopt.analysis.arguments import (
    Seed,
    SolverArguments,
    check_problem,
    fixed_seed,
    fraction,
    one_of,
)
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.periods import median_risk, unsplit
from survopt.analysis.tuning.folds import GivenSplits, Split, given_splits, random_splits
from survopt.analysis.validation.held_out import HeldOut
from survopt.analysis.validation.recipe import Recipe, Tune, TuningRule, notes_on, warn_of
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.counts import MOST_RESAMPLES, whole_number
from survopt.base.errors import DataError, warn
from survopt.base.result import Result
from survopt.metrics.group_test import compare_groups, gehan_statistic
from survopt.metrics.outcome import Outcome
from survopt.metrics.ranking import concordant_share
from survopt.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """How well the fit to each training set separates the high and low risks of its test set.

    Attributes:
        statistics: The log-rank statistic of each split; 0 where the test rows form one group.
            It is the robust one for clusters or sampling weights, and Gehan's for intervals.
        p_values: Its two-sided p-value.
        concordances: Harrell's concordance on each test set.
        alphas: The alpha of each fit; NaN without one.
        n_nonzero: The number of columns in each fit.
        splits: The (train, test) row numbers.
        seed: The seed that gives this result again.
        notes: What fell short, and how often tuning ended on the empty model or at an end of its
            grid.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> so.validate(problem, splits=5, seed=0, tune=False).p_values.shape
        (5,)
    """

    statistics: Floats
    p_values: Floats
    concordances: Floats
    alphas: Floats
    n_nonzero: Ints
    splits: tuple[Split, ...]
    seed: int
    notes: tuple[str, ...] = ()

    def share_significant(self, level: float = 0.05) -> float:
        """The share of the splits with a p-value below `level`."""
        return float(np.mean(self.p_values < fraction(level, "level")))

    def table(self) -> dict[str, NDArray[np.generic]]:
        return {
            "log-rank": self.statistics,
            "p-value": self.p_values,
            "concordance": self.concordances,
            "alpha": self.alphas,
            "columns": self.n_nonzero,
        }

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        known = {name: values[~np.isnan(values)] for name, values in self.table().items()}
        return ["over the splits", "lower quartile", "median", "upper quartile"], [
            (name, *np.quantile(values, [0.25, 0.5, 0.75]))
            for name, values in known.items()
            if len(values)
        ]

    def caption(self) -> str:
        first = (
            f"The risk groups differ at p < 0.05 in {self.share_significant():.1%} of "
            f"{len(self.splits)} splits. The splits share rows, so they are not independent tests."
        )
        return "\n".join([first, *self.notes])


def _statistic(outcome: Outcome, high_risk: Bools) -> float:
    """Chi-squared on one degree of freedom, or 0 if the groups cannot be compared."""
    if outcome.upper is not None:
        return float(np.nan_to_num(gehan_statistic(outcome, high_risk)))
    test = compare_groups(outcome, high_risk, robust=not outcome.rows_are_counts)
    return test.statistic if test.df else 0.0


def validate(
    problem: Problem,
    splits: int | GivenSplits = 100,
    test_share: float = 0.5,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    tune: Tune = True,
    rule: TuningRule = "min",
    screen: int | None = None,
    cut: Literal["train", "test"] = "train",
    progress: Progress = None,
    **solver: Unpack[SolverArguments],
) -> Validation:
    """Fit to part of the rows, group the others by predicted risk, and test the groups; repeatedly.

    Args:
        problem: The problem as you wrote it.
        splits: A number of random splits, balanced on events and strata (100 by default); or any
            other kind of `folds` that `cross_validate` takes, but for "loo".
        test_share: The share of the clusters that a random split holds out; by default a half.
        seed: The same seed gives the same result, whatever `n_jobs`. By default one is drawn.
        n_jobs: The number of joblib workers; -1 for all cores. By default one.
        tune: How each training set is tuned, as in `out_of_fold`.
        rule: As in `out_of_fold`.
        screen: As in `out_of_fold`.
        cut: High risk is above the median score of the "train" rows (the default) or of the "test"
            rows.
        progress: As in `cross_validate`.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`, as in `solve`.

    Returns:
        The log-rank test and the concordance of each split.

    References:
        Cai, Huang and Tian (2009), Regularized estimation for the accelerated failure time model,
        Biometrics 65, 394-404.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> so.validate(problem, splits=5, seed=0, tune=False).share_significant(0.05)
        1.0
    """
    check_problem(problem)
    one_of(cut, "cut", ("train", "test"))
    data, seed = problem.data, fixed_seed(seed)
    if isinstance(splits, Number):
        count = whole_number(splits, "splits", most=MOST_RESAMPLES)
        made = random_splits(data, count, fraction(test_share, "test_share"), seed)
    else:
        made = given_splits(data, splits, "splits")
    if not all(data.weights[split.test].any() for split in made):
        raise DataError("A test set has only rows of weight 0. Give it other rows.")
    work = HeldOut(problem, made, Recipe(tune, rule, screen, solver), seed)
    predictions = run_jobs(work, len(made), n_jobs, progress, "Validating")
    records = [prediction.record for prediction in predictions]
    warn_of(records)
    measures = []
    for split, prediction in zip(made, predictions, strict=True):
        outcome, rows = unsplit(Outcome.of(data).take(split.test), prediction.risk)
        risk = prediction.risk[rows]
        middle = 0 if cut == "train" else median_risk(outcome, risk)
        measures.append((_statistic(outcome, risk > middle), concordant_share(outcome, risk)))
    statistics, concordances = np.array(measures).T
    if lost := np.count_nonzero(np.isnan(concordances)):
        warn(f"The concordance is NaN in {lost} splits, whose test rows have no comparable pair.")
    alphas, sizes = np.array([r.alpha for r in records]), np.array([r.n_nonzero for r in records])
    notes = notes_on(records)
    p_values = chdtrc(1, statistics)
    return Validation(statistics, p_values, concordances, alphas, sizes, made, seed, notes)
