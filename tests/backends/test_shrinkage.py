"""The proximal map, worked by hand."""

import numpy as np
import pytest
from survopt.backends.shrinkage import shrunk

from survopt.forms import Budget, Groups, PenaltyForm

PAIR = Groups(np.array([0, 0, 1]), np.array([1.0, 2.0]))


@pytest.mark.parametrize(
    ("parts", "expected", "price"),
    [
        ({"l1": 1.5, "ridge": 1, "upper": 0.5}, [0.5, -1.25, 0], 0),
        # The sizes 3, 4 and 1 lose 2 each, which leaves 3 in all.
        ({"budget": Budget(np.ones(3), 3)}, [1, -2, 0], 2),
        # The first group's length falls from 5 to 4.
        ({"groups": PAIR}, [2.4, -3.2, 0], 0),
        ({"groups": PAIR, "lower": 0}, [2, 0, 0], 0),
    ],
)
def test_by_hand(parts, expected, price):
    coef, found = shrunk(PenaltyForm.of(3, **parts), np.array([3.0, -4, 1]), 1.0)
    np.testing.assert_allclose(coef, expected, rtol=1e-8)
    assert found == pytest.approx(price)
