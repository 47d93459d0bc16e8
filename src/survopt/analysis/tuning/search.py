"""The work of cross-validation: a path on each training set, and the choice among the scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np

from survopt.analysis.fitted import best_estimate
from survopt.analysis.jobs import Progress, is_native, run_jobs
from survopt.analysis.tuning import screening
from survopt.analysis.tuning.candidates import Candidates, first_least, within_cap
from survopt.analysis.tuning.curves import ScoreCurve, mean_and_error, steps_along
from survopt.analysis.tuning.folds import Split
from survopt.analysis.tuning.relax import Estimates, refitted
from survopt.analysis.tuning.scores import Scorer
from survopt.analysis.tuning.settings import Setting
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, SolverError
from survopt.base.status import Status
from survopt.penalties.frailty import frailty_of
from survopt.problem import Problem
from survopt.released.paths import keep_old_names
from survopt.solving.divergence import Divergence
from survopt.solving.paths.path import Path
from survopt.solving.pilot import with_pilot

keep_old_names(__name__)

# The entries of X from which most of a path is in kernels that free the GIL. The solvers for a loss
# with kinks take many more steps within one call, and so reach that point sooner.
LARGE, LARGE_IF_KINKED = 3_000_000, 500_000


@dataclass(frozen=True, eq=False)
class Fold:
    """The scores of one training set's path, and how its fits ended."""

    scores: Floats
    """A row for each blend, or one without `relax`."""
    steps: Ints
    statuses: tuple[Status, ...]
    divergences: tuple[Divergence | None, ...]

    def along(self, steps: Ints, by_step: bool) -> Floats:
        """The scores that go with the fits to all rows, which have taken `steps`.

        By step, each is that of the last fit that has taken no more steps. By alpha, it is NaN
        beyond the end of this path.
        """
        if by_step:
            return self.scores[:, np.maximum(np.searchsorted(self.steps, steps, "right") - 1, 0)]
        padded = np.pad(self.scores, ((0, 0), (0, len(steps))), constant_values=np.nan)
        return padded[:, : len(steps)]


@dataclass(frozen=True, eq=False)
class Search:
    """Everything that a worker needs. Each method gives one entry for each setting.

    Attributes:
        scorer: How fits are judged, on the rows of positive weight.
        splits: The folds, in the numbering of those rows.
        settings: The candidate penalties.
        screen: The number of covariates to keep, or None for all.
        candidates: How each path is fitted.
        rescale: Whether the rescaled coefficients are scored.
        gammas: The blends that are scored under `relax`.
        whole: The problems on all rows, if their paths are still to be fitted.
        grids: The alphas of the folds, where they follow the fits to all rows.
    """

    scorer: Scorer
    splits: list[Split]
    settings: list[Setting]
    screen: int | None
    candidates: Candidates
    rescale: bool
    gammas: tuple[float, ...] = ()
    whole: Sequence[Problem] = ()
    grids: Sequence[Floats] = ()

    def learn(self, problem: Problem) -> list[Problem]:
        """The problems after the steps that look at the outcome: screening, then the pilot."""
        problems = [problem.with_penalty(each.penalty, check=False) for each in self.settings]
        if self.screen is not None:
            problems = [screening.screen(each, self.screen) for each in problems]
        return [with_pilot(each) for each in problems]

    def whole_paths(self, cap: int | None = None) -> list[Path]:
        return [self.candidates.fit(problem, cap=cap) for problem in self.whole]

    def run(
        self, problem: Problem, rule: "Rule", n_jobs: int | None, progress: Progress
    ) -> tuple[list[Path], list[list[Fold]]]:
        """The paths on all rows of `problem`, and the scores of each fold."""
        whole = self.learn(problem)
        search, paths = replace(self, whole=whole), []
        if rule.cap is not None:  # the capped paths come first, so that the folds stop with them
            search, paths = self, search.whole_paths(rule.cap)
        if not rule.by_step:
            grids = [fits.alphas for fits in paths] or [self.candidates.grid(p) for p in whole]
            search = replace(search, grids=grids)
        entries = problem.data.n_rows * problem.data.n_features
        backend = self.candidates.solver.get("backend", "auto")
        large = entries >= (LARGE if whole[0].task().loss.differentiable else LARGE_IF_KINKED)
        threads = large and all(is_native(each, backend) for each in whole)
        count = len(self.splits) + (not paths)
        answers = run_jobs(
            search, count, n_jobs, progress, "Cross-validating", threads=threads, entries=entries
        )
        return paths or cast(list[Path], answers.pop(0)), cast(list[list[Fold]], answers)

    def curves(
        self, paths: list[Path], folds: list[list[Fold]], by_step: bool
    ) -> tuple[tuple[ScoreCurve, ...], Bools]:
        """The curve of each setting and blend in turn, and which folds have a score."""
        steps = [steps_along(fits.coefs) for fits in paths]
        tables = {}  # by setting and blend, the scores of the folds by the alphas
        for k in range(len(paths)):
            by_blend = np.stack([fold[k].along(steps[k], by_step) for fold in folds], axis=1)
            for blend, table in enumerate(by_blend):
                tables[k, blend] = table
        statuses = [status for fold in folds for each in fold for status in each.statuses]
        scored = scored_folds(list(tables.values()), self.scorer, statuses)
        weights = np.array([self.scorer.weight(split) for split in self.splits])
        # How often a row is held out: a splitter can repeat its folds too.
        held_out = sum(len(split.test) for split in self.splits)
        repeats = max(held_out / self.scorer.problem.data.n_rows, 1)
        curves = []
        for (k, blend), table in tables.items():
            setting = self.settings[k]
            means, errors = mean_and_error(table[scored], weights[scored], repeats)
            curve = ScoreCurve(
                penalty=setting.penalty,
                l1_ratio=setting.l1_ratio,
                ridge=setting.ridge,
                gamma=self.gammas[blend] if self.gammas else None,
                alphas=paths[k].alphas,
                scores=means,
                errors=errors,
                fold_scores=table,
                n_nonzero=paths[k].n_nonzero,
                steps=steps[k],
            )
            curves.append(curve)
        return tuple(curves), scored

    def _estimates(self, fits: Path) -> list[Estimates]:
        """What is scored."""
        own = Estimates.of(fits)
        if self.gammas:
            refits = refitted(fits, self.candidates.solver)
            return [own.blended(refits, gamma) for gamma in self.gammas]
        if self.rescale:
            own = Estimates(*(part.copy() for part in own))
            for k in np.flatnonzero(np.isfinite(own.intercepts)).tolist():
                best = best_estimate(fits.problem, fits[k].rescaled_coef, fits.coefs[k])
                own.coefs[k], own.intercepts[k], own.extras[k] = best
        return [own]

    def __call__(self, job: int) -> list[Path] | list[Fold]:
        """The paths on all rows, which take longest and so come first; then each fold's scores."""
        if self.whole and job == 0:
            return self.whole_paths()
        problem, split = self.scorer.problem, self.splits[job - bool(self.whole)]
        data = problem.data.imputed_from(split.train)
        problems = self.learn(problem.with_data(data.take(split.train)))
        score, folds = self.scorer.on(data, split), []
        for fits in map(self.candidates.fit, problems, self.grids or repeat(None)):
            scores = np.array([score(estimates) for estimates in self._estimates(fits)])
            folds.append(Fold(scores, steps_along(fits.coefs), fits.statuses, fits.divergences))
        return folds


