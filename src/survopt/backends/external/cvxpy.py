"""cvxpy, and through it any solver that it knows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from survopt.backends.base import Candidate, Request
from survopt.backends.external.adapter import Adapter, no_answer
from survopt.base.errors import ParameterError, SolverError, UnsupportedError, unknown_name
from survopt.base.extras import install_hint, is_installed, require
from survopt.base.status import Status
from survopt.forms import Hinges, LossForm, RiskSets, Squares, Task
from survopt.programs.cones import Cones
from survopt.programs.primal import Primal


class _Dialect(NamedTuple):
    """What a solver calls its limits, and the settings to try on it in turn."""

    time: str | None = None
    iterations: str | None = None
    settings: tuple[dict[str, Any], ...] = ({},)


def _tightening(*names: str, levels: tuple[float, ...], **more: Any) -> tuple[dict[str, Any], ...]:
    return tuple(dict.fromkeys(names, level) | more for level in levels)


_GAPS = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_CLARABEL = {"accept_unknown": True, "direct_solve_method": "qdldl"}
DIALECTS = {
    "CLARABEL": _Dialect(
        "time_limit",
        "max_iter",
        _tightening(*_GAPS, levels=(1e-9,), **_CLARABEL)
        + _tightening(
            *_GAPS,
            levels=(1e-13,),
            max_step_fraction=0.9,
            static_regularization_constant=1e-11,
            **_CLARABEL,
        )
        + _tightening(*_GAPS, levels=(1e-11,), static_regularization_constant=1e-6, **_CLARABEL),
    ),
    "SCS": _Dialect(
        "time_limit_secs", "max_iters", _tightening("eps_abs", "eps_rel", levels=(1e-5, 1e-7, 1e-9))
    ),
    "OSQP": _Dialect(
        "time_limit",
        "max_iter",
        _tightening("eps_abs", "eps_rel", levels=(1e-5, 1e-8), polishing=False, max_iter=100_000),
    ),
    "ECOS": _Dialect(None, "max_iters", _tightening("abstol", "reltol", levels=(1e-8, 1e-11))),
    "HIGHS": _Dialect("time_limit"),
    "GLOP": _Dialect("time_limit_sec"),
    "PDLP": _Dialect("time_limit_sec"),
}
WITHOUT_EXPONENTIAL = frozenset({"OSQP", "HIGHS", "PIQP", "PROXQP", "DAQP", "GUROBI", "CPLEX"})


@dataclass(frozen=True)
class Cvxpy(Adapter):
    """cvxpy. The Cox loss is written as exponential cones, and a group norm as a second-order cone.

    Args:
        solver: Any solver that cvxpy has installed.
        options: Settings for that solver, under its own names. They override the defaults here.
    """

    solver: str = "CLARABEL"
    options: dict[str, Any] = field(default_factory=dict, hash=False, kw_only=True)

    name = "cvxpy"
    losses: ClassVar[tuple[type[LossForm], ...]] = (Hinges, Squares, RiskSets)
    penalties: ClassVar[frozenset[str]] = Adapter.penalties | {"groups"}

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(solver=str(self.solver).upper(), options=dict(self.options))

    def missing(self) -> str | None:
        return None if is_installed("cvxpy") else install_hint("cvxpy", "cvxpy")

    def route(self, loss: LossForm) -> type[LossForm] | None:
        form = super().route(loss)
        return Squares if form is RiskSets and self.solver in WITHOUT_EXPONENTIAL else form

    def attempts(self, request: Request) -> Iterator[Candidate]:
        cp = require("cvxpy", "cvxpy")
        model = _Model(cp, request.task)
        dialect = DIALECTS.get(self.solver, _Dialect())
        for settings in dialect.settings:
            options = settings | self.options
            if dialect.time and np.isfinite(left := request.seconds_left()):
                options[dialect.time] = max(left, 1e-6)
            if dialect.iterations and request.max_iter:
                options[dialect.iterations] = request.max_iter
            solution = self._solved(cp, model.problem, options)
            cut = request.max_iter and solution.status != cp.OPTIMAL
            stopped = request.stopped(0 if cut else 1)
            found = solution.status in cp.settings.SOLUTION_PRESENT
            yield model.answer(solution, stopped) if found else no_answer(request, stopped)

    def _solved(self, cp: Any, problem: Any, options: dict[str, Any]) -> Any:
        """The steps of `problem.solve`, without its warning: the certificate judges accuracy."""
        try:
            data, chain, inverse = problem.get_problem_data(self.solver, solver_opts=options)
        except cp.SolverError as error:
            if self.solver not in (installed := cp.installed_solvers()):
                raise ParameterError(unknown_name("cvxpy solver", self.solver, installed)) from None
            raise UnsupportedError(
                f"The cvxpy solver {self.solver} does not take this problem. Use CLARABEL or SCS."
            ) from error
        try:
            return chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
        except (cp.SolverError, TypeError, ValueError) as error:
            raise SolverError(f"The cvxpy solver {self.solver} failed: {error}") from error


class _Model:
    """The primal program, with cones added for what an LP or QP cannot say."""

    def __init__(self, cp: Any, task: Task) -> None:
        loss, n = task.loss, task.loss.n_rows
        no_loss = replace(task, loss=Squares(np.zeros(n), np.zeros(n)))
        self.primal = Primal(no_loss if isinstance(loss, RiskSets) else task)
        program = self.primal.program.with_bounds_as_rows()
        x = self.x = cp.Variable(len(program.cost))
        coef, objective = x[program.variables["coef"]], program.cost @ x
        if len(curved := np.flatnonzero(program.curvature)):
            objective += (
                cp.sum_squares(cp.multiply(program.curvature[curved] ** 0.5, x[curved])) / 2
            )
        matrix, lower, upper = program.matrix.tocsr(), program.row_lower, program.row_upper
        equal = lower == upper
        self.floored, capped = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        constraints = []
        if self.floored.any():
            constraints.append(matrix[self.floored] @ x >= lower[self.floored])
        if capped.any():
            constraints.append(matrix[capped] @ x <= upper[capped])
        if equal.any():
            constraints.append(matrix[equal] @ x == lower[equal])
        if groups := task.penalty.groups:
            objective += _group_norms(cp, coef, groups.labels, groups.weights)
        if isinstance(loss, RiskSets):
            cones = Cones.of(loss)
            v = cp.Variable(len(cones.cost))
            constraints.append(v[:n] == task.design.dense() @ coef)
            constraints.append(cones.sums @ cp.exp(cones.exponents @ v + cones.constants) <= 1)
            objective = (objective + cones.cost @ v) * n
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def answer(self, solution: Any, stopped: Status | None) -> Candidate:
        multipliers = np.zeros(len(self.floored))
        if self.floored.any():
            multipliers[self.floored] = solution.dual_vars[self.problem.constraints[0].id]
        x = np.ravel(solution.primal_vars[self.x.id])
        return Candidate(*self.primal.answer(x, multipliers), stopped=stopped)


def _group_norms(cp: Any, coef: Any, labels: Any, weights: Any) -> Any:
    """One expression for all groups of one size, since cvxpy compiles each apart."""
    sizes, total = np.bincount(labels + 1, minlength=len(weights) + 1)[1:] * (weights > 0), 0
    for size in np.unique(sizes[sizes > 0]):
        chosen = np.flatnonzero(sizes == size)
        members = np.concatenate([np.flatnonzero(labels == label) for label in chosen])
        table = cp.reshape(coef[members], (len(chosen), size), order="C")
        total += weights[chosen] @ cp.norm(table, 2, axis=1)
    return total
