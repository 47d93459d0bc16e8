"""OR-Tools: GLOP's simplex method for an LP, and PDLP's primal-dual gradient method for a QP.

GLOP gets the dual program of `programs/dual.py`, by the dual and then the primal simplex method,
and last the primal program. PDLP gets the primal program, in the rounds of `first_order.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from survopt.backends.external.adapter import Adapter, answer_of, no_answer
from survopt.backends.external.first_order import in_rounds
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, SolverError
from survopt.base.extras import install_hint, is_installed, require
from survopt.forms import Task
from survopt.programs.dual import Dual
from survopt.programs.primal import Primal
from survopt.programs.program import Program

# GLOP's feasibility tolerances on the dual program. Under very unequal weights the tighter is out
# of reach, and GLOP gives nothing.
DUAL_TOLS = (1e-10, 1e-7)
PRIMAL_TOL = 1e-8  # the primal program is the last resort, so it is not asked for the most digits
# Iteration limits, as a fixed number and so many for each row. The dual simplex method needs a few
# iterations a row, or else it has stalled on ties. The primal one also counts the variables.
FEW_ITERATIONS, FEW_ITERATIONS_EACH = 200, 30
MANY_ITERATIONS, MANY_ITERATIONS_EACH = 1000, 20
LEAST_SECONDS = 1e-3  # keeps the limit positive, so that it cannot be read as no limit
# An entry under this share of the largest, or under this size, is given to PDLP as zero. It could
# not change the answer, and PDLP would print a warning.
FAINTEST_SHARE, FAINTEST_ENTRY = 1e-19, 1e-40


@dataclass(frozen=True, kw_only=True)
class ORTools(Adapter):
    """Google's OR-Tools. Along a path, PDLP starts from the last fit.

    Args:
        solver: "glop", "pdlp", or by default "auto" for GLOP on an LP and PDLP on a QP.
        sieve: Whether to generate the pairs of a rank loss as they are needed; True by default.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed.

    References:
        Applegate and others (2021), Practical large-scale linear programming using primal-dual
        hybrid gradient, Advances in Neural Information Processing Systems 34.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> so.solve(problem, so.backends.ORTools()).status
        'optimal'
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
        reason = super().refusal(task)
        if self.solver == "glop" and not (reason or _linear(task)):
            return "ortools with GLOP takes only a piecewise-linear loss without a ridge"
        return reason

    def attempts(self, request: Request) -> Iterator[Candidate]:
        if self.solver == "pdlp" or not _linear(request.task):
            yield from in_rounds(_pdlp, request, whiten=True)
            return
        dual = Dual(request.task)
        rows, columns = dual.program.matrix.shape
        few = FEW_ITERATIONS + FEW_ITERATIONS_EACH * rows
        most = MANY_ITERATIONS + MANY_ITERATIONS_EACH * (rows + columns)
        for tolerance in DUAL_TOLS:
            yield _glop(dual, request, "use_dual_simplex: true", few, tolerance)
            yield _glop(dual, request, "use_scaling: false", most, tolerance)
        yield _glop(Primal(request.task), request, "", most, PRIMAL_TOL)


def _linear(task: Task) -> bool:
    return task.loss.polyhedral and task.penalty.program_kind == "linear"


def _glop(
    form: Dual | Primal, request: Request, settings: str, most: int, tolerance: float
) -> Candidate:
    helper = require("ortools.linear_solver.python.model_builder_helper", "ortools")
    program = form.program
    model, solver = helper.ModelBuilderHelper(), helper.ModelSolverHelper("glop")
    model.fill_model_from_sparse_data(
        *(program.lower, program.upper, program.cost, program.row_lower, program.row_upper),
        sparse.csr_matrix(program.matrix),
    )
    solver.set_solver_specific_parameters(
        f"{settings} use_preprocessing: false change_status_to_imprecise: false "
        f"primal_feasibility_tolerance: {tolerance} dual_feasibility_tolerance: {tolerance} "
        f"max_number_of_iterations: {request.max_iter or most}"
    )
    if np.isfinite(left := request.seconds_left()):
        solver.set_time_limit_in_seconds(max(left, LEAST_SECONDS))
    solver.solve(model)
    status, stopped = solver.status().name, None
    if status in ("MODEL_INVALID", "INVALID_SOLVER_PARAMETERS", "SOLVER_TYPE_UNAVAILABLE"):
        raise SolverError(f"GLOP rejected the program as {status}. Try another backend.")
    if status != "OPTIMAL":
        stopped = request.stopped(0 if request.max_iter else 1)
    if not solver.has_solution():
        return no_answer(request, stopped)
    return answer_of(form, solver.variable_values(), solver.dual_values(), stopped)


def _pdlp(
    program: Program, multipliers: Floats, iterations: int, seconds: float
) -> tuple[Floats, Floats]:
    pdlp = require("ortools.pdlp.python.pdlp", "ortools")
    settings = require("ortools.pdlp.solvers_pb2", "ortools").PrimalDualHybridGradientParams()
    reasons = require("ortools.pdlp.solve_log_pb2", "ortools").TerminationReason
    model, start = pdlp.QuadraticProgram(), pdlp.PrimalAndDualSolution()
    model.objective_vector = _without_faint(program.cost)
    matrix = sparse.csc_matrix(program.matrix)
    matrix.data = _without_faint(matrix.data)
    matrix.eliminate_zeros()
    model.constraint_matrix = matrix
    model.variable_lower_bounds, model.variable_upper_bounds = program.lower, program.upper
    bounds = _without_faint(np.array([program.row_lower, program.row_upper]))
    model.constraint_lower_bounds, model.constraint_upper_bounds = bounds
    if not program.linear:
        model.set_objective_matrix_diagonal(_without_faint(program.curvature))
    start.primal_solution, start.dual_solution = np.zeros(len(program.cost)), multipliers
    # The program is conditioned already, and PDLP's own scaling would undo that.
    settings.l_inf_ruiz_iterations, settings.l2_norm_rescaling = 0, False
    settings.initial_primal_weight = 1
    criteria = settings.termination_criteria
    # All but out of reach: the iteration limit ends a run, and the certificate judges it.
    criteria.simple_optimality_criteria.eps_optimal_absolute = 1e-14
    criteria.simple_optimality_criteria.eps_optimal_relative = 0
    criteria.iteration_limit, criteria.time_sec_limit = iterations, seconds
    result = pdlp.primal_dual_hybrid_gradient(model, settings, start)
    if "INVALID" in reasons.Name(result.solve_log.termination_reason):
        raise SolverError(f"PDLP rejected the program: {result.solve_log.termination_string}")
    return np.array(result.primal_solution), np.array(result.dual_solution)


def _without_faint(values: Floats) -> Floats:
    """PDLP prints a warning about numbers that span twenty digits."""
    sizes = np.abs(values)
    largest = sizes[sizes < np.inf].max(initial=0)
    return np.where(sizes < max(FAINTEST_SHARE * largest, FAINTEST_ENTRY), 0, values)
