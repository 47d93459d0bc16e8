"""Which rows are independent and what their weights mean, and the variance that follows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from survopt.analysis.arguments import stream
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import DataError, ParameterError
from survopt.data import SurvivalData
from survopt.losses.influence import Influence
from survopt.losses.influence.timeline import totals

FEW_SUBJECTS = 30


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the rows were drawn.

    Attributes:
        data: The rows with positive weight.
        robust: Whether the subjects are the independent units, with sampling weights. If not, each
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
        """As in R, `robust` is the default with subjects or with weights that are not whole."""
        if robust is None:
            robust = data.subject is not None or data.has_sampling_weights
        elif not isinstance(robust, bool | np.bool_):
            raise ParameterError(f"robust must be True, False or None, not {robust!r:.60}.")
        data = data.weighted_rows()
        if not robust:
            return cls(data, False, np.arange(data.n_rows), data.n_rows)
        if data.n_subjects < 2:
            raise DataError(
                "Robust errors need two subjects or more, and there is one. Check the subject "
                "column, or set robust=False to take the rows as independent."
            )
        data = data.reweighted(data.shares / (data.shares @ data.shares))
        return cls(data, True, data.subject_codes, data.n_subjects)

    @property
    def copies(self) -> Floats:
        """The number of independent observations that each row stands for."""
        return np.ones(self.data.n_rows) if self.robust else self.data.weights

    @property
    def events(self) -> int:
        """The number of observed events."""
        return int(self.copies @ self.data.event)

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
        kept = np.maximum(1 - leverage / np.maximum(copies, 1), 0.05)
        entries = (data.shares / np.sqrt(copies) / kept, (self.units, np.arange(data.n_rows)))
        return influence.changes(X, sparse.csr_array(entries, (self.count, data.n_rows)))

    def left_out(self, influence: Influence, directions: Floats, leverage: Floats) -> Floats:
        """`changes` as a jackknife would find them: a row, or a subject with a share of the
        information along a direction, moves the estimate further than its influence says."""
        changes = self.changes(influence, directions, leverage)
        if self.data.n_subjects == self.data.n_rows:
            return changes
        information = totals(self.units, directions * influence.curvature(directions), self.count)
        total = information.sum(axis=0)
        return floats(
            changes / (1 - (information / np.where(total > 0, total, np.inf)).clip(0, 0.5))
        )

    def widened_error(self, changes: Floats) -> Floats:
        """The root of each column's sum of squares, allowing for the noise in that sum.

        The factor is the ratio of Student's 97.5% point to the normal one, with Satterthwaite's
        degrees of freedom. It matters where a few subjects carry most of the variance.
        """
        copies = np.bincount(self.units, self.copies) / np.bincount(self.units)
        total, count = (changes**2).sum(axis=0), max(copies.sum(), 2)
        noise = (1 / copies) @ (changes**2 / np.where(total > 0, total, 1)) ** 2 - 1 / count
        freedom = np.minimum(2 / np.maximum(noise, 1e-12), count - 1)
        return floats(np.sqrt(total) * stdtrit(freedom, 0.975) / ndtri(0.975))

    def variance(self, influence: Influence, X: Floats, leverage: Floats | float = 0.0) -> Floats:
        """The variance of `X' gradient`: the model's own unless robust, else from the units."""
        if not self.robust and (implied := influence.model_variance(X)) is not None:
            return implied / float(self.data.weights.sum())
        changes = self.changes(influence, X, leverage)
        return changes.T @ changes


def variance_notes(data: SurvivalData, robust: bool, *, model_based: bool) -> list[str]:
    """Says which variance was used, and what it overlooks."""
    data = data.weighted_rows()
    weighted, grouped = bool((data.weights != 1).any()), data.n_subjects < data.n_rows
    if not robust:
        kind = "Model-based" if model_based else "Sandwich"
        notes = [f"{kind} standard errors" + ", with the weights read as counts" * weighted + "."]
        if grouped:
            notes.append("They take the rows of one subject as independent; robust errors do not.")
        if data.has_sampling_weights:
            notes.append("They depend on the scale of the weights; robust errors do not.")
        return notes
    notes = [
        "Robust standard errors"
        + f", from {data.n_subjects:,} independent subjects" * (data.subject is not None)
        + ", with the weights read as sampling weights" * weighted
        + "."
    ]
    if data.n_subjects < FEW_SUBJECTS:
        notes.append(f"With fewer than {FEW_SUBJECTS} subjects they tend to be too small.")
    return notes
