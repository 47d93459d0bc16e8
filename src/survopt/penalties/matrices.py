"""Arguments that are a matrix with a column for each column of the data."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Matrix, MatrixLike, read_only
from survopt.base.errors import ParameterError
from survopt.penalties.columns import Columns, FrozenMap, keyed_by_name

Contrasts: TypeAlias = MatrixLike | Mapping[str, ArrayLike]
"""A dense or sparse matrix, or a data frame or mapping that names some of the columns."""


def frozen_matrix(matrix: Any) -> Any:
    """A checked copy: an array, a sparse array, or a mapping from name to column of the matrix."""
    names = list(matrix.keys()) if not sparse.issparse(matrix) and keyed_by_name(matrix) else None
    try:
        if names is not None:
            values = np.array([np.atleast_1d(matrix[name]) for name in names], float).T
        elif sparse.issparse(matrix):
            values = sparse.csr_array(matrix, dtype=float, copy=True)
        else:
            values = np.array(matrix, float, ndmin=2)
    except (TypeError, ValueError):
        raise ParameterError("matrix must be numbers, in rows of one length.") from None
    if values.ndim != 2 or not values.shape[0]:
        raise ParameterError(f"matrix must have rows and columns, but its shape is {values.shape}.")
    entries = sparse.coo_array(values)
    if (bad := ~np.isfinite(entries.data)).any():
        row, column = (int(index[np.argmax(bad)]) for index in entries.coords)
        shown = repr(names[column]) if names else column
        raise ParameterError(f"matrix holds NaN or infinity in row {row}, column {shown}.")
    if names is not None:
        return FrozenMap(zip(names, map(read_only, values.T), strict=True))
    return values if sparse.issparse(values) else read_only(values)


def on_columns(columns: Columns, matrix: Any) -> Matrix:
    """A frozen matrix as sparse rows on all the columns. Those that it does not name get zeros."""
    if isinstance(matrix, Mapping):
        dense = np.zeros((len(next(iter(matrix.values()))), len(columns)))
        places = {name: columns.positions(name, "matrix") for name in matrix}
        # As in `Columns.expand`, a column's own entry overrides that of its term.
        for name in sorted(places, key=lambda name: -len(places[name])):
            dense[:, places[name]] = matrix[name][:, None]
        matrix = dense
    if matrix.shape[1] != len(columns):
        raise ParameterError(
            f"matrix has {matrix.shape[1]} columns, but the data have {len(columns)}. Give it "
            "one for each, or name them, as in a data frame."
        )
    return sparse.csr_array(matrix)
