"""Tasks."""

import numpy as np
from scipy import sparse

import survopt as so
from survopt.forms.task import compressible
from survopt.losses import MeanImputedLeastSquares
from survopt.penalties import L1


def test_a_sparse_design_far_too_large_to_be_dense_is_not_compressed():
    n, p = 480_000, 50_000
    X = sparse.csc_array((np.ones(n), (np.arange(n), np.arange(n) % p)))
    data = so.SurvivalData(X, 1.0 + np.arange(n) % 7, np.ones(n))
    task = so.Problem(data, MeanImputedLeastSquares(), L1(0.1)).task()
    assert compressible(task.loss, task.size)
    assert task.compressed() is task
