"""Losses. In their formulas `w` are the case weights scaled to sum to 1, `d` the event indicator,
`y` the transformed time, `e = y - offset - X b`, and `G` the Kaplan-Meier curve of censoring.
"""

from survopt.losses import sums as sums  # supplies the components of a sum
from survopt.losses.additive_hazards import AdditiveHazards
from survopt.losses.base import FixedPointLoss, HingeLoss, Loss, SquaresLoss, TimeLoss
from survopt.losses.buckley_james import BuckleyJames
from survopt.losses.cox import Cox
from survopt.losses.fine_gray import FineGray
from survopt.losses.gehan import Gehan
from survopt.losses.huber import Huber
from survopt.losses.ksv import KSVLeastSquares
from survopt.losses.log_rank import LogRank
from survopt.losses.mean_imputed import MeanImputedLeastSquares
from survopt.losses.parametric import LogLogistic, LogNormal, Weibull
from survopt.losses.quantile import Quantile
from survopt.losses.smooth import SmoothLoss, SmoothParameters
from survopt.losses.smoothed_gehan import SmoothedGehan
from survopt.losses.stratified_gehan import StratifiedGehan
from survopt.losses.synthetic import SyntheticLeastSquares

__all__ = [
    "AdditiveHazards",
    "BuckleyJames",
    "Cox",
    "FineGray",
    "FixedPointLoss",
    "Gehan",
    "HingeLoss",
    "Huber",
    "KSVLeastSquares",
    "LogLogistic",
    "LogNormal",
    "LogRank",
    "Loss",
    "MeanImputedLeastSquares",
    "Quantile",
    "SmoothLoss",
    "SmoothParameters",
    "SmoothedGehan",
    "SquaresLoss",
    "StratifiedGehan",
    "SyntheticLeastSquares",
    "TimeLoss",
    "Weibull",
]
