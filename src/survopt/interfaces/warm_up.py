"""Compiles every kernel, by a small fit of each kind."""

import tempfile
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse

import survopt as so
from survopt import losses, penalties
from survopt.base.errors import SurvoptWarning

# The solvers choose their methods by shape: few rows, more columns than rows, and large.
SMALL, WIDE, LARGE = (80, 20), (40, 120), (700, 400)
TALL = (8000, 10)  # enough rows for the rank losses to be smoothed
MAPPED_TYPES = (np.int8, np.float32, np.float64)


def warm_up() -> None:
    """Compile every solver for this machine, so that no later fit waits for the compiler.

    Without this, each kernel is compiled when a fit first needs it. Call it when you build a
    container image, or before a job on a cluster. The machine code is kept on disk, in
    `NUMBA_CACHE_DIR` if that is set, so a second call has nothing to compile. Memory-mapped data
    of types other than int8, float32 and float64, and Cox fits on over 400,000 rows, may still
    compile a small kernel of their own.

    Examples:
        >>> import survopt as so
        >>> so.warm_up()
    """
    with warnings.catch_warnings(action="ignore", category=SurvoptWarning):
        for problem in (*_by_shape(), *_by_penalty(), *_by_loss()):
            _short_path(problem)
        _mapped_fits()
        _analyses()


def _short_path(problem: so.Problem) -> None:
    so.path(problem, n_alphas=4, min_ratio=0.2)


def _data(shape: tuple[int, int]) -> so.SurvivalData:
    return so.datasets.simulate(*shape, seed=0).data


def _main_losses() -> tuple[losses.Loss, ...]:
    return losses.Gehan(), losses.Cox(), losses.MeanImputedLeastSquares()


def _by_shape() -> Iterator[so.Problem]:
    for shape, loss in product((SMALL, WIDE, LARGE), _main_losses()):
        data = _data(shape)
        stored = sparse.csc_array(data.X * (data.X > 1.5))
        for X in (data.X, np.asfortranarray(data.X), stored, stored.sign()):
            for penalty in (penalties.L1(1), penalties.ElasticNet(1, 0.1)):
                yield so.Problem(data.replace(X=X), loss, penalty)
    yield so.Problem(_data(TALL), losses.Gehan(), penalties.L1(1))


def _by_penalty() -> Iterator[so.Problem]:
    for shape, loss in product((SMALL, WIDE), (*_main_losses(), losses.Quantile())):
        data, lasso, p = _data(shape), penalties.L1(1), shape[1]
        groups = penalties.GroupLasso(1, [k // 5 for k in range(p)])
        windows = [list(range(k, k + 10)) for k in range(0, p - 5, 5)]
        triangles = [(k + i, k + (i + 1) % 3) for k in range(0, p - 2, 3) for i in range(3)]
        for penalty in (
            groups,
            lasso + groups,
            lasso + penalties.L1Ball(1),
            lasso + penalties.Fused(1),
            lasso + penalties.Fused(1, triangles),
            lasso + penalties.GraphRidge(1) + penalties.L1Ball(1),
            penalties.Fused(1, triangles) + groups,
            penalties.SLOPE(1),
            penalties.OverlappingGroupLasso(1, windows),
            penalties.OverlappingGroupLasso(1, windows, latent=True),
        ):
            yield so.Problem(data, loss, penalty)


def _by_loss() -> Iterator[so.Problem]:
    data, lasso = _data(SMALL), penalties.L1(1)
    for loss in (
        losses.Weibull(),
        losses.LogNormal(),
        losses.LogLogistic(),
        losses.AdditiveHazards(),
        losses.SmoothedGehan(),
        losses.Quantile(),
        losses.Gehan() + losses.KSVLeastSquares(),
    ):
        yield so.Problem(data, loss, lasso)
    other = ~data.event & (data.X[:, 0] > 0)
    yield so.Problem(data.replace(competing=other), losses.FineGray(), lasso)
    yield so.Problem(data.replace(entry=0.9 * data.time), losses.Cox(), lasso)
    yield so.Problem(data.replace(offset=300 * data.X[:, 0]), losses.Cox(), penalties.SLOPE(1))
    yield so.Problem(so.by_period(data, [np.median(data.time)]), losses.Cox(), lasso)


def _mapped_fits() -> None:
    data = _data(LARGE)
    # A mapped file cannot be deleted on Windows until its last array is collected.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for k, (dtype, X) in enumerate(product(MAPPED_TYPES, (data.X, np.asfortranarray(data.X)))):
            np.save(file := Path(folder, f"{k}.npy"), X.astype(dtype))
            for loss in (losses.Gehan(), losses.Cox()):
                mapped = data.replace(X=np.load(file, mmap_mode="r"))
                _short_path(so.Problem(mapped, loss, penalties.ElasticNet(1, 0.1)))


def _analyses() -> None:
    data = _data(SMALL)
    for loss in (losses.Gehan(), losses.MeanImputedLeastSquares()):
        so.exact_path(so.Problem(data, loss, penalties.L1(1)), 0.5)
    problem = so.Problem(data, losses.Cox(), penalties.L1(0.1))
    so.infer(problem, seed=0)
    model = so.Model(problem, so.solve(problem))
    so.evaluate(model, data, seed=0)
    additive = so.Problem(_data(TALL), losses.AdditiveHazards())
    so.Model(additive, so.solve(additive)).median_time(additive.data)
    times = [np.median(data.time)]
    so.metrics.auc(data.time, data.event, model.risk(data), times, method="heagerty")
