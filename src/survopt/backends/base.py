"""What a backend is: which forms it takes, what it is asked, and what it hands back."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.forms import Hinges, LossForm, Ranks, Smooth, Squares, Task

PART_NAMES = {
    "l1": "an L1 penalty",
    "ridge": "a ridge penalty",
    "bounds": "bounds",
    "groups": "a group penalty",
    "budget": "an L1 ball",
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """Coefficients for the certificate to judge. A backend never declares them optimal.

    Attributes:
        coef: One for each column of the task, with exact zeros.
        dual: For a piecewise-linear loss, a dual point in the convention of the task's form.
            Without one, another solver has to supply the lower bound.
        state: Anything that helps this backend start the next fit of a path.
        stopped: `MAX_ITER` or `TIME_LIMIT` if a limit cut the solver short.
    """

    coef: Floats
    dual: Floats | None = None
    state: Any = None
    stopped: Status | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """One task, and the limits on solving it.

    Attributes:
        task: The forms to minimise.
        tol: The relative duality gap that the certificate will demand.
        deadline: When to give up, on the clock of `time.monotonic`.
        max_iter: A limit on the solver's iterations, or None for its own.
        previous: This backend's answer to the last task of a path or loop. That task had the same
            design, but its penalty and its loss may differ.
    """

    task: Task
    tol: float
    deadline: float = np.inf
    max_iter: int | None = None
    previous: Candidate | None = None

    def seconds_left(self) -> float:
        """The time until the deadline: 0 once it has passed, and infinite without one."""
        return max(self.deadline - time.monotonic(), 0.0)

    def with_task(self, task: Task, previous: Candidate | None) -> "Request":
        """The same limits on another task."""
        return Request(task, self.tol, self.deadline, self.max_iter, previous)

    def stopped(self, iterations_left: int) -> Status | None:
        """The limit that has been reached, if one has."""
        if iterations_left <= 0:
            return Status.MAX_ITER
        return Status.TIME_LIMIT if time.monotonic() >= self.deadline else None


class Backend(ABC):
    """A solver. It declares the forms that it takes, and supplies `solve`.

    A backend that takes `Hinges` is also given `Ranks`, through the pair sieve. One that takes
    `Squares` is also given every `Smooth` loss, through the Newton loop.

    Attributes:
        name: What results and the command line call it.
        losses: The loss forms that `solve` takes.
        penalties: The parts of a penalty form that it takes, among "l1", "ridge", "bounds",
            "groups" and "budget".
        tol: The duality gap asked of it by default.
    """

    name: str
    losses: ClassVar[tuple[type[LossForm], ...]]
    penalties: ClassVar[frozenset[str]]
    tol: float = 1e-6

    @abstractmethod
    def solve(self, request: Request) -> Candidate | Iterator[Candidate]:
        """One answer, or ever better ones: the next is asked for until one is certified.

        Raises:
            SolverError: If there are no coefficients to judge.
        """

    def missing(self) -> str | None:
        """How to install the solver, if it is not installed."""
        return None

    def route(self, loss: LossForm) -> type[LossForm] | None:
        """The form in which this backend receives a loss, or None if it cannot."""
        for form in self.losses:
            if isinstance(loss, form):
                return form
        if isinstance(loss, Ranks) and Hinges in self.losses:
            return Hinges
        return Squares if isinstance(loss, Smooth) and Squares in self.losses else None

    def refusal(self, task: Task) -> str | None:
        """Why this backend cannot take a task, or None if it can. This builds no matrix."""
        if self.route(task.loss) is None:
            return f"{self.name} does not take {task.loss.kind}"
        if extra := sorted(task.penalty.parts - self.penalties):
            return f"{self.name} does not take {' or '.join(PART_NAMES[part] for part in extra)}"
        return None
