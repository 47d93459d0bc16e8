"""Penalties. In their formulas `b` is the vector of standardised coefficients."""

from survopt.penalties.adaptive_l1 import AdaptiveL1
from survopt.penalties.base import Penalty, Sum
from survopt.penalties.bounds import Bounds
from survopt.penalties.centered import Centered
from survopt.penalties.columns import Columns, PerColumn
from survopt.penalties.concave import ConcavePenalty
from survopt.penalties.elastic_net import ElasticNet
from survopt.penalties.fixed import Fixed
from survopt.penalties.frailty import Frailty
from survopt.penalties.fused import Fused
from survopt.penalties.generalized_l1 import GeneralizedL1
from survopt.penalties.graph_ridge import GraphRidge
from survopt.penalties.group_lasso import GroupLasso
from survopt.penalties.l1 import L1
from survopt.penalties.l1_ball import L1Ball
from survopt.penalties.linear_constraint import LinearConstraint
from survopt.penalties.mcp import MCP
from survopt.penalties.norm import NormPenalty
from survopt.penalties.overlapping_group_lasso import OverlappingGroupLasso
from survopt.penalties.ridge import Ridge
from survopt.penalties.scad import SCAD
from survopt.penalties.slope import SLOPE

__all__ = [
    "L1",
    "MCP",
    "SCAD",
    "SLOPE",
    "AdaptiveL1",
    "Bounds",
    "Centered",
    "Columns",
    "ConcavePenalty",
    "ElasticNet",
    "Fixed",
    "Frailty",
    "Fused",
    "GeneralizedL1",
    "GraphRidge",
    "GroupLasso",
    "L1Ball",
    "LinearConstraint",
    "NormPenalty",
    "OverlappingGroupLasso",
    "Penalty",
    "PerColumn",
    "Ridge",
    "Sum",
]
