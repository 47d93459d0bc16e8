"""The work of cross-validation: a path on each training set, and the choice among the scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from survopt.analysis.fitted import best_intercept, loss_form
from survopt.analysis.tuning import screening
from survopt.analysis.tuning.candidates import Candidates, first_least, within_cap
from survopt.analysis.tuning.curves import Curve, steps_along
from survopt.analysis.tuning.folds import Split
from survopt.analysis.tuning.scores import Scorer
from survopt.analysis.tuning.settings import Setting
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, SolverError
from survopt.base.status import Status
from survopt.forms import Hinges
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.pilot import with_pilot

LARGE = 200_000  # entries of X


@dataclass(frozen=True, eq=False)
class Fold:
    """The scores of one training set's path, and how its fits ended."""

    scores: Floats
    steps: Ints
    statuses: tuple[Status, ...]

    def along(self, steps: Ints, by_step: bool) -> Floats:
        """The scores that go with the fits to all rows, which have taken `steps`.

        By step, each is that of the last fit that has taken no more steps. By alpha, it is NaN
        beyond the end of this path.
        """
        if by_step:
            return self.scores[np.maximum(np.searchsorted(self.steps, steps, "right") - 1, 0)]
        return np.append(self.scores, np.full(len(steps), np.nan))[: len(steps)]


@dataclass(frozen=True, eq=False)
class Search:
    """Everything that a worker needs. Each method gives one entry for each setting."""

    scorer: Scorer
    splits: list[Split]
    settings: list[Setting]
    screen: int | None
    candidates: Candidates
    rescale: bool
    whole: Sequence[Problem] = ()
    grids: Sequence[Floats] = ()
    """The alphas of the folds, where they follow the fit to all rows."""

    def learn(self, problem: Problem) -> list[Problem]:
        """The problems after the steps that look at the outcome: screening, then the pilot."""
        if self.screen is not None:
            problem = screening.screen(problem, self.screen)
        problem = with_pilot(problem)
        return [setting.apply(problem) for setting in self.settings]

    @property
    def suits_threads(self) -> bool:
        """Whether the time goes to native kernels and BLAS, which let other threads run.

        Threads then spare the start of processes and their copies of the data.
        """
        problem, backend = self.scorer.problem, self.candidates.solver["backend"]
        native = getattr(backend, "name", backend) in ("auto", "native")
        large = problem.data.n_rows * problem.data.n_features >= LARGE
        return native and large and not isinstance(loss_form(problem), Hinges)

    def whole_paths(self, cap: int | None = None) -> list[Path]:
        return [self.candidates.fit(problem, cap=cap) for problem in self.whole]

    def _predictors(self, fits: Path) -> tuple[Floats, Floats]:
        """The coefficients and intercepts that are scored."""
        if not self.rescale:
            return fits.coefs, fits.intercepts
        coefs, intercepts = fits.coefs.copy(), fits.intercepts.copy()
        for k in np.flatnonzero(np.isfinite(intercepts)).tolist():
            coefs[k] = fits[k].rescaled_coef
            intercepts[k] = best_intercept(fits.problem, coefs[k], fits.coefs[k])
        return coefs, intercepts

    def __call__(self, job: int) -> list[Any]:
        """The paths on all rows, which take longest and so come first; then each fold's scores."""
        if self.whole and job == 0:
            return self.whole_paths()
        problem, split = self.scorer.problem, self.splits[job - bool(self.whole)]
        problems = self.learn(problem.with_data(problem.data.take(split.train)))
        paths = map(self.candidates.fit, problems, self.grids or repeat(None))
        return [
            Fold(self.scorer(split, *self._predictors(p)), steps_along(p.coefs), tuple(p.statuses))
            for p in paths
        ]


def weighted_part(problem: Problem, splits: tuple[Split, ...]) -> tuple[Problem, list[Split]]:
    """The problem without its rows of weight 0, and the splits in its numbering."""
    live = problem.data.weights > 0
    if live.all():
        return problem, list(splits)
    number = np.cumsum(live) - 1
    renumbered = [Split(*(number[rows[live[rows]]] for rows in split)) for split in splits]
    return problem.with_data(problem.data.weighted_rows()), renumbered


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


def choose(
    curves: tuple[Curve, ...], paths: list[Path], sign: int, cap: int | None, by_step: bool
) -> tuple[int, int, int]:
    """The curve with the least `sign x score`, that position, and the one-error rule's."""
    costs = [within_cap(sign * c.scores, p, cap) for c, p in zip(curves, paths, strict=True)]
    best = int(np.argmin([cost.min(initial=np.inf) for cost in costs]))
    cost, curve = costs[best], curves[best]
    index = first_least(cost, cap)
    index_1se = min(int(np.argmax(cost <= cost[index] + curve.errors[index])), index)
    if by_step:  # a step ends just before the next column enters or leaves
        index, index_1se = (
            int(np.flatnonzero((curve.steps == curve.steps[k]) & (cost < np.inf))[-1])
            for k in (index, index_1se)
        )
    return best, index, index_1se
