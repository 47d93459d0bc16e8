"""Intervals and tests for every covariate that hold although the model was chosen from the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, stdtr

from survopt.analysis.arguments import Seed, check_problem, fixed_seed, fraction, one_of
from survopt.analysis.inference.debiased import Debiased
from survopt.analysis.inference.effects import Effects, Numbers, labels_of
from survopt.analysis.inference.refit import tuned
from survopt.analysis.inference.sampling import (
    FEW_CLUSTERS,
    Sampling,
    needs_robust,
    variance_notes,
    with_periods_joined,
)
from survopt.analysis.inference.sandwich import influence_at
from survopt.analysis.inference.split import JOBS, SPLITS, Halves, Splits
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.shortfall import shortfall
from survopt.analysis.tuning.curves import CrossValidation
from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.base.errors import ConvergenceWarning, ParameterError, UnsupportedError, listing, warn
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.losses.components import Description
from survopt.metrics.interval import normal_quantile
from survopt.penalties import L1
from survopt.penalties.centered import refuse_centered
from survopt.penalties.frailty import refuse_frailty
from survopt.problem import Problem

METHODS = {
    "debiased": "These debiased estimates are valid after selection if few covariates have an "
    "effect.",
    "split": f"These estimates come from {2 * SPLITS} halves of the data, each fitted with the "
    "covariates that the other half selected. They are valid if a half finds the covariates "
    "that matter.",
}
MOST_PRINTED = 50  # rows of the table; `to_frame` has them all
FEW_EVENTS = 50  # the coverage has been simulated down to about this many
# Satterthwaite's degrees of freedom come from the same influences as the variance, so they are too
# high just when it is too low. Far in the tail that matters. This share of them held the
# family-wise error in simulations: see docs/inference-methods.md.
TAIL_FREEDOM = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Inference(Effects):
    """The effect of each covariate with all the others in the model, as `infer` gives it.

    Attributes:
        feature_names: The name of each covariate.
        estimate: Its estimated coefficient.
        se: The standard error of that.
        level: The confidence level of `lower` and `upper`.
        method: "debiased" or "split".
        columns: The positions of the covariates that were asked for. The others hold NaN.
        alpha: The alpha that cross-validation chose on all the rows.
        selected: Whether each covariate is in the fit at that alpha.
        seed: The seed that gives this result again.
        freedom: Satterthwaite's degrees of freedom for each standard error.
        withheld: Why `p_adjusted` is NaN, if it cannot be trusted on these data.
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
    freedom: Floats | None = None
    withheld: str = ""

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
        """The two-sided test that each effect is zero, from the normal distribution."""
        return floats(2 * ndtr(-np.abs(self.estimate) / self.se))

    @property
    def p_adjusted(self) -> Floats:
        """P-values that control the chance of any false claim among the covariates tested.

        They are Holm's adjustment of p-values from Student's distribution, since the normal one is
        too thin in the far tail where such tests decide. They are NaN if `withheld` gives a reason.
        """
        if self.withheld:
            return np.full(len(self.estimate), np.nan)
        freedom = np.inf if self.freedom is None else TAIL_FREEDOM * self.freedom
        return holm(2 * stdtr(freedom, -np.abs(self.estimate) / self.se))

    @property
    def shown(self) -> Ints:
        return self.columns

    def _numbers(self) -> Numbers:
        tests = {"p": self.p_value} | ({} if self.withheld else {"Holm p": self.p_adjusted})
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
        return (
            f"{super().__str__()}\nThe table shows the {MOST_PRINTED} smallest p-values among "
            f"{count:,} covariates."
        )


def holm(p_values: Floats) -> Floats:
    """Holm's (1979) step-down adjustment, for as many tests as there are values other than NaN."""
    adjusted = p_values.copy()
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    remaining = np.arange(len(order), 0, -1)
    adjusted[order] = np.maximum.accumulate(p_values[order] * remaining).clip(max=1)
    return adjusted


