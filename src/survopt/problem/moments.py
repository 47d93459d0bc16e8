"""The centre and scale of each column, and the design that they give."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData, BlockMatrix
from survopt.data.blocks.layout import SHARED
from survopt.data.blocks.stacked import nested
from survopt.forms import Design, LossForm
from survopt.forms.designs.blocks import block_design
from survopt.forms.designs.standardise import build_design, constant_columns, moments
from survopt.forms.losses.extended import free_columns


class Moments:
    """What standardising needs to know of the columns.

    Args:
        data: The rows with positive weight.
        strata: Labels such that the loss ignores a common shift of the rows with one label. If
            they are None, the columns are not centred.

    Attributes:
        centre: What is taken from each column.
        deviation: Each column's weighted standard deviation.
        constant: The columns that tell the loss nothing, and whose coefficients are 0.
        idle: Further such columns, whose coefficients a penalty may still tie to others.
    """

    def __init__(self, data: SurvivalData, strata: Ints | None) -> None:
        self.X: Matrix = data.X
        mean, self.deviation = moments(data.X, data.shares)
        self.centre: Floats = mean * (strata is not None)
        self.constant = constant_columns(data.X, strata)
        self.idle: Bools = np.zeros(data.n_features, bool)

    def design(self, kept: Ints, unit: Floats, loss: LossForm, once: bool) -> Design:
        """The `kept` columns, centred and divided by `unit`. See `build_design`."""
        scaling = (kept, self.centre[kept], unit, loss.intercept, loss.n_extra)
        return build_design(self.X, *scaling, loss.differentiable, once)


class BlockMoments(Moments):
    """Every copy of a column has that column's standard deviation over the original rows.

    A covariate can be constant in one block and vary in another, as sex is in a study of women.
    Its copy in the first is `idle`, so that fusion can still give it the others' effect.
    """

    def __init__(self, data: BlockData, strata: Ints | None) -> None:
        X = self.X = data.X
        deviation = moments(X.source, data.original_weights / data.total_weight)[1]
        level = _constant(_unstacked(X), None)  # such as a column of ones, for an intercept each
        self.deviation = np.where(level, 1.0, deviation)[X.columns]
        # Where each stratum lies in one block, centring within blocks changes nothing.
        self._within = strata is not None and nested(strata, X.row_blocks)
        self.centre = (data.shares @ X) * (strata is not None)
        unused = np.ones(data.n_features, bool)
        for rows, columns in X.rectangles():
            self.centre[columns] /= data.shares[rows if self._within else slice(None)].sum()
            judged = _with_one_outside(rows, strata, len(X))
            unused[columns] = _constant(X[:, columns][judged], _codes(strata, judged))
        self.constant = (np.bincount(X.columns, ~unused) == 0)[X.columns]
        self.idle = unused & ~self.constant

    def design(self, kept: Ints, unit: Floats, loss: LossForm, once: bool) -> Design:
        border = free_columns(loss.n_rows, loss.n_extra, loss.intercept)
        scale = ~self.idle[kept] / unit
        return block_design(self.X[:, kept], self.centre[kept], scale, border, within=self._within)


def moments_of(data: SurvivalData, strata: Ints | None) -> Moments:
    with np.errstate(over="ignore", invalid="ignore"):
        return BlockMoments(data, strata) if isinstance(data, BlockData) else Moments(data, strata)


def _unstacked(X: BlockMatrix) -> BlockMatrix:
    """All the original columns, on the original rows that have a piece here."""
    rows, columns = np.unique(X.rows), np.arange(X.source.shape[1])
    return BlockMatrix(X.source, rows, 0 * rows, columns, np.full(len(columns), SHARED))


def _constant(X: BlockMatrix, strata: Ints | None) -> Bools:
    return constant_columns(X.tocsc() if sparse.issparse(X.source) else X, strata)


def _with_one_outside(rows: Ints, strata: Ints | None, n: int) -> Ints:
    """The rows of a block, and one other row of each of their strata, where its columns are 0."""
    labels = np.zeros(n, np.int64) if strata is None else strata
    others = np.isin(labels, labels[rows])
    others[rows] = False
    firsts = np.unique(labels[others], return_index=True)[1]
    return np.append(np.flatnonzero(others)[firsts], rows)


def _codes(strata: Ints | None, rows: Ints) -> Ints | None:
    return None if strata is None else np.unique(strata[rows], return_inverse=True)[1]
