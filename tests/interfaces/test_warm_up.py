"""After `warm_up`, ordinary fits on other data need no further kernel."""

import sys

import numpy as np
from scipy import sparse

import survopt as so
from survopt.base.compile_notice import subject
from survopt.losses import Cox, Gehan, Huber, KSVLeastSquares, LogRank, Quantile, Weibull
from survopt.penalties import L1, SLOPE, ElasticNet, Fused, GroupLasso


def kernels():
    """Each kernel that is imported, with the number of signatures that it holds."""
    modules = [module for name, module in sys.modules.items() if name.startswith("survopt.")]
    found = (value for module in modules for value in list(vars(module).values()))
    compiled = (each for each in found if hasattr(each, "py_func") and each.signatures)
    return {f"{k.py_func.__module__}.{k.py_func.__name__}": len(k.signatures) for k in compiled}


def test_later_fits_compile_nothing(cli):
    assert cli("warm-up").code == 0
    before, data = kernels(), so.datasets.load_wpbc()
    penalties = [
        L1(1),
        ElasticNet(1),
        GroupLasso(1, np.arange(30) % 10),
        L1(1) + Fused(1),
        SLOPE(1),
    ]
    for loss in (Gehan(), Cox(), KSVLeastSquares(), Weibull(), Quantile(), Huber()):
        for penalty in penalties:
            so.path(so.Problem(data, loss, penalty), n_alphas=3, min_ratio=0.3)
    so.solve(so.Problem(data.replace(X=sparse.csr_array(data.X)), Cox(), L1(0.05)))
    so.solve(so.Problem(data, LogRank(), L1(0.1)), warn=False)
    assert kernels() == before
    # The notice of a compilation has words for every one of them.
    assert [name for name in before if "survopt" in subject(name)] == []
