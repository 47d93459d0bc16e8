"""Which rows are independent and what their weights mean, and the variance that follows."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from survopt.analysis.arguments import stream
from survopt.base.arrays import Bools, Floats, Ints, dense, floats
from survopt.base.errors import DataError, ParameterError
from survopt.data import SurvivalData
from survopt.losses.influence import Influence
from survopt.losses.influence.timeline import totals
from survopt.metrics.outcome import Outcome
from survopt.problem import Problem

FEW_CLUSTERS = 30  # below this, robust standard errors are too small in simulations
# Influences are divided by one minus a leverage. These caps keep one row or cluster, which a fit
# can match exactly, from making a standard error infinite.
MOST_ROW_LEVERAGE, MOST_CLUSTER_LEVERAGE = 0.95, 0.5
COMPARED_AT_ONCE = 1 << 20  # entries of X


class StudentError(NamedTuple):
    """Standard errors, and the degrees of freedom with which each is estimated."""

    se: Floats
    freedom: Floats


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the rows were drawn.

    Attributes:
        data: The rows with positive weight.
        robust: Whether the clusters are the independent units, with sampling weights. If not, each
            row stands for as many independent copies as its weight.
        units: Each row's independent unit, as 0, 1, ...
        count: The number of those units.
    """

    data: SurvivalData
    robust: bool
    units: Ints
    count: int

    @classmethod
    def of(cls, data: SurvivalData, robust: bool | None = None) -> Self:
        """`robust` is the default with clusters, subjects or weights that are not whole."""
        if robust is None:
            robust = data.has_given_clusters or data.has_sampling_weights
        elif not isinstance(robust, bool | np.bool_):
            raise ParameterError(f"robust must be True, False or None, not {robust!r:.60}.")
        data = data.weighted_rows()
        if not robust:
            return cls(data, False, np.arange(data.n_rows), data.n_rows)
        if data.n_clusters < 2:
            raise DataError(
                f"Robust standard errors need two {data.unit}s or more, and there is one. Check "
                f"the {data.unit} column, or set robust=False to take the rows as independent."
            )
        data = data.reweighted(data.shares / (data.portions @ data.shares**2))
        return cls(data, True, data.cluster_codes, data.n_clusters)

    @property
    def copies(self) -> Floats:
        """The number of independent observations that each row stands for."""
        return np.ones(self.data.n_rows) if self.robust else self.data.weights

    @property
    def events(self) -> int:
        """The number of observed events."""
        return int(self.copies @ self.data.event)

    @property
    def independent(self) -> int:
        """The number of independent observations."""
        return self.data.n_clusters if self.robust else round(self.data.total_weight)

    def pooled(self, most: int, seed: int) -> Self:
        """The same with the units merged at random into at most this many, as independent."""
        if self.count <= most:
            return self
        pools = stream(seed).permutation(self.count) % most
        return type(self)(self.data, self.robust, pools[self.units], most)

    def take(self, rows: Ints) -> Self:
        """Some of the rows, with any missing cells imputed from them. Units keep their numbers."""
        data = self.data.imputed_from(rows).take(rows)
        return type(self)(data, self.robust, self.units[rows], self.count)

    def changes(self, influence: Influence, X: Floats, leverage: Floats | float = 0.0) -> Floats:
        """A row for each unit, whose products sum to the variance of `X' gradient`."""
        data, copies = self.data, self.copies
        unfitted = 1 - np.minimum(leverage / np.maximum(copies, 1), MOST_ROW_LEVERAGE)
        entries = (data.shares / np.sqrt(copies) / unfitted, (self.units, np.arange(data.n_rows)))
        return influence.changes(X, sparse.csr_array(entries, (self.count, data.n_rows)))

    def left_out(self, influence: Influence, directions: Floats, leverage: Floats) -> Floats:
        """`changes` as a jackknife would find them: a row, or a cluster with a share of the
        information along a direction, moves the estimate further than its influence says."""
        changes = self.changes(influence, directions, leverage)
        if self.data.n_clusters == self.data.n_rows:
            return changes
        information = totals(self.units, directions * influence.curvature(directions), self.count)
        total = information.sum(axis=0)
        shares = information / np.where(total > 0, total, np.inf)
        return floats(changes / (1 - shares.clip(0, MOST_CLUSTER_LEVERAGE)))

    def widened_error(self, changes: Floats) -> StudentError:
        """The root of each column's sum of squares, allowing for the noise in that sum.

        The factor is the ratio of Student's 97.5% point to the normal one, with Satterthwaite's
        (1946) degrees of freedom: 2 over the sum's relative variance. It matters where a few units
        carry most of the variance.
        """
        copies = np.bincount(self.units, self.copies) / np.bincount(self.units)
        total, count = (changes**2).sum(axis=0), max(copies.sum(), 2)
        shares = changes**2 / np.where(total > 0, total, 1)
        relative_variance = (1 / copies) @ shares**2 - 1 / count
        freedom = 2 / np.maximum(relative_variance, 2 / (count - 1))
        return StudentError(np.sqrt(total) * stdtrit(freedom, 0.975) / ndtri(0.975), freedom)

    def variance(self, influence: Influence, X: Floats, leverage: Floats | float = 0.0) -> Floats:
        """The variance of `X' gradient`: the model's own unless robust, else from the units."""
        if not self.robust and (implied := influence.model_variance(X)) is not None:
            return implied / self.data.total_weight
        changes = self.changes(influence, X, leverage)
        return changes.T @ changes


