"""The outer loop of the augmented Lagrangian method, for every loss and penalty with kinks.

Write the objective as a sum of terms `f_k(A_k b)`, and keep a multiplier `y_k` for each term that
has kinks. A round replaces each such term by its Moreau envelope of width `t`, centred on its
multiplier, minimises the smooth sum by semismooth Newton steps, and moves the multipliers:

    b   <- argmin  sum_k envelope_(t f_k)(A_k b + t y_k)  +  rho |b - b_last|^2 / 2
    y_k <- the gradient of that envelope at the new b.

This is the proximal method of multipliers, and `t` is one over its usual penalty parameter. It
converges at any fixed width, and faster at a smaller one, where Newton's method has more work. So
the width shrinks after each round that was easy.

The error of a round has two parts, whose sum estimates the relative duality gap:

    KKT residual         the largest relative entry of  sum_k A_k' y_k
    complementary slack  sum_k f_k(A_k b) + f_k*(y_k) - y_k' A_k b,  the Fenchel-Young gap.

A subclass supplies the round itself: ranks/rounds.py in a kernel, splitting/rounds.py for any
forms.

References:
    Rockafellar (1976), Augmented Lagrangians and applications of the proximal point algorithm in
    convex programming, Mathematics of Operations Research 1, 97-116.
    Li, Sun and Toh (2018), A highly efficient semismooth Newton augmented Lagrangian method for
    solving lasso problems, SIAM Journal on Optimization 28, 433-458.
"""

import math
from abc import abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from survopt.backends.reductions.working_set import InnerMethod, Progress
from survopt.backends.request import Request
from survopt.base.arrays import Floats, Ints
from survopt.forms import Task

Point = TypeVar("Point")

MAX_ROUNDS = 1000  # of one fit, unless `max_iter` says otherwise
FIRST_LOOK = 0.1  # the error at which the columns outside the working set are first tested

# The schedule. Widths are relative to a typical residual. On the paths of docs/performance.md, the
# count of Newton steps changes little around these values.
FIRST_WIDTH = 0.3
MAX_STEPS = 50  # Newton steps in one round
EASY = 6  # the width shrinks after a round that took fewer steps than this
AT_ONCE = 1.5  # and by this factor more after a round of one step or none
WIDENING = 4  # it grows by this after a round that ran out of steps, or when columns enter
WIDTH_ON_ENTRY = 1e-3  # and then to at least this, since the new columns have far to go
INEXACT_ROUNDS = 40  # until then the multipliers move before Newton's method has converged
LOOSE, STRICT = 1000.0, 0.25  # the constant of Rockafellar's stopping rule, until and after then

# With few rows a column, some directions have no curvature, and the proximal term must supply it.
PROXIMAL = 0.007  # its weight, per unit of width, when there are as many columns as rows

FINISHED = 0.02  # the share of the goal that a round's gradient need reach

# On many rows the slack is within the goal long before the multipliers have found every kink. One
# round without the proximal term then removes the KKT residual, and ends the fit. A small fit goes
# on to the kinks, which costs it little, and gives coefficients that are exact to many digits.
COSTLY = 200  # columns in the working set from which a fit may end so
LAST_SLACK = 1.6  # of the goal, at the start of that round, which about halves it
LAST_RESIDUAL = 0.2  # of the goal, at its end
RETRY = 0.25  # if that round fails, the next try waits until the slack has fallen to this share
NO_PROXIMAL = 1e-9  # the share of the proximal term that it keeps

# A narrow envelope magnifies the rounding of the residuals into the multipliers, and a wide one
# cannot tell apart kinks that lie close together. So the envelopes have a least width, which moves.
FIRST_LEAST_WIDTH, NARROWEST, WIDEST = 1e-5, 1e-12, 1.0
LEAST_WIDTH_FACTOR = 5
FINEST_SCHEDULE = 1e-16  # below the least width, the schedule still scales the proximal term

