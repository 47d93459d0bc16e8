"""What passes between survopt and a backend: a request one way, and candidates the other."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from survopt.base import clock
from survopt.base.arrays import Floats
from survopt.base.records import altered
from survopt.base.status import Status
from survopt.forms import Task

# Rows x columns^2 that a dense factorisation gets through in a second, on a slow core. One cannot
# be interrupted, so this decides whether to begin it before a deadline.
PACE = 3e9


@dataclass(frozen=True, eq=False)
class Candidate:
    """Coefficients for the certificate to judge. A backend never declares them optimal.

    Attributes:
        coef: One for each column of the task, with exact zeros.
        dual: For a piecewise-linear loss, a dual point in the convention of the task's form.
            Without one, another solver has to supply the lower bound.
        state: Anything that helps this backend start the next fit of a path.
        stopped: `Status.MAX_ITER` or `Status.TIME_LIMIT` if a limit cut the solver short.
        raw: The solver's unrounded answer, if this one was rounded from it. It may violate
            constraints.
        multipliers: For each atom in `task.penalty.split`, a subgradient in its argument. They
            too are part of the dual point.
        method: The algorithm that found it, for a backend that has several. The fit reports it.

    Examples:
        >>> import numpy as np
        >>> from survopt.backends import Candidate
        >>> answer = Candidate(np.array([1.0, 0.0]), method="by hand")
        >>> answer.with_coef(lambda coef: 2 * coef).coef
        array([2., 0.])
    """

    coef: Floats
    dual: Floats | None = None
    state: object = None
    stopped: Status | None = None
    raw: "Candidate | None" = None
    multipliers: tuple[Floats, ...] | None = None
    method: str = ""

    @property
    def own(self) -> "Candidate":
        """The point as the solver left it."""
        return self.raw or self

    def by(self, method: str) -> "Candidate":
        """This answer, with the name of the method that gave it."""
        return altered(self, method=method)

    def with_coef(self, back: Callable[[Floats], Floats]) -> "Candidate":
        """This answer and the solver's own, with their coefficients mapped to another task."""
        return replace(self, coef=back(self.coef), raw=self.raw and self.raw.with_coef(back))

    def with_dual(self, back: Callable[[Floats], Floats]) -> "Candidate":
        """This answer and the solver's own, with their dual points mapped to another task."""
        dual = None if self.dual is None else back(self.dual)
        return replace(self, dual=dual, raw=self.raw and self.raw.with_dual(back))

    def with_multipliers(self, factors: Sequence[float]) -> "Candidate":
        """Both answers with the multipliers of the first atoms only, each times its factor."""
        kept = tuple(factor * v for factor, v in zip(factors, self.multipliers or (), strict=False))
        raw = self.raw and self.raw.with_multipliers(factors)
        return replace(self, multipliers=kept or None, raw=raw)


@dataclass(frozen=True, eq=False)
class Request:
    """One task, and the limits on solving it.

    Attributes:
        task: The forms to minimise.
        tol: The relative duality gap that the certificate will demand.
        deadline: When to give up, on the clock of `time.monotonic`. Time spent compiling from now
            on postpones it, so ask `seconds_left`.
        max_iter: A limit on the solver's iterations, or None for its own.
        previous: This backend's answer to the last task of a path or loop. That task had the same
            design, but its penalty and its loss may differ.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(0.05))
        >>> request = so.backends.Request(problem.task(), tol=1e-6)
        >>> request.seconds_left(), request.stopped(iterations_left=0)
        (inf, 'max_iter')
    """

    task: Task
    tol: float
    deadline: float = np.inf
    max_iter: int | None = None
    previous: Candidate | None = None
    # The seconds spent compiling before this request. `clock.now()` leaves out all compiling, so
    # only later compiling postpones the deadline.
    _compiled: float = field(
        default_factory=lambda: time.monotonic() - clock.now(), repr=False, kw_only=True
    )

    def seconds_left(self) -> float:
        """The time until the deadline: 0 once it has passed, and infinite without one."""
        if self.deadline == np.inf:
            return np.inf
        return max(self.deadline - self._compiled - clock.now(), 0.0)

    def with_task(self, task: Task, previous: Candidate | None) -> "Request":
        """The same limits on another task."""
        return altered(self, task=task, previous=previous)

    def stopped(self, iterations_left: int) -> Status | None:
        """The limit that has been reached, if one has."""
        if iterations_left <= 0:
            return Status.MAX_ITER
        return None if self.seconds_left() else Status.TIME_LIMIT


Solver: TypeAlias = Callable[[Request], Iterator[Candidate]]
"""Yields ever better answers to a request. A reduction wraps one solver to make another."""