def weighted_part(problem: Problem, splits: tuple[Split, ...]) -> tuple[Problem, list[Split]]:
    """The problem without its rows of weight 0, and the splits in its numbering.

    Sampling weights take their effective scale, since a partial likelihood moves with it. They
    keep their own under a frailty, whose variance is measured against the weighted likelihood.
    """
    data, live = problem.data, problem.data.weights > 0
    if data.has_sampling_weights and not frailty_of(problem.penalty):
        data = data.reweighted(data.effective_weights)
    if not live.all():
        number = np.cumsum(live) - 1
        splits = tuple(Split(*(number[rows[live[rows]]] for rows in split)) for split in splits)
        data = data.weighted_rows()
    return problem if data is problem.data else problem.with_data(data), list(splits)


def scored_folds(tables: list[Floats], scorer: Scorer, statuses: list[Status]) -> Bools:
    """The folds that have a score at any alpha."""
    scored = np.asarray(np.isfinite(np.hstack(tables)).any(axis=1))
    if scored.any():
        return scored
    if Status.FAILED in statuses:
        raise SolverError("Every fit of the folds failed. Try another backend.")
    raise DataError(
        f"No fold has a value of the {scorer.label}: it needs a held-out event and a row that "
        "outlives it. Use fewer folds, another score, or a horizon within the follow-up."
    )


class GridPoint(NamedTuple):
    """A curve, and a position on it."""

    curve: int
    position: int


class Rule(NamedTuple):
    """How a fit is chosen from the curves.

    Attributes:
        sign: What turns a score into a cost, of which the least is best.
        cap: The most non-zero coefficients that the fit may have, or None.
        by_step: Whether the folds' fits are matched by their steps and not by their alphas.
    """

    sign: int
    cap: int | None
    by_step: bool

    def costs(self, curve: ScoreCurve, fits: Path) -> Floats:
        return within_cap(self.sign * curve.scores, fits, self.cap)

    def choose(
        self, curves: tuple[ScoreCurve, ...], paths: list[Path]
    ) -> tuple[GridPoint, GridPoint]:
        """The least cost, and the one-standard-error rule's choice among the blends of its path.

        `paths` has that of each curve.
        """
        costs = [self.costs(curve, fits) for curve, fits in zip(curves, paths, strict=True)]
        winner = int(np.argmin([cost.min(initial=np.inf) for cost in costs]))
        best = GridPoint(winner, first_least(costs[winner], self.cap))
        limit = costs[winner][best.position] + curves[winner].errors[best.position]
        near = [
            GridPoint(k, int(np.argmax(cost <= limit)))
            for k, cost in enumerate(costs)
            if paths[k] is paths[winner] and (cost <= limit).any()
        ]
        simple = min([*near, best], key=lambda point: (point.position, point.curve))
        if not self.by_step:
            return best, simple

        def end_of_step(point: GridPoint) -> GridPoint:
            """A step ends just before the next covariate enters or leaves."""
            steps = curves[winner].steps
            same = (steps == steps[point.position]) & (costs[point.curve] < np.inf)
            return GridPoint(point.curve, int(np.flatnonzero(same)[-1]))

        return end_of_step(best), end_of_step(simple)
