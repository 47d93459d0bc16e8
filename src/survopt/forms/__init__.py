"""The vocabulary between terms and solvers. A backend sees these, and never a loss or a penalty."""

from survopt.forms.design import DenseDesign, Design, SparseDesign
from survopt.forms.hinges import Hinges
from survopt.forms.loss_form import Expansion, LossForm, Piecewise, Smooth
from survopt.forms.penalty_form import Budget, Groups, PenaltyForm
from survopt.forms.ranks import Pairs, Ranks
from survopt.forms.risk_sets import RiskSets
from survopt.forms.squares import Squares
from survopt.forms.task import Task

__all__ = [
    "Budget",
    "DenseDesign",
    "Design",
    "Expansion",
    "Groups",
    "Hinges",
    "LossForm",
    "Pairs",
    "PenaltyForm",
    "Piecewise",
    "Ranks",
    "RiskSets",
    "Smooth",
    "SparseDesign",
    "Squares",
    "Task",
]
