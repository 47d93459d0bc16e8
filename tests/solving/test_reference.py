"""The native solver against R, and against published coefficients."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import Gehan, StratifiedGehan
from survopt.penalties import L1

from support.reference import FILES, reference_fits


@pytest.mark.parametrize("file", FILES)
def test_the_fits_of_r(file):
    for problem, expected in reference_fits(file):
        fit = so.solve(problem, tol=1e-13 if "gehan" not in expected["loss"] else None)
        assert (fit.status, fit.backend) == ("optimal", "native")
        assert fit.objective == pytest.approx(expected["objective"], rel=1e-7)
        assert problem.objective(expected["coef"]) == pytest.approx(
            expected["objective"], rel=1e-10
        )
        assert so.certify(problem, expected["coef"]).gap < 1e-7
        if "gehan" not in expected["loss"]:
            standardized = problem.standardized(np.array(expected["coef"]))
            np.testing.assert_allclose(fit.standardized_coef, standardized, atol=2e-6)


@pytest.mark.parametrize("backend", ["native", "highs"])
def test_johnsons_coefficients(backend):
    """Johnson (2009), tables 2 and 1. He prints no alpha; these were found by matching."""
    data, size = so.datasets.load_wpbc(), so.datasets.load_wpbc(as_frame=True)["tsize"]
    for problem, published in [
        (so.Problem(data, Gehan(), L1(0.025)), [0.180, 0.008, -0.603]),
        (
            so.Problem(data.replace(strata=size > size.median()), StratifiedGehan(), L1(0.014)),
            [0.129, 0.014, -0.469],
        ),
    ]:
        table = so.solve(problem, backend, 1e-9).table()
        assert table["column"] == ["mean_symmetry", "mean_fractaldim", "worst_perimeter"]
        np.testing.assert_allclose(table["standardised"], published, atol=0.0015)