def rows_are_dependent(data: SurvivalData) -> bool:
    """Whether the clusters make the terms of a likelihood correlated.

    The periods of one subject with at most one event do not: they are martingale increments.
    """
    data = data.weighted_rows()
    if data.n_clusters == data.n_rows or not data.has_given_clusters:
        return False
    if data.entry is None or data.n_clusters < data.n_subjects:
        return True
    return bool(np.bincount(data.cluster_codes, data.event).max() > 1)


def with_periods_joined(problem: Problem) -> Problem:
    """The problem as it was before any follow-up was cut at times when nothing changed.

    Leverages, the rows' own influences and the scale of the columns all depend on such cuts,
    though the likelihood does not. So does the meaning of a given alpha, which this changes.
    """
    data, outcome = problem.data, Outcome.of(problem.data)
    earlier, later = outcome.abutting()
    if not (same := _same_covariates(data, earlier, later)).any():
        return problem
    outcome, rows = outcome.merged(earlier[same], later[same])
    return problem.with_data(data.take(rows).replace(entry=outcome.entry))


def needs_robust(data: SurvivalData) -> bool:
    """Whether the rows are anything but independent repeats. Labels that each name one row of
    weight 1 do not make them so."""
    if not data.has_given_clusters:
        return data.has_sampling_weights
    return data.n_clusters < data.n_rows or not np.isin(data.weights, (0, 1)).all()


def _same_covariates(data: SurvivalData, first: Ints, second: Ints) -> Bools:
    same = np.ones(len(first), bool)
    if data.offset is not None:
        same &= data.offset[first] == data.offset[second]
    step = max(COMPARED_AT_ONCE // data.n_features, 1)
    for start in range(0, len(first), step):
        part = slice(start, start + step)
        same[part] &= (dense(data.X[first[part]]) == dense(data.X[second[part]])).all(axis=1)
    return same


def variance_notes(data: SurvivalData, robust: bool, *, model_based: bool) -> list[str]:
    """Says which variance was used, and what it overlooks."""
    data = data.weighted_rows()
    weighted, unit = bool((data.weights != 1).any()), data.unit
    if not robust:
        kind = "Model-based" if model_based else "Sandwich"
        notes = [f"{kind} standard errors" + ", with the weights read as counts" * weighted + "."]
        if data.has_given_clusters and data.n_clusters < data.n_rows:
            notes.append(
                f"They take the rows of one {unit} as independent; robust standard errors do not."
            )
        if data.has_sampling_weights:
            notes.append("They depend on the scale of the weights; robust standard errors do not.")
        return notes
    notes = [
        "Robust standard errors"
        + f", from {data.n_clusters:,} independent {unit}s" * (data.cluster is not None)
        + ", with the weights read as sampling weights" * weighted
        + "."
    ]
    if data.n_clusters < FEW_CLUSTERS:
        notes.append(f"With fewer than {FEW_CLUSTERS} {unit}s they tend to be too small.")
    return notes
