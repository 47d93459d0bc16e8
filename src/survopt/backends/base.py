"""What a backend is: which forms it takes, what it is asked, and what it hands back."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np

from survopt.base import clock
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.forms import Hinges, LossForm, Ranks, Smooth, Squares, Task, Total
from survopt.forms.losses.two_sided import TwoSidedRanks

RAW_TOL = 1e-4
"""The largest gap of a solver's own point that the steps after it may close."""

PACE = 3e9  # rows x columns^2 that a decomposition gets through in a second

PART_NAMES = {
    "l1": "an L1 penalty",
    "ridge": "a ridge penalty",
    "bounds": "bounds",
    "groups": "a group penalty",
    "budget": "an L1 ball",
}
PARTS_HELD = {
    "linear": {"l1", "bounds", "budget"},
    "quadratic": {"ridge"},
    "conic": {"groups"},
    "prox": set[str](),
}
"""The kinds of program, and the named parts of a penalty that each holds."""


def with_gap_unit(task: Task) -> Task:
    """The task on which a solver's own point is graded.

    A loss that is at its floor of zero without any column gives a gap no unit. It is then absolute.
    """
    level = abs(task.null_loss) <= task.loss.rounding and task.loss.floor >= -task.loss.rounding
    return replace(task, null_loss=1e4) if level else task


def strayed(task: Task, coef: Floats) -> float:
    """What a solver's point gained by breaking constraints, relative as a gap is.

    The point is graded after a move to within them, and that move must not be what finds the fit.
    """
    inside = task.penalty.feasible(coef)
    if np.array_equal(inside, coef):
        return 0.0
    before, after = (task.loss.value(task.design.dot(point)) for point in (coef, inside))
    return abs(after - before) / (task.gap_unit(after + task.penalty.value(inside)) or 1.0)


def _seconds_compiling() -> float:
    return time.monotonic() - clock.now()


@dataclass(frozen=True, eq=False)
class Candidate:
    """Coefficients for the certificate to judge. A backend never declares them optimal.

    Attributes:
        coef: One for each column of the task, with exact zeros.
        dual: For a piecewise-linear loss, a dual point in the convention of the task's form.
            Without one, another solver has to supply the lower bound.
        state: Anything that helps this backend start the next fit of a path.
        stopped: `MAX_ITER` or `TIME_LIMIT` if a limit cut the solver short.
        raw: The solver's own point, which may break constraints, if this one was made from it.
        multipliers: For each of the penalty's `split` atoms, a subgradient in its argument. They
            too are part of the dual point.
    """

    coef: Floats
    dual: Floats | None = None
    state: Any = None
    stopped: Status | None = None
    raw: "Candidate | None" = None
    multipliers: tuple[Floats, ...] | None = None

    @property
    def own(self) -> "Candidate":
        """The point as the solver left it."""
        return self.raw or self

    def with_coef(self, back: Callable[[Floats], Floats]) -> "Candidate":
        """This answer and the solver's own, with their coefficients mapped to another task."""
        return replace(self, coef=back(self.coef), raw=self.raw and self.raw.with_coef(back))

    def with_dual(self, back: Callable[[Floats], Floats]) -> "Candidate":
        """The same for their dual points."""
        dual = None if self.dual is None else back(self.dual)
        return replace(self, dual=dual, raw=self.raw and self.raw.with_dual(back))

    def with_multipliers(self, factors: Sequence[float]) -> "Candidate":
        """The same for their multipliers: those of the first atoms, each times its factor."""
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
    """

    task: Task
    tol: float
    deadline: float = np.inf
    max_iter: int | None = None
    previous: Candidate | None = None
    _compiled: float = field(default_factory=_seconds_compiling, repr=False, kw_only=True)

    def seconds_left(self) -> float:
        """The time until the deadline: 0 once it has passed, and infinite without one."""
        if self.deadline == np.inf:
            return np.inf
        return max(self.deadline - self._compiled - clock.now(), 0.0)

    def with_task(self, task: Task, previous: Candidate | None) -> "Request":
        """The same limits on another task."""
        limits = self.tol, self.deadline, self.max_iter
        return Request(task, *limits, previous, _compiled=self._compiled)

    def stopped(self, iterations_left: int) -> Status | None:
        """The limit that has been reached, if one has."""
        if iterations_left <= 0:
            return Status.MAX_ITER
        return None if self.seconds_left() else Status.TIME_LIMIT


Solver: TypeAlias = Callable[[Request], Iterator[Candidate]]


class Backend(ABC):
    """A solver. It declares the forms that it takes, and supplies `solve`.

    A backend that takes `Hinges` is also given `Ranks`, through the pair sieve. One that takes
    `Squares` is also given every `Smooth` loss, through the Newton loop.

    Attributes:
        name: What results and the command line call it.
        losses: The loss forms that `solve` takes.
        programs: It takes every atom whose `program_kind` is among these: "linear", "quadratic"
            or "conic". With "prox" it also takes an atom that has no rows.
        penalties: The parts of the `core` of a penalty form that it takes, among "l1", "ridge",
            "bounds", "groups" and "budget". By default those that its `programs` hold.
        tol: The duality gap asked of it by default.
        rounds: Whether it rounds the answers of a solver, and hands those back as `raw`.
    """

    name: str
    losses: ClassVar[tuple[type[LossForm], ...]]
    penalties: ClassVar[frozenset[str]]
    programs: ClassVar[frozenset[str]] = frozenset()
    tol: float = 1e-6
    rounds: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "programs" in vars(cls) and "penalties" not in vars(cls):
            cls.penalties = frozenset().union(*(PARTS_HELD.get(kind, ()) for kind in cls.programs))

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
        loss = loss.ends if isinstance(loss, TwoSidedRanks) else loss
        for form in self.losses:
            if isinstance(loss, form):
                return form
        if isinstance(loss, Ranks) and Hinges in self.losses:
            return Hinges
        if isinstance(loss, Total):
            able = all(self.route(form) is Hinges for _, form, _ in loss.kinked)
            return Hinges if able and (not loss.smooth or "quadratic" in self.programs) else None
        return Squares if isinstance(loss, Smooth) and Squares in self.losses else None

    def staged(self, solve: Solver, loss: LossForm) -> Solver:
        """`solve`, inside the stages that restate a loss in the form that this backend takes."""
        form = self.route(loss)
        if form is None or (isinstance(loss, form) and form is not Hinges):
            return solve
        from survopt.backends.reductions.pipeline import restated

        return restated(solve, loss, form)

    def refusal(self, task: Task) -> str | None:
        """Why this backend cannot take a task, or None if it can. This builds no matrix."""
        if self.route(task.loss) is None:
            return f"{self.name} does not take {task.loss.kind}"
        form = task.penalty
        names = [PART_NAMES[part] for part in sorted(form.core.parts - self.penalties)]
        for atom in form.split:
            if (kind := atom.program_kind or "prox") not in self.programs:
                ridged = kind == "quadratic" and "linear" in self.programs
                names.append(PART_NAMES["ridge"] if ridged else atom.description)
        return f"{self.name} does not take {' or '.join(dict.fromkeys(names))}" if names else None
