"""HiGHS: the simplex method for an LP, and an active set for a QP."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from survopt.backends.adapter import Adapter, no_answer
from survopt.backends.base import Candidate, Request
from survopt.base.arrays import Floats
from survopt.base.errors import SolverError
from survopt.base.status import Status
from survopt.programs.dual import Dual
from survopt.programs.primal import Primal
from survopt.programs.program import Program

LIMITS = {"kTimeLimit": Status.TIME_LIMIT, "kIterationLimit": Status.MAX_ITER}


@dataclass(frozen=True, kw_only=True)
class Highs(Adapter):
    """HiGHS, on the dual program. Along a path, each LP starts from the last basis."""

    name = "highs"

    def attempts(self, request: Request) -> Iterator[Candidate]:
        dual, previous = Dual(request.task), request.previous
        if dual.program.linear:
            sides = dual.sides(previous.coef, previous.dual) if previous else None
            yield _run(dual, request, sides, _within(1e-9))
            yield _run(dual, request, None, _within(1e-10))
            yield _run(Primal(request.task), request, None, _within(1e-10))
            return
        # The active set can stall on a degenerate program, and then seldom does on the other form.
        forms: tuple[Dual | Primal, ...] = (dual, Primal(request.task))
        for regularisation in (1e-10, 1e-7, 0.0):
            for form in forms:
                yield _run(form, request, None, {"qp_regularization_value": regularisation})


def _within(tolerance: float) -> dict[str, float]:
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


def _run(
    form: Dual | Primal,
    request: Request,
    sides: tuple[Floats, Floats] | None,
    settings: dict[str, float],
) -> Candidate:
    import highspy

    program, solver = form.program, highspy.Highs()
    most = request.max_iter or 1000 + 20 * sum(program.matrix.shape)
    options = {
        "output_flag": False,
        "presolve": "off",
        "small_matrix_value": 1e-12,
        "time_limit": request.seconds_left(),
        "simplex_iteration_limit": min(most, 2**31 - 1),
        "qp_iteration_limit": min(most, 2**31 - 1),
    }
    for option, value in (options | settings).items():
        _check(solver.setOptionValue(option, value), f"the option {option}")
    _load(highspy, solver, program)
    if sides:
        kind, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        statuses = np.array([kind.kLower, kind.kBasic, kind.kUpper], object)
        basis.col_status, basis.row_status = (list(statuses[s.astype(int) + 1]) for s in sides)
        basis.alien = True  # HiGHS then completes or trims it to a basis
        _check(solver.setBasis(basis), "the starting basis")
    solver.run()
    stopped, solution = LIMITS.get(solver.getModelStatus().name), solver.getSolution()
    if stopped == Status.MAX_ITER and not request.max_iter:
        stopped = None
    if not (solution.value_valid and solution.dual_valid):
        return no_answer(request, stopped)
    answer = form.answer(np.array(solution.col_value), np.array(solution.row_dual))
    return Candidate(*answer, stopped=stopped)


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
