"""Predictions for each row from a fit that never saw it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.analysis.arguments import Seed, SolverArguments, check_problem, fixed_seed, fraction
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.tuning.folds import Folds, Split, make_folds
from survopt.analysis.validation.blocks import in_pieces
from survopt.analysis.validation.evaluate import default_times, past_training, warned
from survopt.analysis.validation.evaluation import Evaluation, assess
from survopt.analysis.validation.held_out import HeldOut, Prediction
from survopt.analysis.validation.recipe import Recipe, Tune, TuningRule, notes_on, warn_of
from survopt.analysis.validation.slope import calibration_slope
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import ParameterError, warn
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.data.checks import rows_where
from survopt.metrics.interval import Interval, wald
from survopt.metrics.outcome import Outcome, as_times
from survopt.metrics.ranking import concordant_share, harrell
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
        incidence: The chance of the event by each of `times`. It is None without them, and among
            competing causes for a loss that does not model it.
        problem: The problem as it was given.
        notes: What fell short, and how often tuning ended on the empty model or at an end of its
            grid.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> held_out = so.out_of_fold(problem, folds=4, seed=0, tune=False)
        >>> held_out.risk.shape, held_out.table()["rows"].tolist()
        ((100,), [25, 25, 25, 25])
    """

    risk: Floats
    fold: Ints
    survival: Floats | None
    times: Floats | None
    alphas: Floats
    n_nonzero: Ints
    concordance: float
    seed: int
    incidence: Floats | None = None
    problem: Problem | None = None
    notes: tuple[str, ...] = ()

    @property
    def _problem(self) -> Problem:
        if self.problem is None:
            raise ParameterError("This needs the outcomes, so build the OutOfFold with problem=.")
        return self.problem

    @property
    def high_risk(self) -> Bools:
        """Whether each row's score is above the median of the rows that its fit learned from."""
        return self.risk > 0

    @property
    def outcome(self) -> Outcome:
        """The rows' outcomes, in which each fold of each stratum is a stratum."""
        return _cells(self._problem.data, self.fold)

    @property
    def concordance_interval(self) -> Interval[float]:
        """The concordance with its 95% interval, which takes the folds' fits as given."""
        share, influence = harrell(outcome := self.outcome, self.risk)
        return wald(share, outcome.error(influence), 0.95)

    def predicted_risks(self) -> tuple[Floats | None, str]:
        """`incidence` if every row has one; else None, and the reason."""
        if reason := in_pieces(self._problem.data):
            return None, reason
        if self.times is None:
            return None, "out_of_fold was given no times"
        if self.survival is None:
            return None, "the loss gives risk scores but no curves"
        if self.incidence is None:
            return (
                None,
                "among competing causes a cause-specific model predicts no risks; use FineGray",
            )
        if np.isnan(self.incidence[self._problem.data.weights > 0]).any():
            return None, "a stratum has no row in the other folds"
        return np.nan_to_num(self.incidence), ""

    def evaluate(self, level: float = 0.95, warn: bool = True) -> Evaluation:
        """The measures of `survopt.evaluate`, at `times`. Rows are ranked within their fold.

        Args:
            level: The confidence level; by default 0.95.
            warn: Whether to warn of the result's `notes`; by default True.
        """
        level, data = fraction(level, "level"), self._problem.data
        slope, note = calibration_slope(data, self.risk, self._problem.loss, level, self.seed)
        chance, reason = self.predicted_risks()
        notes, pieces = [note] if note else [], in_pieces(data)
        if reason and not pieces:
            notes.append(f"The Brier score and the expected risk are NaN: {reason}.")
        times = default_times(data) if self.times is None else self.times
        result = assess(self.outcome, self.risk, times, chance, slope, level, notes, reason=pieces)
        return warned(result) if warn else result

    def table(self) -> dict[str, NDArray[np.generic]]:
        unit, folds = "rows", self.fold
        if self.problem and (data := self.problem.data).cluster is not None:
            firsts = np.unique(data.cluster_codes, return_index=True)[1]
            unit, folds = f"{data.unit}s", self.fold[firsts]
        return {
            "fold": np.arange(len(self.alphas)),
            unit: np.bincount(folds),
            "alpha": self.alphas,
            "columns": self.n_nonzero,
        }

    def caption(self) -> str:
        if self.problem is None:
            return f"Out-of-fold concordance {self.concordance:.3f}."
        share, _, lower, upper = self.concordance_interval
        first = f"Out-of-fold concordance {share:.3f} (95% interval {lower:.3f} to {upper:.3f})."
        return "\n".join([first, *self.notes])