def infer(
    problem: Problem,
    method: Literal["debiased", "split"] = "debiased",
    level: float = 0.95,
    columns: Sequence[str | int] | str | int | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    progress: Progress = None,
) -> Inference:
    """An estimate, an interval and a p-value for each covariate that allow for model selection.

    Each estimate is that covariate's effect in the model of all the covariates, whether or not the
    penalty selects it. The standard errors are robust to clusters and sampling weights.

    Args:
        problem: Its penalty selects the covariates, at an alpha chosen by cross-validation; without
            one, the lasso does. The estimates themselves obey no penalty, bound or constraint.
        method: "debiased", the default, takes one Newton step from the selected model, and needs a
            likelihood or Gehan's loss. "split" selects on half of the clusters and estimates on
            the other half, again and again, and takes any loss.
        level: The confidence level; by default 0.95.
        columns: The names, positions or mask of the covariates to report; by default all.
        seed: The same seed gives the same result, whatever `n_jobs`; by default a fresh one.
        n_jobs: The number of joblib workers, or -1 for all cores; by default one.
        progress: Whether to draw a bar (by default, on a terminal), or a function of (done, total).

    Returns:
        The estimates. Their `p_adjusted` controls the family-wise error rate. It is withheld, with
        the reason, for fewer than 30 clusters or for a loss whose estimate is biased.

    References:
        van de Geer, Buhlmann, Ritov and Dezeure (2014). On asymptotically optimal confidence
        regions and tests for high-dimensional models. Annals of Statistics 42, 1166-1202.

        Fei and Li (2021). Estimation and inference for high dimensional generalized linear models:
        a splitting and smoothing approach. Journal of Machine Learning Research 22(58), 1-32.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.1))
        >>> found = so.infer(problem, columns=["x0", "x9"], seed=0)
        >>> found.estimate[[0, 9]].round(1), found.p_adjusted[[0, 9]] < 0.05
        (array([-0.6, -0.1]), array([ True, False]))
    """
    check_problem(problem)
    refuse_frailty(problem.penalty, "infer")
    refuse_centered(problem.penalty, "infer")
    one_of(method, "method", list(METHODS))
    level, seed, asked = fraction(level, "level"), fixed_seed(seed), _positions(problem, columns)
    problem = with_periods_joined(problem)
    data, sampling = problem.data, Sampling.of(problem.data, needs_robust(problem.data))
    influence = influence_at(problem, sampling, np.zeros(data.n_features))
    if method == "debiased" and not influence.debiasable:
        raise UnsupportedError(
            f"{Description.of(problem.loss).label} has no debiased estimate. Use "
            'method="split", or Cox, FineGray, Gehan or a parametric loss.'
        )
    if problem.penalty is None or problem.penalty.level is None:
        problem = problem.with_penalty(L1(1.0) + problem.penalty if problem.penalty else L1(1.0))
    search = tuned(problem, seed, n_jobs, False if callable(progress) else progress)
    (estimate, se, freedom), statuses = _estimates(
        problem, sampling, search, method, asked, seed, n_jobs, progress
    )

    doubts = _doubts(sampling, influence.bias, asked[np.isnan(estimate[asked])])
    for doubt in doubts:
        warn(doubt)
    # A refit that diverges shows as a missing estimate, and one that cycles is as good as any.
    if short := shortfall(s for s in statuses if s not in (Status.DIVERGED, Status.CYCLE)):
        warn(short, ConvergenceWarning)
    withheld = _why_withheld(sampling, influence.bias)
    notes = [METHODS[method], *variance_notes(data, sampling.robust, model_based=False), *doubts]
    notes.append(
        withheld
        or "Very small p-values tend to be optimistic. The Holm-adjusted p-value allows for "
        "that, and for the number of tests."
    )
    if search.grid_note:
        notes.append("The alpha that cross-validation chose is at an end of its short grid.")
    if data.incomplete is not None:
        notes.append("Imputed cells count as observed, which makes their intervals too narrow.")
    return Inference(
        data.feature_names,
        estimate,
        se,
        level,
        method,
        asked,
        search.alpha,
        search.solution.coef != 0,
        seed,
        freedom,
        withheld,
        notes=tuple(filter(None, [*notes, short])),
        **labels_of(problem),
    )


def _estimates(
    problem: Problem,
    sampling: Sampling,
    search: CrossValidation,
    method: str,
    asked: Ints,
    seed: int,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[Floats, list[Status]]:
    """Rows of estimates, standard errors and degrees of freedom; and how each fit ended."""
    data, fit, varying = problem.data, search.solution, problem.with_penalty(None).kept
    wanted, statuses = np.intersect1d(asked, varying), [fit.status]
    found = np.full((3, data.n_features), np.nan)
    if len(wanted) and method == "debiased":
        with blas_threads_for(data.X.size):
            work = Debiased.of(fit.problem, sampling, fit.coef, varying, wanted)
        parts = run_jobs(
            work, len(work.parts), n_jobs, progress, "Debiasing", threads=True, entries=data.X.size
        )
        found[:, wanted] = np.hstack(parts)
        statuses.append(work.status)
    elif len(wanted):
        splits = Splits.of(problem, sampling, search.alpha, wanted, seed)
        halves = Halves.total(run_jobs(splits, JOBS, n_jobs, progress, "Splitting"))
        found[:, wanted] = halves.averaged(splits.sampling)
        statuses += halves.statuses
    found[:, ~(found[1] > 0)] = np.nan
    return found, statuses


def _doubts(sampling: Sampling, bias: str, missing: Ints) -> list[str]:
    """What the user is warned of."""
    data, doubts = sampling.data, [bias] if bias else []
    if len(missing):
        doubts.append(
            f"There is no estimate for {listing(repr(data.feature_names[k]) for k in missing)}: "
            "such a covariate is constant, repeats others, or separates the events from the rest."
        )
    if (events := sampling.events) < FEW_EVENTS:
        doubts.append(f"With {events} events, these large-sample intervals are rough at best.")
    if sampling.robust and (count := data.n_clusters) < FEW_CLUSTERS:
        doubts.append(f"With {count} {data.unit}s, small p-values come too often by chance.")
    return doubts


def _why_withheld(sampling: Sampling, bias: str) -> str:
    """Why no adjusted p-value can be trusted on these data, or "" if they can."""
    if bias:
        return "The adjusted p-values are withheld, because the estimate is biased."
    if (count := sampling.independent) < FEW_CLUSTERS:
        return (
            f"The adjusted p-values are withheld: {count} {sampling.data.unit}s are too few to "
            f"control the family-wise error rate, which takes {FEW_CLUSTERS} or more."
        )
    return ""


def _positions(problem: Problem, columns: Sequence[str | int] | str | int | None) -> Ints:
    if columns is None:
        return np.arange(problem.data.n_features)
    listed = [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
    if not listed:
        raise ParameterError("columns is empty. Name some, or leave it out for all of them.")
    if all(isinstance(each, bool | np.bool_) for each in listed):
        if len(listed) != problem.data.n_features or not any(listed):
            raise ParameterError(
                "A mask as columns needs an entry for each covariate, and at least one True."
            )
        return np.flatnonzero(listed)
    return np.unique(np.hstack([problem.columns.positions(each, "columns") for each in listed]))
