"""The terms of a loss, as affine functions of the coefficients."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Matrix, floats
from survopt.forms import Hinges, SparseDesign, Squares, Task
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

LIFT_FROM = 0.25  # columns for each row from which the linear predictor gets variables of its own
FEWEST_LIFTED = 16  # with fewer columns a dense row is too short for those variables to pay


class LossTerms(NamedTuple):
    """The arguments `outer @ inner @ coef + constants` of hinges, or of halved squares.

    With few columns the product is multiplied out, and `inner` is None. With many, a solver is
    better off with `inner @ coef` as variables, since a pair then touches only two of them.

    Attributes:
        costs: Those of the hinges, or None for squares.
    """

    outer: Matrix
    inner: Matrix | None
    constants: Floats
    costs: Floats | None

    @classmethod
    def of(cls, task: Task, lift: bool | None = None) -> Self:
        """The terms of a task whose loss is `Hinges` or `Squares`."""
        loss, design = task.loss, task.design
        if isinstance(loss, Hinges):
            outer, constants, costs = loss.matrix, loss.constants, loss.costs
        else:
            assert isinstance(loss, Squares)
            rows = np.flatnonzero(loss.weights)
            root = np.sqrt(loss.weights[rows])
            outer = sparse.csr_array((root, (np.arange(len(rows)), rows)), (len(rows), loss.n_rows))
            constants, costs = -root * loss.response[rows], None
        if lift is None:
            wide = task.size >= max(LIFT_FROM * loss.n_rows, FEWEST_LIFTED)
            lift = wide and (isinstance(design, SparseDesign) or len(constants) > 2 * loss.n_rows)
        if not lift:
            return cls(outer @ design.dense(), None, constants, costs)
        if not isinstance(design, SparseDesign):
            return cls(outer, design.dense(), constants, costs)
        outer = sparse.hstack([outer, sparse.csr_array(-outer.sum(axis=1)[:, None])], format="csr")
        inner = sparse.vstack([design.matrix, sparse.csr_array(design.centre[None])], format="csr")
        return cls(outer, inner, constants, costs)

    def at(self, coef: Floats) -> Floats:
        """The arguments at some coefficients."""
        source = coef if self.inner is None else self.inner @ coef
        return floats(self.outer @ source + self.constants)

    def shares(self, multipliers: Floats) -> Floats | None:
        """The dual point of the hinges, from multipliers that lie between 0 and their costs."""
        if self.costs is None:
            return None
        shares = np.zeros(len(self.costs))
        np.divide(multipliers, self.costs, out=shares, where=self.costs > 0)
        return np.clip(shares, 0, 1)
