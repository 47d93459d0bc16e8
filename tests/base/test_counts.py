import numpy as np
import pytest

from survopt.base.counts import checked_seed, whole_number
from survopt.base.errors import ParameterError


@pytest.mark.parametrize("value", [3, 3.0, np.float32(3), np.int8(3)])
def test_a_whole_number_of_any_type_becomes_an_int(value):
    for found in (whole_number(value, "folds", 3, 3), checked_seed(value)):
        assert type(found) is int
        assert found == 3


@pytest.mark.parametrize("value", [0, -1.0, 2.5, np.nan, np.inf, True, np.True_, "3", None, [3]])
def test_anything_else_is_refused_by_name(value):
    with pytest.raises(ParameterError, match="folds must be a whole number, 1 or more"):
        whole_number(value, "folds")


def test_a_count_above_its_limit():
    with pytest.raises(ParameterError, match="n_alphas is 10,000,000,000, above the limit of 100"):
        whole_number(1e10, "n_alphas", most=100)


def test_a_generator_passes_as_a_seed():
    rng = np.random.default_rng(0)
    assert checked_seed(rng) is rng
    assert checked_seed(None) is None