# When to give up.
PROGRESS = 0.9  # a round counts as progress if it leaves this share of the least error so far
LONG_FIT = 25  # rounds after which progress is watched
STALL = 3  # rounds without progress after which the least width moves
PATIENCE = 100  # rounds without progress after which the method is exhausted

# The line search, within a round.
GENTLE_OVERSHOOT = 0.2  # the share of its first slope that a short, inexact step may end with
SHORT_MOVE = 0.1  # a step is short if its squared move is under this share of the residuals'


class RoundPlan(NamedTuple):
    """What one round is to do.

    Attributes:
        width: That of the envelopes.
        proximal: The weight `rho` of the proximal term, relative to the loss's typical curvature.
        inexact: Whether the round may take short cuts, as it does unless the fit is in trouble.
        laxity: The constant of Rockafellar's relative stopping rule. The round ends when the
            squared gradient is under this times `rho` times the squared distance that the
            coefficients and the multipliers have moved.
        goal: The relative gradient that ends it in any case.
    """

    width: float
    proximal: float
    inexact: bool
    laxity: float
    goal: float


class RoundEnd(NamedTuple):
    """How a round went. `at_rounding` says that rounding ended it, and not its stopping rule."""

    steps: int
    kkt_residual: float
    at_rounding: bool


class AugmentedLagrangian(InnerMethod, Generic[Point]):
    """Runs rounds on a working set. A `Point` is what a subclass needs to give an answer.

    Args:
        request: The task and its limits. `max_iter` counts rounds.
        width: That of the first round.
        shrinkage: What the width is divided by after an easy round.
    """

    ends_early = False
    """Whether a fit may end on its slack. Its Newton systems must not need the proximal term."""
    point: Point
    """That of the last `Progress`."""

    def __init__(self, request: Request, width: float, shrinkage: float) -> None:
        self.request, self.task = request, request.task
        self._width, self._shrinkage, self._least_width = width, shrinkage, FIRST_LEAST_WIDTH
        self._rounds_left = request.max_iter or MAX_ROUNDS
        self._restart()

    @abstractmethod
    def minimise(self, plan: RoundPlan) -> tuple[Point, RoundEnd]:
        """Take one round, and move the multipliers."""

    @abstractmethod
    def slack(self, point: Point) -> float:
        """The complementary slack, relative to the objective."""

    @abstractmethod
    def coef_and_score(self, point: Point) -> tuple[Floats, Floats]:
        """The coefficients on the working set, and the loss's score on every column."""

    @abstractmethod
    def move_to(self, columns: Ints, progress: Progress) -> None:
        """Take on a larger working set, and keep the multipliers."""

    def widen(self, columns: Ints, progress: Progress) -> None:
        self.move_to(columns, progress)
        self._width = min(max(WIDENING * self._width, WIDTH_ON_ENTRY), FIRST_WIDTH)
        self._restart()

    def _restart(self) -> None:
        self._rounds = self._idle_rounds = 0
        self._least_error = self._slack_to_retry = math.inf
        self._finishing = False
        self._best: tuple[Point, float] | None = None

    def advance(self, target: float, goal: float) -> Progress:
        """Take rounds until the error is within `target`. `goal` is that of the whole fit."""
        while True:
            plan = self._plan(goal)
            point, end = self.minimise(plan)
            self._rounds, self._rounds_left = self._rounds + 1, self._rounds_left - 1
            stopped = self.request.stopped(self._rounds_left)
            may_finish = self.ends_early and target == goal and len(self.columns) >= COSTLY
            # The slack costs as much as a Newton step, so it is measured only where it matters.
            struggling = self._rounds > LONG_FIT or not plan.inexact
            decisive = end.kkt_residual <= target or stopped or may_finish
            slack = self.slack(point) if decisive or struggling else 0.0
            error = end.kkt_residual + slack
            if stopped:
                point, error = self._better_of(point, error)
            self._finishing = may_finish and slack < min(LAST_SLACK * goal, self._slack_to_retry)
            if self._finishing:
                self._slack_to_retry = RETRY * slack
            elif error > target:
                self._adapt(end, slack, goal)
            self._note(point, end.kkt_residual, error)
            exhausted = self._idle_rounds > PATIENCE
            if error <= target or stopped or exhausted or self._worth_offering():
                self.point = point
                return Progress(*self.coef_and_score(point), error, stopped, exhausted)

    def _worth_offering(self) -> bool:
        """Whether to offer an answer that the error estimate, which can be pessimistic, rejects."""
        if self._rounds <= LONG_FIT:
            return False
        if len(self.columns) >= COSTLY:  # where a rejection costs it a decomposition
            return self._rounds % (2 * LONG_FIT) == 0
        return not self._idle_rounds

    def _plan(self, goal: float) -> RoundPlan:
        inexact = self._rounds < INEXACT_ROUNDS and self._width >= FIRST_LEAST_WIDTH
        crowding = min(len(self.columns) / self.task.design.shape[0], 1.0)
        proximal = PROXIMAL * crowding**2 * self._width
        width = max(self._width, self._least_width)
        if self._finishing:
            return RoundPlan(width, NO_PROXIMAL * proximal, inexact, 0.0, LAST_RESIDUAL * goal)
        return RoundPlan(width, proximal, inexact, LOOSE if inexact else STRICT, FINISHED * goal)

    def _adapt(self, end: RoundEnd, slack: float, goal: float) -> None:
        """Set the width for the next round.

        While the slack is too large, the least width is lowered, to separate close kinks. Once the
        slack is met, a stall is put down to rounding, and the least width is raised.
        """
        stalled = end.at_rounding or self._idle_rounds >= STALL
        if slack > goal / 2:
            if self._width <= self._least_width and (stalled or slack > end.kkt_residual):
                self._least_width = max(self._least_width / LEAST_WIDTH_FACTOR, NARROWEST)
        elif stalled:
            self._least_width = min(
                LEAST_WIDTH_FACTOR * max(self._width, self._least_width), WIDEST
            )
        if end.steps == MAX_STEPS:
            self._width = min(WIDENING * self._width, WIDEST)
        elif end.steps < EASY or end.at_rounding:
            shrinkage = self._shrinkage * (AT_ONCE if end.steps <= 1 else 1)
            self._width = max(self._width / shrinkage, FINEST_SCHEDULE)

    def _note(self, point: Point, kkt_residual: float, error: float) -> None:
        """Keep the best round, and count the rounds since the error last fell."""
        if self._best is None or kkt_residual < self._best[1]:
            self._best = point, kkt_residual
        if self._rounds <= LONG_FIT:  # until then an error may lack its slack
            return
        if error < PROGRESS * self._least_error:
            self._least_error, self._idle_rounds = error, 0
        else:
            self._idle_rounds += 1

    def _better_of(self, point: Point, error: float) -> tuple[Point, float]:
        """This round or the best before it: one that was cut short can have poor multipliers."""
        if self._best is not None:
            earlier, kkt_residual = self._best
            if (earlier_error := kkt_residual + self.slack(earlier)) < error:
                return earlier, earlier_error
        return point, error


def null_coef(task: Task) -> Floats:
    """Where a first fit starts: at zeros, with the best intercept and extra parameters."""
    coef = task.penalty.clip(np.zeros(task.size))
    if not task.loss.intercept and not task.loss.n_extra:
        return coef
    free = task.loss.best_free(task.design.dot(coef))
    if not 0 < len(free) <= task.size or not task.penalty.free[-len(free) :].all():
        return coef
    shifted = np.append(coef[: -len(free)], free)
    with_free, without = (task.loss.value(task.design.dot(point)) for point in (shifted, coef))
    return coef if without < with_free else shifted
