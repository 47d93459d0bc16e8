import numpy as np
import pytest

import survopt as so

SIZE = [5.0, 1, 3, 2, 4]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, SIZE),
        ({"quantiles": 2}, [1, 0, 0, 0, 1]),  # the median is 3, which goes to the lower group
        ({"quantiles": 3}, [2, 0, 1, 0, 2]),  # the thirds are 1 + 4/3 and 1 + 8/3
        ({"quantiles": [0.25, 0.75]}, [2, 0, 1, 0, 1]),  # the quartiles are 2 and 4
        ({"cuts": [4, 1]}, [2, 0, 1, 1, 1]),
    ],
)
def test_one_variable(options, expected):
    assert so.make_strata(SIZE, **options).tolist() == expected


def test_tied_quantiles_merge():
    assert so.make_strata([0, 0, 0, 0, 7], quantiles=4).tolist() == [0, 0, 0, 0, 1]


def test_several_variables_have_a_setting_each():
    labels = so.make_strata(
        list("ffmmf"), SIZE, SIZE, quantiles=[None, 2, None], cuts=[None, None, [1]]
    )
    assert labels.tolist() == ["f|1|1", "f|0|0", "m|0|1", "m|0|1", "f|1|1"]


def test_different_combinations_never_share_a_label():
    assert len(set(so.make_strata(["a|b", "a"], ["c", "b|c"]))) == 2


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ([], {}, "at least one variable"),
        ([SIZE, [1, 2]], {}, "Variable 2 has 2 entries for 5 rows"),
        ([[1, np.nan]], {"cuts": [0]}, "NaN or infinity at row 1"),
        ([SIZE], {"quantiles": 1}, "from 2 to the number of rows"),
        ([SIZE], {"quantiles": [0.5, 1.0]}, "strictly between 0 and 1"),
        ([SIZE], {"cuts": [np.inf]}, "finite numbers"),
        ([SIZE], {"quantiles": 2, "cuts": [1]}, "both quantiles and cuts"),
        ([SIZE], {"quantiles": [2, None]}, "2 entries for 1 variables"),
    ],
)
def test_errors(variables, options, message):
    with pytest.raises(so.DataError, match=message):
        so.make_strata(*variables, **options)
