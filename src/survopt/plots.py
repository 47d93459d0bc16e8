"""Plots, drawn with matplotlib (the `plot` extra). Each takes an optional Axes and returns it."""

from survopt.interfaces.plots.backends import plot_cross_check
from survopt.interfaces.plots.coefficients import plot_coefficients
from survopt.interfaces.plots.path import plot_path
from survopt.interfaces.plots.performance import plot_auc, plot_risk_groups
from survopt.interfaces.plots.tuning import plot_cross_validation

__all__ = [
    "plot_auc",
    "plot_coefficients",
    "plot_cross_check",
    "plot_cross_validation",
    "plot_path",
    "plot_risk_groups",
]
