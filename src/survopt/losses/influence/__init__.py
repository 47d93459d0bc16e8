"""How a loss's gradient responds to the coefficients and to each row: all that inference needs."""

from survopt.losses.influence.additive import Additive
from survopt.losses.influence.base import Influence, SummedInfluence
from survopt.losses.influence.hazards import HAZARD_RESIDUALS, PartialLikelihood, Subdistribution
from survopt.losses.influence.numerical import Numerical
from survopt.losses.influence.pairs import RankPairs, SmoothPairs
from survopt.losses.influence.squares import CensoringWeighted, MeanImputed, Reimputed, Synthetic

Total = SummedInfluence  # its released name

__all__ = [
    "HAZARD_RESIDUALS",
    "Additive",
    "CensoringWeighted",
    "Influence",
    "MeanImputed",
    "Numerical",
    "PartialLikelihood",
    "RankPairs",
    "Reimputed",
    "SmoothPairs",
    "Subdistribution",
    "SummedInfluence",
    "Synthetic",
    "Total",
]
