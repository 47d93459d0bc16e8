"""A change of variables under which a first-order solver converges fast near a given point."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from survopt.base.arrays import Floats, Matrix
from survopt.programs.program import Program

MOST_DENSE = 300  # variables, beyond which only the coefficients are whitened
LEAST_STIFFNESS = 1e-9  # keeps a row's weight positive, since its multiplier is divided by it
DAMPING = 1e-12  # lets the Gram matrix of dependent columns, of about unit length, be factorised
FLAT = 1e-15  # a whitened curvature, which lies from 0 to 1, is only rounding below this


class Conditioned:
    """A primal program about a point, with its rows weighted and its variables rescaled.

    A row's squared weight is its multiplier over its slack, as in an interior-point method, so that
    the solver feels the constraints that are nearly tight and ignores the others.

    Args:
        program: One whose bounds are all rows.
        x: The point, which becomes the origin.
        multipliers: Those that go with it.
        blur: The slack below which a row counts as tight.
        whiten: Also make the columns of the coefficients orthonormal, which makes them dense.
    """

    def __init__(
        self, program: Program, x: Floats, multipliers: Floats, blur: float, *, whiten: bool
    ) -> None:
        matrix, activity = program.matrix, program.matrix @ x
        lower, upper = program.row_lower - activity, program.row_upper - activity
        slack = np.maximum(np.minimum(-lower, upper), 0)
        stiffness = (np.abs(multipliers) + blur * _forces(program)) / (slack + blur)
        squares = matrix.multiply(matrix).T
        if program.curvature[program.variables["term"]].any():
            stiffness[program.rows["term"]] = 1
        stiffness[program.rows["square"]] = 1
        if "eta" in program.rows:
            stiffness[program.rows["eta"]] = 0
            # The row that defines a linear predictor is as stiff as all the rows that use it.
            inherited = (squares @ stiffness)[program.variables["eta"]]
            stiffness[program.rows["eta"]] = inherited + LEAST_STIFFNESS
        self.origin, self.weights = x, np.sqrt(stiffness)
        lengths = np.sqrt(squares @ stiffness + program.curvature)
        lengths[lengths == 0] = 1
        self.change = sparse.diags_array(1 / lengths, format="csc")
        weighted = sparse.diags_array(self.weights) @ matrix @ self.change
        curvature = program.curvature / lengths**2
        if whiten:
            # The chains of variables that some atoms own are as ill conditioned as the columns.
            coef, own, square = (program.variables[name] for name in ("coef", "own", "square"))
            chained = own.start < own.stop or square.start < square.stop
            size = square.stop if chained and square.stop <= MOST_DENSE else coef.stop
            weighted, to_old = _whitened(weighted, curvature, size)
            self.change = self.change @ to_old
        self.program = Program(
            self.change.T @ (program.cost + program.curvature * x),
            *(curvature, program.lower, program.upper, sparse.csc_array(weighted)),
            *(self.weights * lower, self.weights * upper, program.variables, program.rows),
        )
        self.multipliers = multipliers / self.weights

    def original(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Variables and multipliers of this program as those of the original."""
        return self.origin + self.change @ x, self.weights * multipliers


def _whitened(matrix: Matrix, curvature: Floats, size: int) -> tuple[Matrix, Matrix]:
    """The matrix in new variables, and their map to the old. `curvature` is changed to match."""
    matrix = sparse.csc_array(matrix)
    block, rest = matrix[:, :size].toarray(), matrix[:, size:]
    # A variable that a tight row ties to the coefficients now follows them by itself.
    follow, flat = np.zeros((rest.shape[1], size)), np.flatnonzero(curvature[size:] == 0)
    if len(flat):
        gram = rest[:, flat].T @ rest[:, flat] + DAMPING * sparse.eye_array(len(flat))
        follow[flat] = -splu(sparse.csc_array(gram)).solve(rest[:, flat].T @ block)
    block += rest @ follow
    # These axes keep the ridge diagonal.
    ridge = np.diag(curvature[:size])
    values, axes = linalg.eigh(ridge, block.T @ block + ridge + DAMPING * np.eye(size))
    curvature[:size] = values * (values > FLAT)
    to_old = [[axes, None], [follow @ axes, sparse.eye_array(rest.shape[1])]]
    return sparse.hstack([sparse.csc_array(block @ axes), rest]), sparse.block_array(to_old)


def _forces(program: Program) -> Floats:
    """How large each row's multiplier can be: the cost of the variable that it holds, else 1."""
    costs = np.abs(program.cost)
    costs[program.variables["coef"]] = 0
    forces = abs(program.matrix) @ costs
    return np.where(forces > 0, forces, 1.0)
