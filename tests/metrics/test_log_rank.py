import math

import numpy as np
import pytest

import survopt as so
from survopt.metrics import log_rank

from support import awkward as a


@pytest.mark.parametrize(
    ("options", "expected"),
    [  # R: survdiff, on repeated rows for weights; the exact score test of coxph for entry
        ({}, 0.3812973879444),
        ({"weights": a.weights, "strata": a.strata}, 0.2668613913803),
        ({"entry": a.entry}, 0.2813530919356),
    ],
)
def test_equals_r(options, expected):
    test = log_rank(a.time, a.event, a.groups, **options)
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=1e-10), 2)
    assert test.p_value == pytest.approx(math.exp(-expected / 2))


def test_a_group_that_is_never_at_risk_costs_no_degree_of_freedom():
    # At time 2, a and b are at risk and a dies: observed 1, expected 1/2, variance 1/4.
    test = log_rank([2, 3, 1], [1, 1, 0], ["a", "b", "c"])
    assert (test.statistic, test.df) == (pytest.approx(1), 1)
    assert test.expected.tolist() == [0.5, 1.5, 0]
    assert "on 1 df" in str(test)


def test_one_group():
    with pytest.warns(so.DataWarning, match="two groups"):
        test = log_rank(a.time, a.event, np.zeros(40))
    assert np.isnan([test.statistic, test.p_value]).all()
