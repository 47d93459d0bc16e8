"""OR-Tools: GLOP's simplex method for an LP, and PDLP's primal-dual gradient method for a QP."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from survopt.backends.adapter import Adapter, no_answer, rations
from survopt.backends.base import Candidate, Request
from survopt.base.errors import ParameterError, SolverError
from survopt.base.extras import install_hint, is_installed, require
from survopt.base.status import Status
from survopt.forms import Piecewise, Task
from survopt.programs.dual import Dual
from survopt.programs.primal import Primal


@dataclass(frozen=True, kw_only=True)
class ORTools(Adapter):
    """Google's OR-Tools. Along a path, PDLP starts from the last fit.

    Args:
        solver: "glop", "pdlp", or "auto" for GLOP on an LP and PDLP on a QP.
    """

    solver: Literal["auto", "glop", "pdlp"] = "auto"

    name = "ortools"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["solver"] = str(self.solver).lower()
        if self.solver not in ("auto", "glop", "pdlp"):
            raise ParameterError(f'solver must be "auto", "glop" or "pdlp", not {self.solver!r}.')

    def missing(self) -> str | None:
        return None if is_installed("ortools") else install_hint("ortools", "ortools")

    def refusal(self, task: Task) -> str | None:
        if self.solver == "glop" and not _linear(task):
            return "ortools with GLOP takes only a piecewise-linear loss without a ridge"
        return super().refusal(task)

    def attempts(self, request: Request) -> Iterator[Candidate]:
        if self.solver == "pdlp" or not _linear(request.task):
            yield from _pdlp(request)
            return
        dual = Dual(request.task)
        yield _glop(dual, request, "use_dual_simplex: true")
        yield _glop(dual, request, "use_dual_simplex: false use_scaling: false")
        yield _glop(Primal(request.task), request, "")


def _linear(task: Task) -> bool:
    return isinstance(task.loss, Piecewise) and "ridge" not in task.penalty.parts


def _glop(form: Dual | Primal, request: Request, settings: str) -> Candidate:
    helper = require("ortools.linear_solver.python.model_builder_helper", "ortools")
    program, model, solver = (
        form.program,
        helper.ModelBuilderHelper(),
        helper.ModelSolverHelper("glop"),
    )
    model.fill_model_from_sparse_data(
        *(program.lower, program.upper, program.cost, program.row_lower, program.row_upper),
        sparse.csr_matrix(program.matrix),
    )
    most = request.max_iter or 1000 + 20 * sum(program.matrix.shape)
    solver.set_solver_specific_parameters(
        f"{settings} use_preprocessing: false change_status_to_imprecise: false "
        "primal_feasibility_tolerance: 1e-10 dual_feasibility_tolerance: 1e-10 "
        f"max_number_of_iterations: {most}"
    )
    if np.isfinite(left := request.seconds_left()):
        solver.set_time_limit_in_seconds(max(left, 1e-3))
    solver.solve(model)
    status, stopped = solver.status().name, None
    if status in ("MODEL_INVALID", "INVALID_SOLVER_PARAMETERS", "SOLVER_TYPE_UNAVAILABLE"):
        raise SolverError(f"GLOP rejected the program as {status}. Try another backend.")
    if status != "OPTIMAL":
        stopped = Status.MAX_ITER if request.max_iter else None
        stopped = stopped if request.seconds_left() else Status.TIME_LIMIT
    if not solver.has_solution():
        return no_answer(request, stopped)
    return Candidate(*form.answer(solver.variable_values(), solver.dual_values()), stopped=stopped)


def _pdlp(request: Request) -> Iterator[Candidate]:
    pdlp = require("ortools.pdlp.python.pdlp", "ortools")
    settings = require("ortools.pdlp.solvers_pb2", "ortools").PrimalDualHybridGradientParams()
    reasons = require("ortools.pdlp.solve_log_pb2", "ortools").TerminationReason
    primal, previous = Primal(request.task), request.previous
    program, model, start = primal.program, pdlp.QuadraticProgram(), None
    model.objective_vector = program.cost
    model.constraint_matrix = sparse.csc_matrix(program.matrix)
    model.variable_lower_bounds, model.variable_upper_bounds = program.lower, program.upper
    model.constraint_lower_bounds = program.row_lower
    model.constraint_upper_bounds = program.row_upper
    if not program.linear:
        model.set_objective_matrix_diagonal(program.curvature)
    if previous:
        start = pdlp.PrimalAndDualSolution()
        start.primal_solution, start.dual_solution = primal.point(previous.coef, previous.dual)
    criteria = settings.termination_criteria
    criteria.simple_optimality_criteria.eps_optimal_absolute = 1e-13
    criteria.simple_optimality_criteria.eps_optimal_relative = 1e-13
    for iterations, stopped in rations(request):
        criteria.iteration_limit, criteria.time_sec_limit = iterations, request.seconds_left()
        result = pdlp.primal_dual_hybrid_gradient(model, settings, start)
        reason = reasons.Name(result.solve_log.termination_reason)
        if "INVALID" in reason:
            raise SolverError(f"PDLP rejected the program: {result.solve_log.termination_string}")
        start = pdlp.PrimalAndDualSolution()
        start.primal_solution, start.dual_solution = result.primal_solution, result.dual_solution
        answer = primal.answer(np.array(start.primal_solution), np.array(start.dual_solution))
        yield Candidate(*answer, stopped=Status.TIME_LIMIT if "TIME" in reason else stopped)
        if "ITERATION_LIMIT" not in reason:
            return
