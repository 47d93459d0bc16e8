"""Compiles every kernel, by a small fit of each kind."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import sparse

import survopt as so
from survopt import losses, penalties
from survopt.base.errors import SurvoptWarning


def warm_up() -> None:
    """Compile every solver for this machine, so that no later fit waits for the compiler.

    Without this, each kernel is compiled when a fit first needs it. Call it when you build a
    container image, or before a job on a cluster. The machine code is kept on disk, in
    `NUMBA_CACHE_DIR` if that is set, so a second call has nothing to compile.

    Examples:
        >>> import survopt as so
        >>> so.warm_up()
    """
    with warnings.catch_warnings(action="ignore", category=SurvoptWarning):
        for problem in _problems():
            so.path(problem, n_alphas=4, min_ratio=0.3)


def _problems() -> Iterator[so.Problem]:
    for n_rows, n_columns in ((80, 12), (40, 80)):
        data = so.datasets.simulate(n_rows, n_columns, seed=0).data
        for X in (data.X, sparse.csc_array(np.maximum(data.X, 0))):
            for loss in (losses.Gehan(), losses.Cox()):
                for penalty in (penalties.L1(1), penalties.ElasticNet(1)):
                    yield so.Problem(data.replace(X=X), loss, penalty)
