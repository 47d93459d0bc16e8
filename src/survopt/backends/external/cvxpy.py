"""cvxpy, and through it any solver that it knows."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from survopt.backends.external import interrupts
from survopt.backends.external.adapter import Adapter, answer_of, no_answer
from survopt.backends.external.dialects import DIALECTS, WITHOUT_EXPONENTIAL, Dialect
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Ints
from survopt.base.errors import ParameterError, SolverError, UnsupportedError, unknown_name
from survopt.base.extras import install_hint, is_installed, require
from survopt.base.status import Status
from survopt.forms import Hinges, LossForm, RiskSets, Squares, Task
from survopt.programs.cones import Cones
from survopt.programs.primal import Primal

EARLY = 0.8  # the share of its time after which a solver that gives up has run out of it
LEAST_SECONDS = 1e-6  # some solvers take a time limit of 0 for no limit


@dataclass(frozen=True)
class Cvxpy(Adapter):
    """cvxpy. The Cox loss is written as exponential cones, and norms as second-order cones.

    Args:
        solver: Any solver that cvxpy has installed; by default "CLARABEL".
        options: Settings for that solver, under its own names. They override the defaults here.
        sieve: Whether to generate the pairs of a rank loss as they are needed; True by default.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed.

    References:
        Diamond and Boyd (2016), CVXPY: a Python-embedded modeling language for convex optimization,
        Journal of Machine Learning Research 17(83).

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> so.solve(problem, so.backends.Cvxpy()).status
        'optimal'
    """

    solver: str = "CLARABEL"
    options: Mapping[str, object] = field(default_factory=dict, hash=False, kw_only=True)

    name = "cvxpy"
    losses: ClassVar[tuple[type[LossForm], ...]] = (Hinges, Squares, RiskSets)
    programs = Adapter.programs | {"conic", "prox"}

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
        dialect = DIALECTS.get(self.solver, Dialect())
        for settings in dialect.settings:
            solution, stopped = self._solved(cp, model.problem, dialect, settings, request)
            found = solution is not None and solution.status in cp.settings.SOLUTION_PRESENT
            yield model.answer(solution, stopped) if found else no_answer(request, stopped)

    def _solved(
        self, cp: Any, problem: Any, dialect: Dialect, settings: dict[str, Any], request: Request
    ) -> tuple[Any, Status | None]:
        """The steps of `problem.solve`, without its warning: the certificate judges accuracy."""
        options = settings | dict(self.options)
        try:
            data, chain, inverse = problem.get_problem_data(self.solver, solver_opts=options)
        except cp.SolverError as error:
            if self.solver not in (installed := cp.installed_solvers()):
                raise ParameterError(unknown_name("cvxpy solver", self.solver, installed)) from None
            raise UnsupportedError(
                f"The cvxpy solver {self.solver} does not take this problem. Use CLARABEL or SCS."
            ) from error

        def run() -> Any:
            # The time is read here, as a solver may have had to wait for its turn.
            left = max(request.seconds_left(), LEAST_SECONDS)
            limited = dialect.limits(options, left, request.max_iter)
            return chain.solve_via_data(problem, data, solver_opts=limited)

        seconds, started = request.seconds_left(), time.monotonic()
        try:
            output = (
                interrupts.interruptible(run, dialect.took_signal) if dialect.took_signal else run()
            )
            solution = chain.invert(output, inverse)
        except (cp.SolverError, TypeError, ValueError) as error:
            if not request.seconds_left():
                return None, Status.TIME_LIMIT
            raise SolverError(f"The cvxpy solver {self.solver} failed: {error}") from error
        if solution.status == cp.OPTIMAL:
            return solution, request.stopped(1)
        # cvxpy does not say which limit it was, and some solvers stop a little ahead of time.
        if time.monotonic() - started > EARLY * seconds:
            return solution, Status.TIME_LIMIT
        return solution, request.stopped(0 if request.max_iter else 1)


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
        floored, capped = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        # Each constraint, its rows, and the sign that cvxpy gives its multipliers.
        self.size, self.signed = len(lower), []
        if floored.any():
            self.signed.append((matrix[floored] @ x >= lower[floored], floored, 1))
        if capped.any():
            self.signed.append((matrix[capped] @ x <= upper[capped], capped, -1))
        if equal.any():
            self.signed.append((matrix[equal] @ x == lower[equal], equal, -1))
        constraints: list[Any] = []
        if program.cones:
            coned, inside = program.rows["cone"], cp.Variable(sum(program.cones))
            self.signed.append((matrix[coned] @ x == inside, coned, -1))
            constraints += _second_order_cones(cp, inside, np.array(program.cones))
        constraints += [constraint for constraint, _, _ in self.signed]
        self.factor = n if isinstance(loss, RiskSets) else 1
        if isinstance(loss, RiskSets):
            cones = Cones.of(loss)
            v = cp.Variable(len(cones.cost))
            constraints.append(v[:n] == task.design.dense() @ coef)
            constraints.append(cones.sums @ cp.exp(cones.exponents @ v + cones.constants) <= 1)
            objective = (objective + cones.cost @ v) * self.factor
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def answer(self, solution: Any, stopped: Status | None) -> Candidate:
        multipliers = np.zeros(self.size)
        for constraint, rows, sign in self.signed:
            multipliers[rows] += sign * np.ravel(solution.dual_vars[constraint.id]) / self.factor
        return answer_of(
            self.primal, np.ravel(solution.primal_vars[self.x.id]), multipliers, stopped
        )


def _second_order_cones(cp: Any, inside: Any, sizes: Ints) -> Iterator[Any]:
    """One constraint for all cones of one size, since cvxpy compiles each apart."""
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        heads = starts[sizes == size]
        members = inside[(heads[:, None] + np.arange(1, size)).ravel()]
        yield cp.SOC(inside[heads], cp.reshape(members, (len(heads), size - 1), order="C"), axis=1)
