"""Array types, and the conversions that fix them at the boundary."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Union["csr_array", "csc_array"]
"""A compressed sparse array. SciPy is slow to import, so it is named only for type checkers."""
DenseOrSparse: TypeAlias = Floats | Sparse
"""A two-dimensional array of floats, or a compressed sparse array."""
Matrix: TypeAlias = Any
"""`DenseOrSparse` inside the package, where `issparse` decides and mypy cannot follow it."""


class SparseMatrix(Protocol):
    """A scipy.sparse array or matrix. SciPy ships no types of its own."""

    @property
    def nnz(self) -> int: ...

    def toarray(self) -> NDArray[np.generic]: ...


MatrixLike: TypeAlias = ArrayLike | SparseMatrix
"""Covariates as a user gives them: an array, nested lists, a data frame or a sparse matrix."""

Scalar = TypeVar("Scalar", bound=np.generic)


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """A view that cannot be written to. The array itself keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view


def floats(values: object) -> Floats:
    """Contiguous, writable float64: the one signature for which kernels are compiled."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def dense(X: Matrix) -> Floats:
    return floats(X.toarray() if hasattr(X, "toarray") else X)
