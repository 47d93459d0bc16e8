"""Missing cells, filled with the median or the commonest level of the training rows."""

from dataclasses import dataclass, replace

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.data.schema import Schema


@dataclass(frozen=True, eq=False)
class Incomplete:
    """The features before imputation, so that each training set can learn its own values."""

    cells: Floats
    """As `Schema.expand` takes them, with NaN where they are missing."""
    schema: Schema
    columns: Ints | None = None
    """The columns of the schema that the data still hold, if not all."""

    def __getitem__(self, rows: Ints | Bools) -> "Incomplete":
        return replace(self, cells=self.cells[rows])

    def select(self, columns: Ints) -> "Incomplete":
        return replace(self, columns=columns if self.columns is None else self.columns[columns])

    def imputed(self, train: Ints | Bools, weights: Floats) -> tuple[Floats, Schema]:
        """X for every row, and the schema that holds the values learned from `train`."""
        schema = learn_fills(self.schema, self.cells[train], weights)
        X = schema.expand(self.cells)
        return np.ascontiguousarray(X if self.columns is None else X[:, self.columns]), schema


def learn_fills(schema: Schema, cells: Floats, weights: Floats) -> Schema:
    """The schema with each feature's weighted median or commonest level.

    A feature that these rows never fill keeps its value, or gets 0. It is constant in them, so no
    fit uses it.
    """
    fills = _medians(cells, weights)
    for k, feature in enumerate(schema.features):
        if feature.levels is not None:
            known = ~np.isnan(cells[:, k])
            fills[k] = np.bincount(cells[known, k].astype(np.int64), weights[known], 1).argmax()
    unfilled = np.flatnonzero(np.isnan(cells).all(axis=0))
    fills[unfilled] = [schema.features[k].fill or 0 for k in unfilled]
    pairs = zip(schema.features, fills.tolist(), strict=True)
    return replace(schema, features=tuple(replace(f, fill=fill) for f, fill in pairs))


def _medians(cells: Floats, weights: Floats) -> Floats:
    order = np.argsort(cells, axis=0)
    values = np.take_along_axis(cells, order, axis=0)
    below = np.cumsum(np.where(np.isnan(values), 0, weights[order]), axis=0)
    half, columns = below[-1] / 2, np.arange(cells.shape[1])
    # Where the weight splits evenly, up to rounding, the median lies midway between two values.
    low = values[(below >= half * (1 - 1e-12)).argmax(axis=0), columns]
    high = values[(below > half * (1 + 1e-12)).argmax(axis=0), columns]
    return np.where(half > 0, low / 2 + high / 2, 0.0)
