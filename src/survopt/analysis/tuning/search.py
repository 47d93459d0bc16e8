"""The work of cross-validation: a path on each training set, and the choice among the scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from survopt.analysis.fitted import best_estimate
from survopt.analysis.tuning import screening
from survopt.analysis.tuning.candidates import Candidates, first_least, within_cap
from survopt.analysis.tuning.curves import Curve, steps_along
from survopt.analysis.tuning.folds import Split
from survopt.analysis.tuning.relax import Estimates, refitted
from survopt.analysis.tuning.scores import Scorer
from survopt.analysis.tuning.settings import Setting
from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, SolverError
from survopt.base.status import Status
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.pilot import with_pilot

LARGE = 3_000_000  # entries of X from which most of a path is in kernels that free the GIL


@dataclass(frozen=True, eq=False)
class Fold:
    """The scores of one training set's path, and how its fits ended."""

    scores: Floats
    """A row for each blend, or one without `relax`."""
    steps: Ints
    statuses: tuple[Status, ...]
    messages: tuple[str, ...]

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
    """Everything that a worker needs. Each method gives one entry for each setting."""

    scorer: Scorer
    splits: list[Split]
    settings: list[Setting]
    screen: int | None
    candidates: Candidates
    rescale: bool
    gammas: tuple[float, ...] = ()
    whole: Sequence[Problem] = ()
    grids: Sequence[Floats] = ()
    """The alphas of the folds, where they follow the fit to all rows."""

    def learn(self, problem: Problem) -> list[Problem]:
        """The problems after the steps that look at the outcome: screening, then the pilot."""
        if self.screen is not None:
            problem = screening.screen(problem, self.screen)
        problem = with_pilot(problem)
        return [setting.apply(problem) for setting in self.settings]

    def whole_paths(self, cap: int | None = None) -> list[Path]:
        return [self.candidates.fit(problem, cap=cap) for problem in self.whole]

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

    def __call__(self, job: int) -> list[Any]:
        """The paths on all rows, which take longest and so come first; then each fold's scores."""
        if self.whole and job == 0:
            return self.whole_paths()
        problem, split = self.scorer.problem, self.splits[job - bool(self.whole)]
        data = problem.data.imputed_from(split.train)
        problems = self.learn(problem.with_data(data.take(split.train)))
        score, folds = self.scorer.on(data, split), []
        for fits in map(self.candidates.fit, problems, self.grids or repeat(None)):
            scores = np.array([score(estimates) for estimates in self._estimates(fits)])
            folds.append(Fold(scores, steps_along(fits.coefs), fits.statuses, fits.messages))
        return folds


def weighted_part(problem: Problem, splits: tuple[Split, ...]) -> tuple[Problem, list[Split]]:
    """The problem without its rows of weight 0, and the splits in its numbering.

    Sampling weights take their effective scale, since a partial likelihood moves with it.
    """
    data, live = problem.data, problem.data.weights > 0
    if data.has_sampling_weights:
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


class Choice(NamedTuple):
    """A curve, and a position on it."""

    curve: int
    position: int


def choose(
    curves: tuple[Curve, ...], paths: list[Path], sign: int, cap: int | None, by_step: bool
) -> tuple[Choice, Choice]:
    """The least `sign x score`, and the one-error rule's choice among the blends of its path.

    `paths` has that of each curve.
    """
    costs = [within_cap(sign * c.scores, p, cap) for c, p in zip(curves, paths, strict=True)]
    best = int(np.argmin([cost.min(initial=np.inf) for cost in costs]))
    index = first_least(costs[best], cap)
    limit = costs[best][index] + curves[best].errors[index]
    near = [
        Choice(k, int(np.argmax(cost <= limit)))
        for k, cost in enumerate(costs)
        if paths[k] is paths[best] and (cost <= limit).any()
    ]
    choices = [Choice(best, index), min([*near, Choice(best, index)], key=lambda c: c[::-1])]
    if by_step:  # a step ends just before the next column enters or leaves
        steps = curves[best].steps
        choices = [
            Choice(k, int(np.flatnonzero((steps == steps[at]) & (costs[k] < np.inf))[-1]))
            for k, at in choices
        ]
    return choices[0], choices[1]
