"""Gram matrices of tall columns, formed a band of rows at a time."""

from collections.abc import Callable

import numpy as np

from survopt.base.arrays import Floats

BAND = 2048  # rows: enough for BLAS to reach its pace, and few enough to stay in the cache


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """`X' diag(weights) X` for weights that are not negative, without a copy of a tall X."""
    root = np.sqrt(weights)[:, None]
    return gram_by_bands(lambda rows: columns[rows] * root[rows], *columns.shape)


def gram_by_bands(band: Callable[[slice], Floats], n: int, size: int) -> Floats:
    """`R'R` for an `n` by `size` matrix `R`, of which `band` gives some rows."""
    gram = np.zeros((size, size))
    for low in range(0, n, BAND):
        part = band(slice(low, min(low + BAND, n)))
        gram += part.T @ part
    return gram
