"""A built-in loss is solved by its form, whatever `value` a subclass gives it."""

import pytest

import survopt as so
from survopt.losses import Cox, Gehan, KSVLeastSquares, Weibull
from survopt.penalties import L1


@pytest.mark.parametrize("kind", [Cox, Gehan, KSVLeastSquares, Weibull])
def test_a_value_that_no_solver_sees_gets_a_warning(kind):
    class Same(kind):
        def value(self, data, eta):
            return super().value(data, eta)

    class Larger(kind):
        def value(self, data, eta):
            return super().value(data, eta) + 0.1 * eta.var()

    data = so.datasets.load_wpbc(clinical=True)
    assert so.solve(so.Problem(data, Same(), L1(0.1))).status == "optimal"
    with pytest.warns(so.SurvoptWarning, match=r"Larger\.value, which no solver sees"):
        so.solve(so.Problem(data, Larger(), L1(0.1)))