def _cells(data: SurvivalData, fold: Ints) -> Outcome:
    return replace(Outcome.of(data), strata=data.stratum_codes * (fold.max() + 1) + fold)


def partition(data: SurvivalData, folds: Folds, seed: int) -> tuple[Split, ...]:
    """Folds that hold out each row once."""
    splits = make_folds(data, folds, 1, seed)
    rows = np.concatenate([split.test for split in splits])
    if (wrong := np.bincount(rows, minlength=data.n_rows) != 1).any():
        raise ParameterError(
            f"The folds must hold out each row once, which fails at {rows_where(wrong)}. For "
            "other splits use validate."
        )
    return splits


def gathered(work: HeldOut, predictions: list[Prediction]) -> OutOfFold:
    """The folds' predictions, in the order of the rows."""
    back = np.argsort(np.concatenate([split.test for split in work.splits]))

    def joined(parts: Sequence[Floats | None]) -> Floats | None:
        known = [part for part in parts if part is not None]
        return np.concatenate(known)[back] if len(known) == len(parts) else None

    risks, curves, records, incidences, _ = zip(*predictions, strict=True)
    risk = np.concatenate(risks)[back]
    fold = np.repeat(np.arange(len(risks)), [len(part) for part in risks])[back]
    return OutOfFold(
        risk=risk,
        fold=fold,
        survival=joined(curves),
        times=work.times,
        alphas=np.array([record.alpha for record in records]),
        n_nonzero=np.array([record.n_nonzero for record in records]),
        concordance=concordant_share(_cells(work.problem.data, fold), risk),
        seed=work.seed,
        incidence=joined(incidences),
        problem=work.problem,
        notes=notes_on(records),
    )


def out_of_fold(
    problem: Problem,
    folds: Folds = 5,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    tune: Tune = True,
    rule: TuningRule = "min",
    screen: int | None = None,
    times: ArrayLike | Literal["auto"] | None = None,
    progress: Progress = None,
    **solver: Unpack[SolverArguments],
) -> OutOfFold:
    """Predict every row with all steps, tuning included, learned from the other folds.

    Args:
        problem: The problem as you wrote it. The adaptive pilot in `fit.problem` has seen all rows.
        folds: As in `cross_validate`; by default 5. Each row must be held out once.
        seed: The same seed gives the same result, whatever `n_jobs`.
        n_jobs: The number of joblib workers; -1 for all cores.
        tune: True, the default, cross-validates within each training set, if the penalty has an
            alpha. A dict gives options for that `cross_validate`; its `folds` may label all the
            rows. False keeps the penalty's own alpha. A function from a problem to its `Solution`
            does the tuning and the fit itself.
        rule: Whether tuning takes the best alpha, "min" (the default), or that of the "1se" rule.
        screen: Keep this many columns of each training set, by `marginal_scores`.
        times: Times at which to predict survival too; "auto" for the quartiles of the event times,
            if the loss gives curves.
        progress: As in `cross_validate`.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`, as in `solve`.

    Returns:
        Each row's risk score and survival curve, and their concordance. Its `evaluate()` gives the
        other measures.

    References:
        Simon, Subramanian, Li and Menezes (2011), Using cross-validation to evaluate predictive
        accuracy of survival risk classifiers based on high-dimensional data, Briefings in
        Bioinformatics 12, 203-214.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> held_out = so.out_of_fold(problem, folds=3, seed=0, tune={"n_alphas": 5})
        >>> round(held_out.concordance, 2)
        0.87
    """
    check_problem(problem)
    data, seed = problem.data, fixed_seed(seed)
    splits, auto = partition(data, folds, seed), isinstance(times, str) and times == "auto"
    grid = None if times is None else default_times(data) if auto else as_times(times)
    work = HeldOut(problem, splits, Recipe(tune, rule, screen, solver), seed, grid, not auto)
    predictions = run_jobs(work, len(splits), n_jobs, progress, "Predicting out of fold")
    warn_of(prediction.record for prediction in predictions)
    result = gathered(work, predictions)
    if grid is not None and (note := past_training(grid, float(data.time.max()))):
        warn(note)
    if result.survival is not None and (lost := np.isnan(result.survival).any(axis=1)).any():
        rows = data.where(np.asarray(lost))
        warn(f"Survival is NaN at {rows}: the stratum has no row in the other folds.")
    if np.isnan(result.concordance):
        warn("The out-of-fold concordance is NaN: no fold has a comparable pair. Use fewer folds.")
    return result
