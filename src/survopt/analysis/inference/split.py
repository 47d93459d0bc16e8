"""Selection on half of the clusters and estimation on the other half, averaged over splits.

Fei and Li (2021). The variance here is that of each cluster's influence, averaged over the same
splits, which needs far fewer of them than their infinitesimal jackknife.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from survopt.analysis.inference.columns import blocks, standardized
from survopt.analysis.inference.nodewise import DEPENDENT
from survopt.analysis.inference.refit import SELECTION_TOL, clear_effects, refit
from survopt.analysis.inference.sampling import Sampling
from survopt.analysis.inference.sandwich import influence_at, pseudo_inverse
from survopt.analysis.tuning.folds import Split, random_splits
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.status import Status
from survopt.base.threads import blas_threads_for
from survopt.problem import Problem
from survopt.solving.solve import solve

SPLITS, JOBS = 20, 10  # each split is used both ways round
HALF_ALPHA = 1.25  # the root of the rows that alpha was tuned on, four fifths, over a half
MOST_UNITS = 1000  # more clusters are pooled at random, to bound the memory of their influences
LEAST_Z = 2.5  # columns of noise would inflate the others' effects, more so in half the rows
LARGE_STEP = 3.0  # standard errors: beyond this, one Newton step is too far from the refit


class Halves(NamedTuple):
    """Sums over some halves of the estimates, and of each unit's part in their errors.

    Attributes:
        halves: For each column, the number of those halves that give it an estimate.
    """

    estimate: Floats
    changes: Floats
    halves: Floats
    statuses: list[Status]

    @classmethod
    def total(cls, parts: list[Self]) -> Self:
        *arrays, statuses = zip(*parts, strict=True)
        estimate, changes, halves = (floats(sum(each)) for each in arrays)
        return cls(estimate, changes, halves, [status for each in statuses for status in each])

    def averaged(self, sampling: Sampling) -> Floats:
        """The estimates, their standard errors and the degrees of freedom of those.

        They are NaN for a column that most halves cannot estimate.
        """
        count = np.where(self.halves > SPLITS, self.halves, np.nan)
        error, freedom = sampling.widened_error(self.changes)
        return np.stack([self.estimate / count, error / count, freedom])


@dataclass(frozen=True, eq=False)
class Splits:
    """Each of `JOBS` takes some splits: selects on a half, and estimates `wanted` on the other.

    Attributes:
        problem: At the alpha for half of the rows.
    """

    problem: Problem
    sampling: Sampling
    wanted: Ints
    splits: tuple[Split, ...]

    @classmethod
    def of(
        cls, problem: Problem, sampling: Sampling, alpha: float, wanted: Ints, seed: int
    ) -> Self:
        sampling = sampling.pooled(MOST_UNITS, seed)
        splits = random_splits(sampling.data, SPLITS, 0.5, seed)
        return cls(problem.with_alpha(HALF_ALPHA * alpha), sampling, wanted, splits)

    def __call__(self, job: int) -> Halves:
        with blas_threads_for(self.sampling.data.X.size // 2):
            splits = self.splits[job::JOBS]
            return Halves.total([self._half(*rows) for s in splits for rows in (s, s[::-1])])

    def _half(self, first: Ints, second: Ints) -> Halves:
        selecting, estimating = self.sampling.take(first), self.sampling.take(second)
        fit = solve(self.problem.with_data(selecting.data), tol=SELECTION_TOL, warn=False)
        columns = clear_effects(fit.problem, selecting, fit.coef, LEAST_Z)
        problem = self.problem.with_data(estimating.data).with_penalty(None)
        half = _each_added(problem, estimating, columns, self.wanted)
        return half._replace(statuses=[fit.status, *half.statuses])


def _each_added(problem: Problem, sampling: Sampling, columns: Ints, wanted: Ints) -> Halves:
    """The refit of `columns`, with each of the `wanted` added to it by one Newton step."""
    data, deviation = sampling.data, problem.deviation
    columns = np.intersect1d(columns, problem.lowering.kept)
    coef, diverging, status = refit(problem, columns)
    influence = influence_at(problem, sampling, coef)
    X = standardized(problem, columns)
    bent = influence.curvature(X)
    slope = X.T @ bent
    inverse, loose = pseudo_inverse(slope, np.abs(slope).max(initial=0))
    leverage = ((X @ inverse.T) * bent).sum(axis=1)
    known = np.isin(wanted, problem.lowering.kept) & ~np.isin(
        wanted, np.append(diverging, columns[loose])
    )
    added = known & ~np.isin(wanted, columns)

    # Each estimate moves by minus its direction's product with the gradient. That of an added
    # column is its residual on the refitted ones, over the information left in that residual.
    directions = np.zeros((data.n_rows, len(wanted)))
    directions[:, known & ~added] = X @ inverse[np.searchsorted(columns, wanted[known & ~added])].T
    for part in blocks(np.flatnonzero(added)):
        new = standardized(problem, wanted[part])
        left = new - X @ (new.T @ bent @ inverse).T
        information = (left * influence.curvature(left)).sum(axis=0)
        known[part] = (information > 0) & (data.shares @ left**2 > DEPENDENT)
        directions[:, part] = left / np.where(known[part], information, np.inf)
    directions /= deviation[wanted]
    estimate = known * coef[wanted] - added * (influence.gradient @ directions)
    changes = sampling.left_out(influence, directions, leverage)
    half = Halves(estimate, changes, floats(known), [status])

    for k in np.flatnonzero(added & (abs(estimate) > LARGE_STEP * np.linalg.norm(changes, axis=0))):
        own = _each_added(problem, sampling, np.append(columns, wanted[k]), wanted[[k]])
        estimate[[k]], changes[:, [k]], half.halves[[k]] = own[:3]
        half.statuses.extend(own.statuses)
    return half
