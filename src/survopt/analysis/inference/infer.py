"""Intervals and tests for every column that hold although the model was chosen from the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from survopt.analysis.arguments import Seed, check_problem, fixed_seed, fraction, one_of
from survopt.analysis.inference.debiased import Debiased
from survopt.analysis.inference.effects import Effects, Numbers, labels_of
from survopt.analysis.inference.refit import tuned
from survopt.analysis.inference.sampling import FEW_SUBJECTS, Sampling, variance_notes
from survopt.analysis.inference.split import JOBS, SPLITS, Halves, Splits
from survopt.analysis.jobs import Progress, is_native, run_jobs
from survopt.analysis.shortfall import shortfall
from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.errors import ConvergenceWarning, ParameterError, UnsupportedError, listing, warn
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.metrics.interval import normal_quantile
from survopt.penalties import L1
from survopt.problem import Problem

METHODS = {
    "debiased": "Debiased estimates. They hold after selection if few columns have an effect.",
    "split": f"Estimates from {2 * SPLITS} halves of the subjects, each with the columns that the "
    "other half selected. They hold if a half finds the columns that matter.",
}
MOST_PRINTED = 50
FEW_EVENTS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Inference(Effects):
    """The effect of each column with all the others in the model.

    Attributes:
        columns: The positions of the columns that were asked for. The others hold NaN.
        alpha: The alpha that cross-validation chose on all the rows.
        selected: Whether each column is in the fit at that alpha.
        seed: The seed that gives this result again.
    """

    feature_names: tuple[str, ...]
    estimate: Floats
    se: Floats
    level: float
    method: str
    columns: Ints
    alpha: float
    selected: Bools
    seed: int

    @property
    def lower(self) -> Floats:
        """The lower limit of each interval."""
        return self.estimate - normal_quantile(self.level) * self.se

    @property
    def upper(self) -> Floats:
        """The upper limit."""
        return 2 * self.estimate - self.lower

    @property
    def p_value(self) -> Floats:
        """The two-sided test that each effect is zero."""
        return floats(2 * ndtr(-np.abs(self.estimate) / self.se))

    @property
    def p_adjusted(self) -> Floats:
        """Holm's adjustment of `p_value` for the number of columns that have one."""
        p = self.p_value
        order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
        p[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
        return p

    @property
    def shown(self) -> Ints:
        return self.columns

    def _numbers(self) -> Numbers:
        tests = {"p": self.p_value, "Holm p": self.p_adjusted}
        arrays = self.estimate, self.se, self.lower, self.upper
        return Numbers(self.feature_names, "estimate", *arrays, self.level, tests)

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header, rows = super()._cells()
        if len(rows) > MOST_PRINTED:
            rows = [rows[k] for k in np.argsort(self.p_value[self.columns])[:MOST_PRINTED]]
        return header, rows

    def __str__(self) -> str:
        if (count := len(self.columns)) <= MOST_PRINTED:
            return super().__str__()
        return f"{super().__str__()}\nShown: the {MOST_PRINTED} least p of {count:,} columns."


def infer(
    problem: Problem,
    method: str = "debiased",
    level: float = 0.95,
    columns: Sequence[str | int] | str | int | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    progress: Progress = None,
) -> Inference:
    """An estimate, an interval and a p-value for each column, selected or not.

    The errors are robust with subjects or sampling weights, as those of `standard_errors` are.

    Args:
        problem: Its penalty selects the columns, at an alpha chosen by cross-validation; without
            one, the lasso does. The estimates themselves obey no penalty, bound or constraint.
        method: "debiased" takes one Newton step from the selected model, and needs a likelihood or
            Gehan's loss. "split" selects on half of the subjects and estimates on the other half,
            again and again, and takes any loss.
        level: The coverage of the intervals.
        columns: The names, positions or mask of the columns to report; by default all.
        seed: The same seed gives the same result, whatever `n_jobs`.
        n_jobs: The number of joblib workers; -1 for all cores.
        progress: Whether to draw a bar (by default, on a terminal), or a function of (done, total).
    """
    check_problem(problem)
    one_of(method, "method", list(METHODS))
    level, seed, data = fraction(level, "level"), fixed_seed(seed), problem.data
    asked, sampling = _positions(problem, columns), Sampling.of(data)
    influence = problem.loss.influence(sampling.data, np.zeros(sampling.data.n_rows))
    if method == "debiased" and not influence.debiasable:
        raise UnsupportedError(
            f'{problem.loss.label} has no debiased estimate. Use method="split", or Cox, FineGray, '
            "Gehan or a parametric loss."
        )
    if problem.penalty is None or problem.penalty.level is None:
        problem = problem.with_penalty(L1(1.0) + problem.penalty if problem.penalty else L1(1.0))
    search = tuned(problem, seed, n_jobs, False if callable(progress) else progress)
    fit, varying = search.solution, problem.with_penalty(None).kept
    wanted, statuses = np.intersect1d(asked, varying), [fit.status]
    found, native = np.full((2, data.n_features), np.nan), is_native(problem)
    if len(wanted) and method == "debiased":
        with blas_threads_for(data.X.size):
            work = Debiased.of(fit.problem, fit.coef, varying, wanted)
        parts = run_jobs(
            work,
            len(work.parts),
            n_jobs,
            progress,
            "Debiasing",
            threads=True,
            entries=data.X.size,
            forks=native,
        )
        found[:, wanted] = np.hstack(parts)
        statuses.append(work.status)
    elif len(wanted):
        splits = Splits.of(problem, search.alpha, wanted, seed)
        halves = Halves.total(run_jobs(splits, JOBS, n_jobs, progress, "Splitting", forks=native))
        found[:, wanted] = halves.averaged(splits.sampling)
        statuses += halves.statuses
    found[:, ~(found[1] > 0)] = np.nan

    doubts = [influence.bias]
    if len(missing := asked[np.isnan(found[0, asked])]):
        doubts.append(
            f"There is no estimate for {listing(repr(data.feature_names[k]) for k in missing)}: "
            "such a column is constant, repeats others, or separates the events from the rest."
        )
    if (events := sampling.events) < FEW_EVENTS:
        doubts.append(f"With {events} events, these large-sample intervals are rough at best.")
    if sampling.robust and (subjects := sampling.data.n_subjects) < FEW_SUBJECTS:
        doubts.append(f"With {subjects} subjects, small p-values come too often by chance.")
    # A refit that diverges shows as a missing estimate, and one that cycles is as good as any.
    short = shortfall(s for s in statuses if s not in (Status.DIVERGED, Status.CYCLE))
    for doubt in filter(None, doubts):
        warn(doubt)
    if short:
        warn(short, ConvergenceWarning)
    notes = [METHODS[method], *variance_notes(data, sampling.robust, model_based=False), *doubts]
    notes.append("Very small p-values tend to be optimistic: doubt a Holm p just under 0.05.")
    if data.incomplete is not None:
        notes.append(
            "Imputed cells count as observed, which makes their columns' intervals narrow."
        )
    return Inference(
        data.feature_names,
        found[0],
        found[1],
        level,
        method,
        asked,
        search.alpha,
        fit.coef != 0,
        seed,
        notes=tuple(filter(None, [*notes, short])),
        **labels_of(problem),
    )


def _positions(problem: Problem, columns: Sequence[str | int] | str | int | None) -> Ints:
    if columns is None:
        return np.arange(problem.data.n_features)
    listed = [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
    if not listed:
        raise ParameterError("columns is empty. Name some, or leave it out for all of them.")
    if all(isinstance(each, bool | np.bool_) for each in listed):
        if len(listed) != problem.data.n_features or not any(listed):
            raise ParameterError("A mask as columns needs an entry for each column, and one True.")
        return np.flatnonzero(listed)
    return np.unique(np.hstack([problem.columns.positions(each, "columns") for each in listed]))
