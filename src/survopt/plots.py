"""Plots, drawn with matplotlib (the `plot` extra). Each takes an optional Axes and returns it."""

from survopt.interfaces.plots.backends import plot_cross_check
from survopt.interfaces.plots.blocks import plot_block_effects, plot_period_effects, plot_states
from survopt.interfaces.plots.coefficients import plot_coefficients, plot_ratios, plot_stability
from survopt.interfaces.plots.decision_curve import plot_decision_curve
from survopt.interfaces.plots.effect_curve import plot_effect
from survopt.interfaces.plots.hazards import plot_hazards
from survopt.interfaces.plots.path import plot_path
from survopt.interfaces.plots.performance import (
    plot_auc,
    plot_calibration,
    plot_kaplan_meier,
    plot_risk_groups,
)
from survopt.interfaces.plots.prediction import plot_survival
from survopt.interfaces.plots.solution_set import plot_solution_set
from survopt.interfaces.plots.tuning import plot_cross_validation

__all__ = [
    "plot_auc",
    "plot_block_effects",
    "plot_calibration",
    "plot_coefficients",
    "plot_cross_check",
    "plot_cross_validation",
    "plot_decision_curve",
    "plot_effect",
    "plot_hazards",
    "plot_kaplan_meier",
    "plot_path",
    "plot_period_effects",
    "plot_ratios",
    "plot_risk_groups",
    "plot_solution_set",
    "plot_stability",
    "plot_states",
    "plot_survival",
]
