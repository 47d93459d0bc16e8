"""What the backends that build a matrix of hinges or squares have in common.

An adapter merges equal hinges and rescales the task, so that a solver's absolute tolerances mean
something. Its `attempts` then runs the solver with growing accuracy. Each answer is rounded to
exact zeros and ties (`reductions/rounding.py`) and certified, and the best so far is offered.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from survopt.backends.base import Backend
from survopt.backends.reductions.constraint_generation import MOST_FORMED
from survopt.backends.reductions.pipeline import reduced
from survopt.backends.reductions.planes import under_planes
from survopt.backends.reductions.rounding import GradedAnswer, better, rounded
from survopt.backends.reductions.sums import count_pairs, kinked_forms
from survopt.backends.request import Candidate, Request, Solver
from survopt.base.arrays import Floats, floats
from survopt.base.counts import whole_number
from survopt.base.errors import ParameterError, SolverError
from survopt.base.status import Status
from survopt.certificate.raw_gap import RAW_TOL
from survopt.forms import Hinges, LossForm, Ranks, Squares, Task
from survopt.programs.absolute import beyond_absolute_values
from survopt.programs.dual import Dual
from survopt.programs.merging import merged
from survopt.programs.primal import Primal
from survopt.programs.scaling import scaled

MOST_GENERATED = 20_000_000  # pairs from which even their band takes a solver many minutes
PATIENCE = 2  # further attempts at an answer that is certified, but not yet on its exact face
STALLED = 12  # attempts without progress, far from the optimum, after which a solver is given up
# The gap that a rounded answer aims for. The right face gives a gap near the rounding error, so a
# goal well under the tolerance tells it from a face that is only close.
TOL_OVER_GOAL = 1000
TIGHTEST_GOAL = 1e-13  # a smaller gap is lost in the rounding of the objective
LOOSEST_GOAL = RAW_TOL / 100  # well under the gap of an answer that is only fit to be rounded
NEARLY_CERTIFIED = 10  # tolerances: an answer within so many is held back for a further attempt
OVERFLOWED = 1e30  # an entry this large is a solver's stand-in for infinity, or it has diverged


@dataclass(frozen=True, kw_only=True)
class Adapter(Backend):
    """A backend whose solver sees a scaled task, and whose answers are rounded to exact zeros.

    Args:
        sieve: Whether to generate the pairs of a rank loss as they are needed.
        max_pairs: The most pairs that a loss may have. By default 20 million, or 5 million where
            all of them are formed: with `sieve=False`, and in a sum of several rank losses.
    """

    sieve: bool = True
    max_pairs: int | None = None

    rounds = True
    losses: ClassVar[tuple[type[LossForm], ...]] = (Hinges, Squares)
    programs: ClassVar[frozenset[str]] = frozenset({"linear", "quadratic"})

    def __post_init__(self) -> None:
        if not isinstance(self.sieve, bool | np.bool_):
            raise ParameterError(f"sieve must be True or False, not {self.sieve!r}.")
        if self.max_pairs is not None:
            vars(self)["max_pairs"] = whole_number(self.max_pairs, "max_pairs")

    @abstractmethod
    def attempts(self, request: Request) -> Iterator[Candidate]:
        """The solver's own answers at ever tighter tolerances, with shares for hinges."""

    def staged(self, solve: Solver, loss: LossForm) -> Solver:
        return reduced(solve, loss, self.route(loss), sieve=self.sieve)

    def refusal(self, task: Task) -> str | None:
        if reason := super().refusal(task):
            return reason
        forms, size = kinked_forms(task.loss), count_pairs(task.loss)
        generated = self.sieve and len(forms) == 1 and isinstance(forms[0], Ranks)
        if size <= (most := self.max_pairs or (MOST_GENERATED if generated else MOST_FORMED)):
            return None
        return (
            f"{self.name} takes at most {most:,} pairs (its max_pairs), and this loss has "
            f"{size:,}, while native fits a rank loss without forming any"
        )

    def solve(self, request: Request) -> Iterator[Candidate]:
        task, form, previous = request.task, request.task.penalty, request.previous
        start = form.feasible(previous.coef if previous else form.least)
        if not request.seconds_left():
            yield _unsolved(task, start, Status.TIME_LIMIT)
            return
        constant_loss = isinstance(task.loss, Hinges) and not (task.loss.costs.any() or form.split)
        if not task.size or constant_loss:
            yield _unsolved(task, task.penalty.least, None)
            return
        shares = place = None
        inner = task
        if isinstance(task.loss, Hinges):
            inner, kept, place = merged(task)
            if previous and previous.dual is not None and len(previous.dual) == len(place):
                shares = previous.dual[kept]
        inner, unit, _ = restated = scaled(inner)
        units = restated.multiplier_units(form)
        if previous:
            previous = Candidate(start / unit, shares, multipliers=previous.multipliers)
            previous = previous.with_multipliers([1 / factor for factor in units])

        def unscaled(coef: Floats) -> Floats:
            # A coefficient on a bound must stay exactly on it.
            held = np.where(coef == inner.penalty.lower, form.lower, coef * unit)
            return floats(np.where(coef == inner.penalty.upper, form.upper, held))

        for point, stopped in self._points(replace(request, task=inner, previous=previous)):
            if point is None:
                yield _unsolved(task, start, stopped)
                return
            answer = point.answer.with_coef(unscaled).with_dual(lambda shares: shares[place])
            coef = form.feasible(answer.coef)
            yield replace(answer.with_multipliers(units), coef=coef, stopped=stopped)

    def _points(self, request: Request) -> Iterator[tuple[GradedAnswer | None, Status | None]]:
        """The best answer after each attempt, until one is exact or a limit is met."""
        task = request.task
        goal = float(np.clip(request.tol / TOL_OVER_GOAL, TIGHTEST_GOAL, LOOSEST_GOAL))
        start = request.previous.coef if request.previous else task.penalty.least
        patience, idle = PATIENCE, 0
        best: GradedAnswer | None = None
        prox_only = task.penalty.program_kind is None
        for raw in under_planes(self.attempts, request) if prox_only else self.attempts(request):
            before = best
            parts = (raw.coef, raw.dual, *(raw.multipliers or ()))
            if all(x is None or np.abs(x).max() < OVERFLOWED for x in parts):
                point = rounded(task, raw, start, goal)
                best = better(task, best, point, goal) if best else point
            stopped = raw.stopped or request.stopped(1)
            if best and best.earned and best.gap <= goal:
                break
            if stopped:
                yield best, stopped
                return
            if best is None:
                continue
            stuck = before and not best.earned and best.certificate == before.certificate
            idle = idle + 1 if stuck else 0
            if idle == STALLED:
                break
            if best.gap <= NEARLY_CERTIFIED * request.tol and patience:
                patience -= best.earned  # another attempt usually finds the exact face
            else:
                yield best, None
        if best is None:
            raise SolverError(f"The backend {self.name} left no coefficients. Try another backend.")
        yield best, None


def _unsolved(task: Task, coef: Floats, stopped: Status | None) -> Candidate:
    """Coefficients that no solver has seen, with the dual point that is tight at them."""
    shares = None
    if isinstance(task.loss, Hinges):
        shares = floats(task.loss.arguments(task.design.dot(coef)) > 0)
    multipliers = tuple(np.zeros(atom.size) for atom in task.penalty.split) or None
    return Candidate(coef, shares, stopped=stopped, multipliers=multipliers)


def answer_of(
    form: Primal | Dual, x: Floats, multipliers: Floats, stopped: Status | None
) -> Candidate:
    """What `attempts` yields for the variables and multipliers of a program."""
    found = form.subgradients(x, multipliers)
    return Candidate(*form.answer(x, multipliers), stopped=stopped, multipliers=found)


def no_answer(request: Request, stopped: Status | None = None) -> Candidate:
    """What `attempts` yields when the solver has nothing to show."""
    return Candidate(np.full(request.task.size, np.nan), stopped=stopped)


def unless_absolute(name: str, task: Task) -> str | None:
    """The refusal of a backend that knows only absolute values and squares."""
    beyond = beyond_absolute_values(task.penalty)
    return beyond and f"{name} does not take {beyond}"
