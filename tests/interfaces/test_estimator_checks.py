"""scikit-learn's own checks. They make up a plain `y`, which is turned into a survival target."""

import numpy as np
import pytest
from sklearn.utils import estimator_checks

from survopt import SurvivalRegressor, SurvivalRegressorCV


def survival_target(y):
    """A function of each entry alone, so that repeating or dropping rows commutes with it."""
    if y is None:
        return None
    values = np.asarray(y).real.astype(float)
    return np.column_stack([1 + np.abs(values), values != 2])


class PlainTarget:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, survival_target(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, survival_target(y), sample_weight)


class Regressor(PlainTarget, SurvivalRegressor):
    pass


class RegressorCV(PlainTarget, SurvivalRegressorCV):
    pass


@pytest.mark.filterwarnings("ignore::survopt.SurvoptWarning")
@estimator_checks.parametrize_with_checks([Regressor(), RegressorCV(cv=2, n_alphas=2)])
def test_scikit_learn_check(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::survopt.SurvoptWarning")
def test_column_names_are_checked():
    estimator_checks.check_dataframe_column_names_consistency("Regressor", Regressor())
