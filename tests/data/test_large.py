"""Matrices that are held as they are, without a float64 copy."""

import tracemalloc

import numpy as np
import pytest

import survopt as so
from survopt.data import checks

RNG = np.random.default_rng(0)
GENOTYPES = RNG.integers(3, size=(600, 400))
TIME = RNG.exponential(np.exp(GENOTYPES[:, 0] - GENOTYPES[:, 1]))
EVENT = RNG.random(600) < 0.7


def mapped(folder, values):
    np.save(folder / "X.npy", values)
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.float64, bool])
def test_a_read_only_map_is_checked_without_a_copy(dtype, tmp_path):
    X = mapped(tmp_path, GENOTYPES.astype(dtype))
    tracemalloc.start()
    data = so.SurvivalData(X, TIME, EVENT, timefix=False).replace(weights=TIME)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.size
    assert np.shares_memory(data.X, X)
    assert data.take(EVENT).X.itemsize == X.itemsize


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_a_fit_and_its_predictions_equal_those_for_float64(dtype, tmp_path):
    results = []
    for X in (mapped(tmp_path, (60 * GENOTYPES).astype(dtype)), 60.0 * GENOTYPES):
        problem = so.Problem(so.SurvivalData(X, TIME, EVENT), so.losses.Cox(), so.penalties.L1(0.1))
        fit = so.solve(problem, tol=1e-12)
        results.append(np.append(60 * fit.coef, so.Model(problem, fit).risk(X)))
    assert results[0][0] < 0 < results[0][1]
    np.testing.assert_allclose(*results, atol=1e-5)


def test_a_large_array_keeps_its_type_and_a_small_one_is_a_float64_copy(monkeypatch):
    X = GENOTYPES.astype(np.int8)
    assert so.SurvivalData(X, TIME, EVENT).X.dtype == np.float64
    monkeypatch.setattr(checks, "COPY_LIMIT", X.nbytes)
    assert np.shares_memory(so.SurvivalData(X, TIME, EVENT).X, X)
    assert X.flags.writeable


def test_nan_in_a_map_is_named_and_a_large_float32_is_no_overflow(tmp_path):
    X = np.full((600, 4), 3e38, np.float32)
    so.SurvivalData(mapped(tmp_path, X), TIME, EVENT)
    X[7, 2] = np.nan
    with pytest.raises(so.DataError, match="column 2; in the first, at row 7"):
        so.SurvivalData(mapped(tmp_path, X), TIME, EVENT)
