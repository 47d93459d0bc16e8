"""Five rows, worked by hand. At time 2 the event comes before the censoring.

time  at risk  events  censored  S                  G
1     5        1       0         4/5                1
2     4        1       1         4/5 * 3/4 = 3/5    2/3  (three rows outlive the event)
3     2        1       0         3/5 * 1/2 = 3/10   2/3
5     1        0       1         3/10               0
"""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from survopt.data.kaplan_meier import censoring_weights, impute_means, kaplan_meier

TIME = np.array([1.0, 2, 2, 3, 5])
EVENT = np.array([True, True, False, True, False])
ONES = np.ones(5)


def test_curves():
    curve = kaplan_meier(TIME, EVENT)
    assert_allclose(curve.at_risk, [5, 4, 2, 1])
    assert_allclose(curve.survival, [4 / 5, 3 / 5, 3 / 10, 3 / 10])
    assert_allclose(curve.censoring_survival, [1, 2 / 3, 2 / 3, 0])
    assert_allclose(curve.survival_at([0, 2, 2.5, 9]), [1, 3 / 5, 3 / 5, 3 / 10])
    assert_allclose(curve.survival_at([1, 2], before=True), [1, 4 / 5])
    assert_allclose(curve.censoring_at([2, 5], before=True), [1, 2 / 3])


def test_weights_are_the_jumps():
    # S jumps by 1/5, 1/5 and 3/10 at the events, and each row's own share is 1/5.
    assert_allclose(censoring_weights(TIME, EVENT, ONES), [1, 1, 0, 3 / 2, 0])


def test_imputation():
    # The last row counts as an event, so beyond 2 there is mass 3/10 at 3 and at 5: the mean is 4.
    assert_allclose(impute_means(TIME, EVENT, ONES), [1, 2, 4, 3, 5])
    # With a weight of 3 on the last row, the masses are as 1 to 3: (3 + 3 * 5) / 4.
    assert_allclose(impute_means(TIME, EVENT, np.array([1.0, 1, 1, 1, 3]))[2], 4.5)
    # Without the last row, all the mass beyond 2 is at 3.
    assert_allclose(impute_means(TIME, EVENT, np.array([1.0, 1, 1, 1, 0]))[2], 3)


def test_an_event_and_a_censoring_at_the_last_time():
    # Both count as events at 4, the only value beyond 1. G(4-) = 2/3.
    time, event = np.array([1.0, 4, 4]), np.array([False, True, False])
    assert_allclose(impute_means(time, event, ONES[:3]), [4, 4, 4])
    assert_allclose(censoring_weights(time, event, ONES[:3]), [0, 3 / 2, 0])


@given(st.lists(st.tuples(st.integers(-2, 3), st.booleans(), st.integers(0, 3)), max_size=8))
def test_weights_are_repeated_rows(rows):
    time, event, count = map(np.array, zip((0.0, True, 1), *rows, strict=True))
    repeated = np.repeat(np.arange(len(time)), count)
    for function in (censoring_weights, impute_means):
        expected = function(time[repeated], event[repeated], np.ones(len(repeated)))
        assert_allclose(function(time, event, count / 7)[repeated], expected, atol=1e-14)
