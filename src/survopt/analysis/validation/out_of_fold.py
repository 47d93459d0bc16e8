"""Predictions for each row from a fit that never saw it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import Seed, check_problem, fixed_seed
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.tuning.folds import make_folds
from survopt.analysis.tuning.held_out import HeldOut
from survopt.analysis.validation.recipe import Recipe, Tune, warn_of
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import ParameterError, warn
from survopt.base.result import Result
from survopt.data.checks import rows_where
from survopt.metrics.outcome import Outcome, as_times
from survopt.metrics.ranking import concordant_share
from survopt.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class OutOfFold(Result):
    """Predictions for each row, from the fit to the other folds.

    Attributes:
        risk: The risk score, minus the median score of the rows that the fit learned from.
        fold: The fold of each row, from 0.
        survival: The chance of outliving each of `times`, with shape (rows, times); or None.
        times: The times asked for, or None.
        alphas: The alpha of each fold's fit; NaN without one.
        n_nonzero: The number of columns in each fold's fit.
        concordance: Harrell's, over the pairs within a fold and a stratum.
        seed: The seed that gives this result again.
    """

    risk: Floats
    fold: Ints
    survival: Floats | None
    times: Floats | None
    alphas: Floats
    n_nonzero: Ints
    concordance: float
    seed: int

    @property
    def high_risk(self) -> Bools:
        """Whether each row's score is above the median of the rows that its fit learned from."""
        return self.risk > 0

    def table(self) -> dict[str, Any]:
        return {
            "fold": np.arange(len(self.alphas)),
            "rows": np.bincount(self.fold),
            "alpha": self.alphas,
            "columns": self.n_nonzero,
        }

    def caption(self) -> str:
        return f"Out-of-fold concordance {self.concordance:.3f}."


def out_of_fold(
    problem: Problem,
    folds: Any = 5,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    tune: Tune = True,
    rule: str = "min",
    screen: int | None = None,
    times: ArrayLike | None = None,
    progress: Progress = None,
    **solver: Any,
) -> OutOfFold:
    """Predict every row with all steps, tuning included, learned from the other folds.

    Args:
        problem: The problem as you wrote it. The adaptive pilot in `fit.problem` has seen all rows.
        folds: As in `cross_validate`. Each row must be held out once.
        seed: The same seed gives the same result, whatever `n_jobs`.
        n_jobs: The number of joblib workers; -1 for all cores.
        tune: True cross-validates within each training set, if the penalty has an alpha. A dict
            gives options for that `cross_validate`. False keeps the penalty's own alpha. A
            function from a problem to its `Solution` does the tuning and the fit itself.
        rule: Whether tuning takes the best alpha, "min", or that of the "1se" rule.
        screen: Keep this many columns of each training set, by `marginal_scores`.
        times: Times at which to predict survival too.
        progress: As in `cross_validate`.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`.
    """
    check_problem(problem)
    data, seed = problem.data, fixed_seed(seed)
    splits = make_folds(data, folds, 1, seed)
    rows = np.concatenate([split.test for split in splits])
    if (wrong := np.bincount(rows, minlength=data.n_rows) != 1).any():
        raise ParameterError(
            f"The folds must hold out each row once, which fails at {rows_where(wrong)}. For "
            "other splits use validate."
        )
    grid = None if times is None else as_times(times)
    work = HeldOut(problem, splits, Recipe(tune, rule, screen, solver), seed, grid)
    risks, curves, records = zip(
        *run_jobs(work, len(splits), n_jobs, progress, "Predicting out of fold"), strict=True
    )
    warn_of(records)
    back = np.argsort(rows)
    risk = np.concatenate(risks)[back]
    fold = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])[back]
    survival = None if grid is None else np.concatenate(curves)[back]
    if survival is not None and (lost := np.isnan(survival).any(axis=1)).any():
        warn(f"Survival is NaN at {data.where(lost)}: the stratum has no row in the other folds.")
    cells = replace(Outcome.of(data), strata=data.stratum_codes * len(splits) + fold)
    if np.isnan(concordance := concordant_share(cells, risk)):
        warn("The out-of-fold concordance is NaN: no fold has a comparable pair. Use fewer folds.")
    alphas, sizes = np.array([r.alpha for r in records]), np.array([r.n_nonzero for r in records])
    return OutOfFold(risk, fold, survival, grid, alphas, sizes, concordance, seed)
