"""Estimators for scikit-learn."""

from survopt.interfaces.estimators.regressor import SurvivalRegressor
from survopt.interfaces.estimators.regressor_cv import SurvivalRegressorCV

__all__ = ["SurvivalRegressor", "SurvivalRegressorCV"]
