"""The vocabulary between terms and solvers. A backend sees these, and never a loss or a penalty."""

from survopt.forms.atoms.penalty_form import Budget, Groups, PenaltyForm
from survopt.forms.design import DenseDesign, Design, SparseDesign
from survopt.forms.losses.base import Expansion, LossForm, Piecewise, Smooth
from survopt.forms.losses.hinges import Hinges
from survopt.forms.losses.ranks import Pairs, Ranks
from survopt.forms.losses.risk_sets import RiskSets
from survopt.forms.losses.squares import Squares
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
