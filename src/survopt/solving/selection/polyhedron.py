"""A polyhedron that holds the origin: its linear programs, its interior and its nearest point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats, floats
from survopt.base.caching import cached
from survopt.forms.exposed.base import Walls
from survopt.solving.selection.optimality import UndecidedError

FAR = 1e5  # the box around every variable: a move that nothing stops by then is taken as endless
FEASIBLE = 1e-10  # how far a solution may break an inequality
FIRST_WALLS, MORE_WALLS = 1000, 200  # the nearest walls come first, and then the most violated
WALLS_A_VARIABLE = 2  # so many more come first for each variable
PRIMAL_SIMPLEX = 4  # HiGHS's strategy: the last basis stays feasible when only the cost changes
DUAL_SIMPLEX = 1  # its default strategy, which is the fallback
BINDING = 10 * FEASIBLE  # a reduced cost above this is not the solver's error, so its bound binds
NNLS_ITERATIONS = 30  # for each row and column: degenerate walls can need more than SciPy's default
CONE_BOX = 10  # a cone's box in units of `FAR`, so that even a thin cone has room for a slack of 1


class Polyhedron:
    """The points within some walls. Programs are given the walls only as they are violated."""

    def __init__(self, walls: Walls, check_clock: Callable[[], None]) -> None:
        self.walls, self.size, self._check_clock = walls, walls.rows.shape[1], check_clock
        self._given = np.zeros(len(walls.room), bool)
        self._given[np.argsort(walls.room)[: FIRST_WALLS + WALLS_A_VARIABLE * self.size]] = True

    @cached
    def _solver(self) -> Any:
        rows, room = (part[self._given] for part in self.walls)
        return _highs(rows, room, np.full(self.size, -FAR), np.full(self.size, FAR))

    def _violated(self, point: Floats) -> Bools:
        """The walls, not yet given, that a point breaks most."""
        chosen = np.zeros(len(self._given), bool)
        if not self._given.all():
            excess = np.where(self._given, 0.0, self.walls.rows @ point - self.walls.room)
            broken = np.flatnonzero(excess > FEASIBLE)
            # Those that the way from the origin meets first.
            met_at = self.walls.room[broken] / excess[broken]
            chosen[broken[np.argsort(met_at)[:MORE_WALLS]]] = True
        return chosen

    def furthest(self, direction: Floats) -> tuple[Floats, Bools]:
        """The maximiser of `direction @ x`, and the variables that only the box keeps it from."""
        solver = self._solver
        solver.changeColsCost(self.size, np.arange(self.size, dtype=np.int32), -direction)
        while True:
            self._check_clock()
            solution = _solved(solver)
            point = floats(solution.col_value)
            if not (more := self._violated(point)).any():
                boxed = np.abs(point) >= FAR / 2
                if boxed.any():
                    boxed &= np.abs(floats(solution.col_dual)) > BINDING
                return point, boxed
            self._given |= more
            _add_rows(solver, self.walls.rows[more], self.walls.room[more])

    def nearest(self, matrix: Floats, target: Floats) -> Floats:
        """The point with the least `norm(matrix @ x - target)`, for a matrix of full column rank.

        In `y = R x - Q' target` this is a least-distance program, whose dual is non-negative least
        squares (Lawson and Hanson 1974, Solving Least Squares Problems, chapter 23).
        """
        from scipy import linalg
        from scipy.optimize import nnls

        axes, triangle = linalg.qr(matrix, mode="economic")
        free, given = linalg.solve_triangular(triangle, target @ axes), self._given.copy()
        unit = float(np.linalg.norm(target @ axes)) or 1.0  # the origin is no further than this
        while given.any():
            self._check_clock()
            rows, room = (part[given] for part in self.walls)
            normals = linalg.solve_triangular(triangle, rows.T, trans="T")
            system = np.vstack([-normals, (rows @ free - room) / unit])
            system /= np.linalg.norm(normals, axis=0)
            last = floats(np.arange(len(system)) == self.size)
            multipliers = nnls(system, last, maxiter=NNLS_ITERATIONS * sum(system.shape))[0]
            residual = system @ multipliers - last
            point = free - unit * linalg.solve_triangular(triangle, residual[:-1] / residual[-1])
            if not (more := self._violated(point) & ~given).any():
                return floats(point)
            self._given |= more
            vars(self).pop("_solver", None)
            given |= more
        return floats(free)


def implicit_equations(rows: Floats) -> Bools:
    """The inequalities of the cone `rows @ x <= 0` that no point of it meets strictly.

    One program finds them all, by giving as many as it can a slack of 1 (Freund, Roundy and Todd
    1985, Identifying the set of always-active constraints in a system of linear inequalities by a
    single linear program).
    """
    count, size = rows.shape
    if not count or ((rows >= 0).all(axis=0) | (rows <= 0).all(axis=0)).all():
        return np.zeros(count, bool)  # each variable can back away from all its walls
    matrix = sparse.hstack([sparse.csr_array(rows), sparse.eye_array(count)])
    lower = np.repeat([-CONE_BOX * FAR, 0], [size, count])
    upper = np.repeat([CONE_BOX * FAR, 1], [size, count])
    solver = _highs(matrix, np.zeros(count), lower, upper)
    solver.changeColsCost(count, size + np.arange(count, dtype=np.int32), -np.ones(count))
    slacks = floats(_solved(solver).col_value)[size:]
    return slacks < FEASIBLE * CONE_BOX * FAR


def _highs(rows: Any, room: Floats, lower: Floats, upper: Floats) -> Any:
    import highspy

    solver = highspy.Highs()
    options = {
        "output_flag": False,
        "presolve": "off",
        "simplex_strategy": PRIMAL_SIMPLEX,
        "small_matrix_value": 1e-12,  # HiGHS drops smaller entries, and allows no lower setting
        "primal_feasibility_tolerance": FEASIBLE,
        "dual_feasibility_tolerance": FEASIBLE,
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.addVars(len(lower), floats(lower), floats(upper))
    _add_rows(solver, rows, room)
    return solver


def _add_rows(solver: Any, rows: Any, room: Floats) -> None:
    matrix = sparse.csr_array(rows)
    places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    solver.addRows(len(room), np.full(len(room), -np.inf), room, matrix.nnz, *places, matrix.data)


def _solved(solver: Any) -> Any:
    """The solution. After a failure the dual simplex method starts afresh."""
    solver.run()
    if solver.getModelStatus().name != "kOptimal":
        solver.clearSolver()
        solver.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
        solver.run()
    if (status := solver.getModelStatus().name) != "kOptimal":
        raise UndecidedError(f"HiGHS ended a linear program with the status {status}")
    return solver.getSolution()
