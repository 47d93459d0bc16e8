"""The optional parts of a loss. Each has a default, which `component_of` replaces for a class."""

from survopt.losses.components.base import Component, component_of
from survopt.losses.components.curves import ProportionalHazards, SurvivalCurves
from survopt.losses.components.description import Description, takes
from survopt.losses.components.fitting import DirectFormula, ExtraParameters, Fitting
from survopt.losses.components.influence import InfluenceFunction
from survopt.losses.components.residuals import ModelResiduals, TimeResponse
from survopt.losses.components.scores import FoldScorer, FoldScores

__all__ = [
    "Component",
    "Description",
    "DirectFormula",
    "ExtraParameters",
    "Fitting",
    "FoldScorer",
    "FoldScores",
    "InfluenceFunction",
    "ModelResiduals",
    "ProportionalHazards",
    "SurvivalCurves",
    "TimeResponse",
    "component_of",
    "takes",
]
