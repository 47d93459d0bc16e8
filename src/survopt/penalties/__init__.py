"""Penalties. In their formulas `b` is the vector of standardised coefficients."""

from survopt.penalties.adaptive_l1 import AdaptiveL1
from survopt.penalties.base import Penalty, Sum
from survopt.penalties.bounds import Bounds
from survopt.penalties.columns import Columns, PerColumn
from survopt.penalties.concave import ConcavePenalty
from survopt.penalties.elastic_net import ElasticNet
from survopt.penalties.fixed import Fixed
from survopt.penalties.group_lasso import GroupLasso
from survopt.penalties.l1 import L1
from survopt.penalties.l1_ball import L1Ball
from survopt.penalties.mcp import MCP
from survopt.penalties.ridge import Ridge
from survopt.penalties.scad import SCAD

__all__ = [
    "L1",
    "MCP",
    "SCAD",
    "AdaptiveL1",
    "Bounds",
    "Columns",
    "ConcavePenalty",
    "ElasticNet",
    "Fixed",
    "GroupLasso",
    "L1Ball",
    "Penalty",
    "PerColumn",
    "Ridge",
    "Sum",
]
