"""How well risk scores and survival curves predict. A higher risk means an earlier event.

Weights count as frequencies. What the data leave undefined is NaN, with a `DataWarning`.
"""

from survopt.metrics.brier import brier_score, integrated_brier_score
from survopt.metrics.calibration_groups import Calibration, calibration
from survopt.metrics.decision import DecisionCurve, decision_curve, net_benefit
from survopt.metrics.discrimination import Roc, auc, auc_interval, roc
from survopt.metrics.group_test import LogRankTest, log_rank
from survopt.metrics.interval import Interval
from survopt.metrics.ranking import concordance, concordance_interval

__all__ = [
    "Calibration",
    "DecisionCurve",
    "Interval",
    "LogRankTest",
    "Roc",
    "auc",
    "auc_interval",
    "brier_score",
    "calibration",
    "concordance",
    "concordance_interval",
    "decision_curve",
    "integrated_brier_score",
    "log_rank",
    "net_benefit",
    "roc",
]
