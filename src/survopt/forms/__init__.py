"""The vocabulary between terms and solvers. A backend sees these, and never a loss or a penalty."""

from survopt.forms.atoms.base import Atom
from survopt.forms.atoms.budget import Budget
from survopt.forms.atoms.groups import Groups
from survopt.forms.atoms.jacobian import Jacobian, ProxResult
from survopt.forms.atoms.norm import Norm
from survopt.forms.atoms.optional import Epigraph
from survopt.forms.atoms.penalty_form import PenaltyForm
from survopt.forms.atoms.proximal import Semismooth
from survopt.forms.atoms.separable import Separable
from survopt.forms.designs.base import DenseDesign, Design
from survopt.forms.designs.sparse import SparseDesign
from survopt.forms.losses.base import Expansion, LossForm, Piecewise, Smooth
from survopt.forms.losses.hinges import Hinges
from survopt.forms.losses.ranks import Pairs, Ranks
from survopt.forms.losses.risk_sets import RiskSets
from survopt.forms.losses.squares import Squares
from survopt.forms.losses.total import SmoothTotal, Total, total
from survopt.forms.losses.two_sided import TwoSidedRanks
from survopt.forms.task import Task

__all__ = [
    "Atom",
    "Budget",
    "DenseDesign",
    "Design",
    "Epigraph",
    "Expansion",
    "Groups",
    "Hinges",
    "Jacobian",
    "LossForm",
    "Norm",
    "Pairs",
    "PenaltyForm",
    "Piecewise",
    "ProxResult",
    "Ranks",
    "RiskSets",
    "Semismooth",
    "Separable",
    "Smooth",
    "SmoothTotal",
    "SparseDesign",
    "Squares",
    "Task",
    "Total",
    "TwoSidedRanks",
    "total",
]
