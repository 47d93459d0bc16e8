"""The fits of R's survival, quantreg and glmnet, on every backend that takes them."""

import pytest

import survopt as so

from support.backends import ADAPTERS, takers
from support.reference import FILES, reference_fits


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
@pytest.mark.parametrize("file", FILES)
def test_every_backend_reproduces_r(file):
    for problem, fit in reference_fits(file):
        names = takers(problem)
        assert set(ADAPTERS) - set(names) == (set() if "gehan" in fit["loss"] else {"lad"})
        for name in names:
            found = so.solve(problem, name, tol=1e-8)
            assert found.status == "optimal"
            assert found.objective == pytest.approx(fit["objective"], rel=1e-7), (name, fit)
