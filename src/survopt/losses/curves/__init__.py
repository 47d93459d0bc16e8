"""The survival curves that a loss can give its models."""

from survopt.losses.curves.added_hazard import AddedHazard
from survopt.losses.curves.base import Curve
from survopt.losses.curves.parametric import Parametric
from survopt.losses.curves.steps import ROUNDING, Baseline, Breslow, BreslowWithErrors, Residuals

__all__ = [
    "ROUNDING",
    "AddedHazard",
    "Baseline",
    "Breslow",
    "BreslowWithErrors",
    "Curve",
    "Parametric",
    "Residuals",
]
