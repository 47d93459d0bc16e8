"""The term by which screening and relaxing leave covariates out of a problem."""

from dataclasses import dataclass

import numpy as np

from survopt.base.arrays import Bools
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty
from survopt.penalties.columns import Columns


@dataclass(frozen=True, eq=False, repr=False)
class Screened(Penalty):
    """The constraint that the coefficients of all but the `kept` columns are 0."""

    kept: Bools

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(len(columns), l1=np.where(self.kept, 0.0, np.inf))

    def __repr__(self) -> str:
        return f"Screened({np.count_nonzero(self.kept)} of {len(self.kept)} covariates)"
