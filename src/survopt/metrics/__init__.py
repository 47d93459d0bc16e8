"""How well risk scores and survival curves predict. A higher risk means an earlier event.

Weights count as frequencies. What the data leave undefined is NaN, with a `DataWarning`.
"""

from survopt.metrics.brier import brier_score, integrated_brier_score
from survopt.metrics.discrimination import Roc, auc, roc
from survopt.metrics.group_test import LogRankTest, log_rank
from survopt.metrics.ranking import concordance

__all__ = [
    "LogRankTest",
    "Roc",
    "auc",
    "brier_score",
    "concordance",
    "integrated_brier_score",
    "log_rank",
    "roc",
]
