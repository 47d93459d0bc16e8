"""Earlier names of the compiled kernels."""

from survopt.forms.atoms.kernels import kkt_residual as imbalance
from survopt.forms.atoms.kernels import penalty_value
from survopt.forms.atoms.kernels import prox_table as shrink
from survopt.forms.atoms.table import (
    BEND,
    COST,
    HOLD,
    L1,
    LOWER,
    POINT,
    RATE,
    RIDGE,
    SLOPE,
    UPPER,
    Terms,
)

__all__ = [
    "BEND", "COST", "HOLD", "L1", "LOWER", "POINT", "RATE", "RIDGE", "SLOPE", "UPPER",
    "Terms", "imbalance", "penalty_value", "shrink",
]  # fmt: skip
