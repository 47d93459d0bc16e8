"""Every way of holding the columns gives the products of the plain standardised matrix."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

import survopt as so
from survopt.backends import Request
from survopt.backends.native import Native
from survopt.base import parallel, threads
from survopt.base.compiled import INTERPRETED
from survopt.forms import DenseDesign, Design
from survopt.forms.designs.standardise import build_design, constant_columns, moments

N, P = 1030, 211  # just too many entries for plain NumPy, and no multiple of four
# The error of a product in single precision. A compiled kernel sums in several lanes. An
# interpreted one adds all N terms in one run, whose rounding grows as a random walk.
SINGLE = N**0.5 * np.finfo(np.float32).eps if INTERPRETED else 1e-6


def counts():
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.1, (N, P)).astype(float)
    X[:, :20] = X[:, :20] > 0
    X[:, 20], X[:, 21], X[:, 22] = 0, 3, X[:, 22] + 100
    return X


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


HOLDERS = {
    "rows": lambda X, _: X,
    "columns": lambda X, _: np.asfortranarray(X),
    "sparse": lambda X, _: sparse.csc_array(X),
    "int8 map": lambda X, folder: mapped(X.astype(np.int8), folder),
    "float32 columns": lambda X, _: np.asfortranarray(X, np.float32),
    "float64 map": mapped,
}


def close(found, expected, rtol=1e-12):
    np.testing.assert_allclose(found, expected, rtol=0, atol=rtol * np.abs(expected).max())


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize(("intercept", "n_extra"), [(False, 0), (True, 0), (True, 2)])
def test_products_against_the_plain_matrix(holder, intercept, n_extra, tmp_path):
    X, rng = counts(), np.random.default_rng(1)
    held, shares = HOLDERS[holder](X, tmp_path), rng.dirichlet(np.ones(N))
    mean, deviation = moments(held, shares)
    close(mean, shares @ X)
    close(deviation, np.sqrt(shares @ (X - shares @ X) ** 2))
    assert np.flatnonzero(constant_columns(held, None)).tolist() == [20, 21]
    kept = np.delete(np.arange(P), [20, 21])
    design = build_design(held, kept, mean[kept], deviation[kept], intercept, n_extra, True)
    Z = np.zeros((N + n_extra, len(kept) + n_extra + intercept))
    Z[:N, : len(kept)] = (X[:, kept] - mean[kept]) / deviation[kept]
    Z[N:, len(kept) :][:, :n_extra], Z[:N, len(kept) + n_extra :] = N**0.5 * np.eye(n_extra), 1
    size, vectors = Z.shape[1], rng.normal(size=(5, len(Z)))
    close(design.dense(), Z)
    close(design.score(vectors[0]), -vectors[0] @ Z, 1e-11)
    panel = None
    for count in (3, 30, 9, 35, 40, size):  # copies are added to, outgrown and overwritten
        columns = np.sort(np.append(rng.choice(size - 1, count - 1, replace=False), size - 1))
        block, coef, places = Z[:, columns], rng.normal(size=count), np.array([2, 0, count - 1])
        panel = design.panel(columns, panel)
        close(design.dot(np.bincount(columns, coef)), block @ coef)
        close(design.select(columns, vectors.T).dense(), np.hstack([block, vectors.T]))
        close(panel.select(places).dense(), block[:, places])
        close(panel.panel(places).dot(coef[:3]), block[:, places] @ coef[:3])
        close(panel.lines(places), block.T[places])
        close(panel.gram(vectors[0] ** 2), block.T * vectors[0] ** 2 @ block, 1e-11)
        for some in (vectors[:1], vectors):
            close(panel.cross(places, some), some @ block[:, places], 1e-11)
        for each, rtol in ((panel, 1e-11), (panel.rough(), SINGLE)):
            close(each.dot(coef), block @ coef, rtol)
            close(each.cross(np.arange(count), vectors), vectors @ block, rtol)
            close(each.score(vectors[1]), -vectors[1] @ block, rtol)


class OfTheFirstRelease(Design):
    """It has `pull`, and no `score`."""

    def __init__(self, X):
        self.X, self.shape = X, X.shape

    def dot(self, coef):
        return self.X @ coef

    def pull(self, slope):
        return -slope @ self.X

    def block(self, columns):
        return np.ascontiguousarray(self.X[:, columns])

    def _select(self, columns, extra):
        return DenseDesign(self.X).select(columns, extra)


@pytest.mark.parametrize("loss", [so.losses.Cox(), so.losses.Gehan()], ids=repr)
def test_a_design_with_pull_alone_is_solved(loss):
    problem = so.Problem(so.datasets.simulate(60, 90, seed=0).data, loss, so.penalties.L1(0.1))
    task = problem.task()
    own = replace(task, design=OfTheFirstRelease(task.design.dense()))
    answer = next(Native().solve(Request(own, 1e-8)))
    assert task.objective(answer.coef) == pytest.approx(so.solve(problem).objective, rel=1e-7)


@pytest.mark.parametrize("name", ["pull", "score"])
def test_an_override_under_either_name_may_call_its_parent(name):
    def doubled(self, slope):
        return 2 * getattr(super(kind, self), name)(slope)

    kind = type("Doubled", (DenseDesign,), {name: doubled})
    design = type("Child", (kind,), {})(np.eye(2))
    assert design.pull(np.ones(2)).tolist() == design.score(np.ones(2)).tolist() == [-2, -2]


def test_a_design_with_neither_name_is_abstract():
    members = {name: vars(OfTheFirstRelease)[name] for name in ("dot", "block", "_select")}
    with pytest.raises(TypeError, match="score"):
        type("Neither", (Design,), members)()


def test_moments_where_a_sample_of_rows_misleads():
    X = np.random.default_rng(0).normal(size=(N, P)) + 1e6
    shares = np.ones(N)
    X[::32], shares[::32] = 1e9, 0
    shares /= shares.sum()
    close(moments(X, shares)[1], X[shares > 0].std(axis=0), 1e-9)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "SHARE", 1000)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)


@pytest.fixture
def two_threads(two_cores, monkeypatch):
    monkeypatch.setattr(threads, "blas_threads", lambda: 2)


def spans():
    seen = []
    parallel.in_parts(lambda *span: seen.append((*span, threading.get_ident())), 9, 10**9)
    return sorted(seen)


@pytest.mark.usefixtures("two_threads")
def test_work_is_split_among_the_threads_allowed():
    first, second = spans()
    assert (first[:2], second[:2], first[2] != second[2]) == ((0, 4), (4, 9), True)


@pytest.mark.usefixtures("two_cores")
def test_the_users_limit_on_blas_holds():
    with threadpool_limits(1):
        assert spans() == [(0, 9, threading.get_ident())]


@pytest.mark.usefixtures("two_threads")
def test_an_error_on_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel.in_parts(lambda start, _: 1 / (start - 4), 9, 10**9)


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize("holder", ["rows", "sparse", "int8 map"])
@pytest.mark.compiled
def test_threads_change_no_product(holder, tmp_path, monkeypatch):
    held = HOLDERS[holder](np.tile(counts()[:, 23:], (12, 1)), tmp_path)
    n, p = held.shape

    def products(_=None):
        mean, deviation = moments(held, np.full(n, 1 / n))
        design = build_design(held, np.arange(p), mean, deviation, False, 0, True)
        return design.score(design.dot(np.sin(np.arange(p))))

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(products, range(3)))
    monkeypatch.setattr(threads, "blas_threads", lambda: 1)
    close(found, [products()] * 3, 1e-14)


@pytest.mark.parametrize("least", [0.05, 1e-7])
def test_the_span_of_many_columns(least):
    """Well-conditioned columns go by their Gram matrix, which would lose the others' digits."""
    rng, lengths = np.random.default_rng(0), np.geomspace(1, least, 100)
    left, right = (np.linalg.qr(rng.normal(size=(n, 100)))[0] for n in (1100, 100))
    X = left * lengths @ right
    span = DenseDesign(X).span(np.arange(100))
    np.testing.assert_allclose(span.lengths, lengths, rtol=1e-8)
    close(span.basis.T @ span.basis, np.eye(100))
    close(span.basis * span.lengths @ span.axes, X)
