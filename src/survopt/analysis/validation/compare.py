"""Several pairs of loss and penalty, each tuned inside the same outer folds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.analysis.arguments import Seed, SolverArguments, check_problem, fixed_seed, fraction
from survopt.analysis.jobs import Progress, run_jobs
from survopt.analysis.periods import unsplit
from survopt.analysis.tuning.folds import Folds
from survopt.analysis.validation.evaluate import default_times
from survopt.analysis.validation.evaluation import no_horizon
from survopt.analysis.validation.held_out import HeldOut, Prediction
from survopt.analysis.validation.out_of_fold import OutOfFold, gathered, partition
from survopt.analysis.validation.recipe import Recipe, Tune, TuningRule, shortfall_of
from survopt.base import errors
from survopt.base.arrays import Floats
from survopt.base.result import Result
from survopt.metrics.horizon import Horizon
from survopt.metrics.interval import stacked, wald
from survopt.metrics.outcome import as_times
from survopt.metrics.ranking import NO_PAIRS, harrell
from survopt.problem import Problem

_SHARED = ("time", "event", "entry", "competing", "time_upper", "subject_codes", "cluster_codes")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """How well each of several procedures predicts the same held-out rows, in the order given.

    Attributes:
        names: Their names.
        concordance: Harrell's, over the pairs within a fold and a stratum.
        lower: Its confidence limit, like `upper`.
        brier: The mean of the Brier scores at `times`; NaN for a model that predicts no risks.
        size: The mean number of columns in a fold's fit.
        seconds: The time of all its folds, tuning included.
        difference: Its concordance minus that of the best.
        difference_lower: The confidence limit of that, like `difference_upper`. It pairs the two
            procedures' predictions row by row.
        best: The name of the one with the highest concordance.
        held_out: The `OutOfFold` of each, by name.
        times: The times of the Brier score.
        level: The confidence level.
        seed: The seed that gives this result again.
        notes: What fell short or could not be measured.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> ridge = problem.with_penalty(so.penalties.Ridge(1))
        >>> result = so.compare({"lasso": problem, "ridge": ridge}, seed=0, tune=False)
        >>> result.names, float(result.difference.max())
        (('lasso', 'ridge'), 0.0)
    """

    names: tuple[str, ...]
    concordance: Floats
    lower: Floats
    upper: Floats
    brier: Floats
    size: Floats
    seconds: Floats
    difference: Floats
    difference_lower: Floats
    difference_upper: Floats
    best: str
    held_out: Mapping[str, OutOfFold]
    times: Floats
    level: float
    seed: int
    notes: tuple[str, ...]

    def table(self) -> dict[str, list[str] | NDArray[np.generic]]:
        columns = ["concordance", "lower", "upper", "brier", "size", "seconds", "difference"]
        columns += ["difference_lower", "difference_upper"]
        return {"name": list(self.names), **{name: getattr(self, name) for name in columns}}

    def caption(self) -> str:
        folds = len(self.held_out[self.best].alphas)
        first = (
            f"{self.best} has the highest concordance over {folds} outer folds (seed {self.seed}). "
            f"The {100 * self.level:g}% intervals take the folds' fits as given. The Brier score "
            f"is the mean at time {errors.listing(f'{t:g}' for t in self.times)}."
        )
        return "\n".join([first, *self.notes])


@dataclass(frozen=True, eq=False)
class _FoldsOfAll:
    """Each fold of each problem."""

    works: list[HeldOut]

    def __call__(self, job: int) -> Prediction:
        which, fold = divmod(job, len(self.works[0].splits))
        return self.works[which](fold)


def _checked(problems: Mapping[str, Problem]) -> dict[str, Problem]:
    if not isinstance(problems, Mapping) or not problems:
        raise errors.ParameterError(
            'problems must be like {"lasso": Problem(data, Cox(), L1(1)), ...}, with one entry or '
            f"more, not {problems!r:.60}."
        )
    named = {str(name): problem for name, problem in problems.items()}
    for problem in named.values():
        check_problem(problem)
    (first, reference), *others = ((name, problem.data) for name, problem in named.items())
    for name, data in others:
        for part in _SHARED:
            if not np.array_equal(getattr(data, part), getattr(reference, part)):
                raise errors.DataError(
                    f"{first!r} and {name!r} differ in {part.removesuffix('_codes')}, so they "
                    "cannot be judged on the same rows. Only their covariates and offsets may "
                    "differ."
                )
        told = data.event | (data.time > 0)  # a loss of log time drops the other rows
        if not np.array_equal(data.weights[told], reference.weights[told]):
            raise errors.DataError(f"{first!r} and {name!r} differ in weights. Give them the same.")
        if not np.array_equal(data.stratum_codes, reference.stratum_codes):
            raise errors.DataError(
                f"{first!r} and {name!r} differ in strata, so their concordances would be over "
                "different pairs. Give all the problems the same strata."
            )
    return named


def _brier(name: str, result: OutOfFold, times: Floats, notes: list[str]) -> float:
    chance, reason = result.predicted_risks()
    outcome, rows = unsplit(result.outcome, result.risk, chance)
    if reason := no_horizon(outcome) or reason:
        notes.append(f"The Brier score of {name} is NaN: {reason}.")
    if reason or chance is None:
        return np.nan
    scores = [Horizon(outcome, at).brier(chance[rows, k]).value for k, at in enumerate(times)]
    if np.isnan(scores).any():
        notes.append(f"The Brier score of {name} is NaN: a time is past the follow-up.")
    return float(np.mean(scores))


def compare(
    problems: Mapping[str, Problem],
    folds: Folds = 5,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    tune: Tune = True,
    rule: TuningRule = "min",
    screen: int | None = None,
    times: ArrayLike | None = None,
    level: float = 0.95,
    progress: Progress = None,
    warn: bool = True,
    **solver: Unpack[SolverArguments],
) -> Comparison:
    """Run `out_of_fold` for each problem on the same folds, and compare their predictions.

    The inner folds are the same for all the problems too. A problem with no alpha is fitted as it
    is, and one with no `l1_ratio` ignores `l1_ratios` in `tune`.

    Args:
        problems: Problems by name, with any loss and penalty. They share their rows and outcome,
            and may differ in their covariates.
        folds: The outer folds, as in `out_of_fold`; by default 5.
        seed: The same seed gives the same result, whatever `n_jobs`. By default one is drawn.
        n_jobs: The number of joblib workers; -1 for all cores. By default one.
        tune: How each training set is tuned, as in `out_of_fold`.
        rule: As in `out_of_fold`.
        screen: As in `out_of_fold`.
        times: The times of the Brier score; by default the quartiles of the event times.
        level: The confidence level; by default 0.95.
        progress: As in `cross_validate`.
        warn: Whether to warn of fits that fell short, and of measures that are NaN.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`, as in `solve`.

    Returns:
        Each procedure's concordance and Brier score, and its paired difference from the best.

    Examples:
        >>> import survopt as so
        >>> data, lasso = so.datasets.simulate(100, 10, seed=0).data, so.penalties.L1(0.05)
        >>> problems = {
        ...     "Cox": so.Problem(data, so.losses.Cox(), lasso),
        ...     "Weibull": so.Problem(data, so.losses.Weibull(), lasso),
        ... }
        >>> so.compare(problems, seed=0, tune=False).concordance.round(2).tolist()
        [0.88, 0.87]
    """
    named, seed, level = _checked(problems), fixed_seed(seed), fraction(level, "level")
    data, recipe = next(iter(named.values())).data, Recipe(tune, rule, screen, solver)
    splits = partition(data, folds, seed)
    grid = default_times(data) if times is None else as_times(times)
    works = [
        HeldOut(p, splits, recipe.suited_to(p), seed, grid, needs_curves=False)
        for p in named.values()
    ]
    answers = run_jobs(_FoldsOfAll(works), len(works) * len(splits), n_jobs, progress, "Comparing")
    parts = {name: answers[k * len(splits) : (k + 1) * len(splits)] for k, name in enumerate(named)}
    results = {name: gathered(work, parts[name]) for name, work in zip(named, works, strict=True)}

    outcome = next(iter(results.values())).outcome
    measures = [harrell(outcome, result.risk) for result in results.values()]
    if np.isnan(measures[0].value):
        raise errors.DataError(f"{NO_PAIRS} Use fewer folds.")
    best = int(np.argmax([measure.value for measure in measures]))
    top = measures[best]
    own = stacked([wald(value, outcome.error(each), level) for value, each in measures])
    gap = stacked(
        [
            wald(value - top.value, outcome.error(each - top.influence), level, (-1, 1))
            for value, each in measures
        ]
    )
    undefined: list[str] = []
    brier = np.array([_brier(name, result, grid, undefined) for name, result in results.items()])
    for note in undefined if warn else ():
        errors.warn(note)
    for name, part in parts.items() if warn else ():
        if note := shortfall_of(prediction.record for prediction in part):
            errors.warn(f"{name}: {note}", errors.ConvergenceWarning)
    return Comparison(
        names=tuple(named),
        concordance=own.estimate,
        lower=own.lower,
        upper=own.upper,
        brier=brier,
        size=np.array([result.n_nonzero.mean() for result in results.values()]),
        seconds=np.array([sum(p.seconds for p in part) for part in parts.values()]),
        difference=gap.estimate,
        difference_lower=gap.lower,
        difference_upper=gap.upper,
        best=list(named)[best],
        held_out=results,
        times=grid,
        level=level,
        seed=seed,
        notes=(*(f"{name}: {note}" for name, r in results.items() for note in r.notes), *undefined),
    )
