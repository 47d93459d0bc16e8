"""HiGHS: the simplex method for an LP, and an active set for a QP.

Both get the dual program of `programs/dual.py` first, as its basis has only a row for each
coefficient. If that answer is not certified they get it magnified, which tightens every absolute
tolerance at once, and last the primal. Hinges with a ridge are a QP whose starting basis comes from
an LP, in which chords replace the ridge (`programs/polygon.py`).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from survopt.backends.external.adapter import Adapter, answer_of, no_answer
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.forms import Hinges
from survopt.programs.dual import Dual
from survopt.programs.polygon import Polygon
from survopt.programs.primal import Primal
from survopt.programs.program import Program

LIMITS = {"kTimeLimit": Status.TIME_LIMIT, "kIterationLimit": Status.MAX_ITER}
# HiGHS's basis statuses in the code of `Dual.sides`, with 2 for neither basic nor at a bound.
SIDES = {"kLower": -1.0, "kBasic": 0.0, "kUpper": 1.0, "kZero": 2.0, "kNonbasic": 2.0}
LONG = 30_000  # with more variables one simplex iteration can take minutes, and no limit stops it
CHORDS = (2e-3, 2e-3, 1e-1, 1e-4, 1e-5, 1e-6, 1e-7)  # the narrowest, in units of a coefficient
# Magnifying a program gains digits, until its rounding errors exceed the solver's tolerances.
QP_MAGNIFICATIONS, LP_MAGNIFICATION = (1e2, 1e5), 1e3
# Feasibility tolerances. The active set can cycle, and under a tighter tolerance it often does.
QP_TOL, LP_TOL = 1e-7, 1e-9
# Iteration limits, as a fixed number and so many for each row or variable. They end a run that is
# cycling, so that the next formulation gets its turn.
QP_ITERATIONS, QP_ITERATIONS_EACH = 100, 5
LP_ITERATIONS, LP_ITERATIONS_EACH = 1000, 20
LARGEST_OPTION = 2**31 - 1  # HiGHS's integer options have 32 bits
SMALLEST_ENTRY = 1e-12  # HiGHS drops smaller entries of the matrix, and allows no lower setting


@dataclass(frozen=True, kw_only=True)
class Highs(Adapter):
    """The HiGHS solver, on the dual linear or quadratic program.

    Along a path, each fit of a piecewise-linear loss starts from the last basis.

    Args:
        sieve: Whether to generate the pairs of a rank loss as they are needed; True by default.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed.

    References:
        Huangfu and Hall (2018), Parallelizing the dual revised simplex method, Mathematical
        Programming Computation 10.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> so.solve(problem, so.backends.Highs()).status
        'optimal'
    """

    name = "highs"
    programs = Adapter.programs | {"prox"}

    def attempts(self, request: Request) -> Iterator[Candidate]:
        task, previous, dual = request.task, request.previous, Dual(request.task)
        if not isinstance(task.loss, Hinges):
            # The active set has tolerances that no option reaches, so magnify the program instead.
            for factor in (*QP_MAGNIFICATIONS, 1.0):
                yield _run(dual.program, request, factor=factor).candidate(dual, request)
            primal = Primal(task)
            for factor in QP_MAGNIFICATIONS:
                yield _run(primal.program, request, factor=factor).candidate(primal, request)
        elif dual.program.linear:
            sides = dual.sides(previous.coef, previous.dual) if previous else None
            yield _run(dual.program, request, sides).candidate(dual, request)
            yield _run(dual.program, request, factor=LP_MAGNIFICATION).candidate(dual, request)
            primal = Primal(task)
            yield _run(primal.program, request).candidate(primal, request)
        else:
            yield from _ridged_hinges(dual, request)


def _ridged_hinges(dual: Dual, request: Request) -> Iterator[Candidate]:
    """The active set frees one hinge at a time, so the simplex method first brings it close."""
    near = request.previous or Candidate(request.task.penalty.least)
    for width in CHORDS:
        polygon = Polygon(dual.program, dual.ridge_at(near.coef), dual.roots * width)
        variables, rows = dual.sides(near.coef, near.dual)
        variables[polygon.curved] = -1
        vertex = _run(
            polygon.program, request, (np.append(variables, -np.abs(polygon.signs)), rows)
        )
        if vertex.x is None or vertex.stopped:
            yield no_answer(request, vertex.stopped)
            continue
        near = vertex.candidate(dual, request)
        variables, rows = vertex.sides()
        basic = polygon.folded(1.0 - np.abs(variables[polygon.size :])) > 0
        variables = variables[: polygon.size]
        variables[polygon.curved] *= 2 * variables[polygon.curved]
        variables[basic] = 0
        finished = _run(dual.program, request, (variables, rows), polygon.original(vertex.x))
        if finished.x is not None:
            yield finished.candidate(dual, request)
        if not finished.optimal:
            yield replace(near, stopped=finished.stopped)


class _Run(NamedTuple):
    solver: Any
    x: Floats | None
    multipliers: Floats
    optimal: bool
    stopped: Status | None

    def candidate(self, form: Dual | Primal, request: Request) -> Candidate:
        if self.x is None:
            return no_answer(request, self.stopped)
        return answer_of(form, self.x, self.multipliers, self.stopped)

    def sides(self) -> tuple[Floats, Floats]:
        """As in `Dual.sides`, with 2 for a variable that is neither basic nor at a bound."""
        basis = self.solver.getBasis()
        variables, rows = (
            [SIDES[s.name] for s in of] for of in (basis.col_status, basis.row_status)
        )
        return np.array(variables), np.array(rows)


def _run(
    program: Program,
    request: Request,
    sides: tuple[Floats, Floats] | None = None,
    start: Floats | None = None,
    factor: float = 1.0,
) -> _Run:
    import highspy

    solver, (rows, columns) = highspy.Highs(), program.matrix.shape
    if program.linear:
        tolerance, most = LP_TOL, LP_ITERATIONS + LP_ITERATIONS_EACH * (rows + columns)
    else:
        # From a starting point, most variables are on the right bound already.
        unsettled = rows + columns if start is None else rows
        tolerance, most = QP_TOL, QP_ITERATIONS + QP_ITERATIONS_EACH * unsettled
    most = min(request.max_iter or most, LARGEST_OPTION)
    options = {
        "output_flag": False,
        "presolve": "off",
        "solver": "ipm" if program.linear and columns > LONG else "choose",
        "ipm_iteration_limit": most,
        "simplex_scale_strategy": 0,  # the task is scaled already
        "small_matrix_value": SMALLEST_ENTRY,
        "primal_feasibility_tolerance": tolerance,
        "dual_feasibility_tolerance": tolerance,
        "qp_regularization_value": 1e-12,  # it is an added ridge, which biases the answer
        "qp_allow_hot_start": start is not None,
        "time_limit": request.seconds_left(),
        "simplex_iteration_limit": most,
        "qp_iteration_limit": most,
    }
    for option, value in options.items():
        _check(solver.setOptionValue(option, value), f"the option {option}")
    _load(highspy, solver, program.magnified(factor))
    if start is not None:
        point = highspy.HighsSolution()
        point.col_value, point.row_value, point.value_valid = start, program.matrix @ start, True
        _check(solver.setSolution(point), "the starting point")
    if sides:
        kind, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        statuses = np.array([kind.kLower, kind.kBasic, kind.kUpper, kind.kZero], object)
        basis.col_status, basis.row_status = (list(statuses[s.astype(int) + 1]) for s in sides)
        basis.alien = start is None  # HiGHS then completes or trims it to a basis
        _check(solver.setBasis(basis), "the starting basis")
    solver.run()
    status, solution = solver.getModelStatus().name, solver.getSolution()
    stopped = LIMITS.get(status) if request.max_iter or status == "kTimeLimit" else None
    x = np.array(solution.col_value) / factor
    found = solution.value_valid and solution.dual_valid
    multipliers = np.array(solution.row_dual) / factor
    return _Run(solver, x if found else None, multipliers, status == "kOptimal", stopped)


def mps_text(program: Program) -> str:
    """A program in the MPS format. Variables and rows are named by their run and place."""
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
    _load(highspy, solver, program)
    for runs, label in (
        (program.variables, solver.passColName),
        (program.rows, solver.passRowName),
    ):
        for name, run in runs.items():
            for place in range(run.start, run.stop):
                label(place, f"{name}{place - run.start}")
    with TemporaryDirectory() as folder:
        path = Path(folder, "program.mps")
        _check(solver.writeModel(str(path)), "the MPS file")
        return path.read_text()


def _load(highspy: Any, solver: Any, program: Program) -> None:
    matrix, curved = program.matrix, program.curvature != 0
    rows, columns = matrix.shape
    status = solver.passModel(
        *(columns, rows, matrix.nnz, int(curved.sum())),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.HessianFormat.kTriangular),
        *(int(highspy.ObjSense.kMinimize), 0.0),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        np.append(0, np.cumsum(curved)).astype(np.int32),
        *(np.flatnonzero(curved).astype(np.int32), program.curvature[curved]),
        np.zeros(columns, np.int32),
    )
    _check(status, "the program")


def _check(status: Any, what: str) -> None:
    # HiGHS does not raise, and goes on to report an optimum after a call that it rejected.
    if status.name == "kError":
        raise SolverError(f"HiGHS rejected {what}. Try another backend.")
