"""The augmented Lagrangian for any forms: its start, its working set, and its answers.

../lagrangian.py has the method and its sources, and newton.py the equations of one round.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from survopt.backends.native.lagrangian import (
    FIRST_LOOK,
    FIRST_WIDTH,
    AugmentedLagrangian,
    RoundEnd,
    RoundPlan,
)
from survopt.backends.native.splitting.iterates import History, Iterate, starting_point
from survopt.backends.native.splitting.metric import Metric
from survopt.backends.native.splitting.newton import Lagrangian, Multipliers, Subproblem, TrialPoint
from survopt.backends.native.splitting.system import IdentitySystem, NewtonSystem
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.reductions.working_set import Progress, solve_on_working_sets, strongest
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats, Ints, floats
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.restriction import Restriction, can_screen
from survopt.forms.atoms.row_space import RowSpace

WIDE = 100  # columns from which a working set pays for restating the task
SPARE, SPARE_SHARE = 20, 8  # the first set has so many columns, and an eighth, beyond the support
NEAR = 1e-7  # a move onto a kink of this share of a typical coefficient needs no second thought
# The first width, and its shrinkage after an easy round. A smooth loss has no envelope of its own
# for Newton's method to cross, so it can start narrower and shrink faster.
KINKED_SCHEDULE, SMOOTH_SCHEDULE = (FIRST_WIDTH, 2), (0.02, 5)


def solve_by_splitting(
    request: Request, start: tuple[History, Iterate] | None = None
) -> Iterator[Candidate]:
    """Ever better answers to any task, by default from its `starting_point`."""
    method = SplitRounds(request, *(start or starting_point(request)))
    return solve_on_working_sets(method, request.tol / 2, FIRST_LOOK)


class SplitRounds(AugmentedLagrangian[TrialPoint]):
    """Each round minimises a `Lagrangian` of the task on the working set."""

    def __init__(self, request: Request, history: History, start: Iterate) -> None:
        smooth = request.task.loss.differentiable
        super().__init__(request, *(SMOOTH_SCHEDULE if smooth else KINKED_SCHEDULE))
        self._history = history
        self._take(self._first_columns(start), start)

    def _first_columns(self, start: Iterate) -> Ints:
        """The support, and the columns that the guessed score brings nearest to joining it."""
        task, form = self.task, self.task.penalty
        if (
            task.size < WIDE
            or isinstance(self._history.system, IdentitySystem)
            or not can_screen(form)
        ):
            return np.arange(task.size)
        support = np.flatnonzero(start.coef)
        restriction = Restriction(form, support)
        own = restriction.narrowed(start.multipliers)
        violation = restriction.screen(start.score, start.coef[support], own).violation
        eager = int(np.count_nonzero(violation > 0))
        violation[support] = np.inf
        spare = SPARE + len(support) // SPARE_SHARE + min(eager, SPARE + len(support) // 2)
        return strongest(task, violation, spare)

    def _take(self, columns: Ints, start: Iterate) -> None:
        """Start on a working set, from a point of the whole task."""
        task, history, self._columns = self.task, self._history, columns
        same = history.columns is not None and np.array_equal(history.columns, columns)
        system, own, self._restriction = history.system if same else None, start.multipliers, None
        if len(columns) < task.size:
            self._restriction = Restriction(task.penalty, columns)
            design = system.design if system else task.design.select(columns)
            task = replace(task, design=design, penalty=self._restriction.form)
            own = self._restriction.narrowed(start.multipliers)
        system, terms = system or NewtonSystem.of(task), Splitting.of(task.penalty)
        self._history = history._replace(columns=columns, system=system)
        holds = terms.holds(history.scales.reach)
        quadratic = Metric(np.zeros(task.size))
        for atom in terms.quadratic:
            quadratic.add_squares(atom.map, atom.curvatures)
        self._subproblem = Subproblem(task, terms, history.scales, system, holds, quadratic)
        self._coef, by_atom = start.coef[columns], dict(zip(task.penalty.split, own, strict=True))
        # At an optimum, the joint operator holds what the other atoms leave of the score.
        joint = start.score[columns] - terms.quadratic_gradient(self._coef)
        joint -= sum(atom.adjoint(by_atom[atom]) for atom in terms.kinked)
        if not terms.joined:
            joint[task.penalty.core.free] = 0
        self._multipliers = Multipliers(start.dual, joint, tuple(by_atom[a] for a in terms.kinked))

    @property
    def columns(self) -> Ints:
        return self._columns

    def minimise(self, plan: RoundPlan) -> tuple[TrialPoint, RoundEnd]:
        lagrangian = Lagrangian(self._subproblem, self._coef, self._multipliers, plan)
        point, end = lagrangian.minimise(lambda: not self.request.seconds_left())
        self._coef, self._multipliers = point.coef, point.multipliers
        return point, end

    def slack(self, point: TrialPoint) -> float:
        task, terms, scales = self._subproblem[:3]
        coef = point.joint.point
        eta = task.design.dot(coef)
        value = task.loss.value(eta)
        slack = scales.curvature * float(np.sum((coef - point.coef) ** 2))
        if point.dual is not None:
            slack += abs(value - point.here.constant - float(point.here.slope @ eta))
        for atom, own in zip(terms.kinked, point.kinked, strict=True):
            apart = np.abs(atom.argument(coef) - own.point)
            slack += float((atom.slopes + np.abs(own.slope)) @ apart)
        penalty = abs(float(point.gradient @ coef))
        return float(slack / (task.gap_unit(value + penalty) or 1.0))

    def coef_and_score(self, point: TrialPoint) -> tuple[Floats, Floats]:
        terms = self._subproblem.terms
        coef, score = self._tidied(point), self.task.design.score(point.here.slope)
        own = terms.multipliers(coef, point.joint, [own.slope for own in point.kinked])
        if self._restriction:
            test = self._restriction.screen(score, coef, own)
            self._violation, own = test.violation, test.multipliers
        whole = np.zeros(self.task.size)
        whole[self._columns] = coef
        self._iterate = Iterate(whole, point.dual, score, tuple(own))
        return coef, score

    def _tidied(self, point: TrialPoint) -> Floats:
        """Snap to the zeros and ties that the operators found, unless that raises the objective."""
        task, plain = self._subproblem.task, point.joint.point
        exact = _on_kinks(self._subproblem.terms, point)
        if np.abs(exact - plain).max() <= NEAR * self._history.scales.coefficient:
            return exact
        at_exact, at_plain = (task.objective(task.penalty.feasible(b)) for b in (exact, plain))
        return exact if at_exact <= at_plain else plain

    def violations(self, progress: Progress) -> Floats:
        return self._violation

    def move_to(self, columns: Ints, progress: Progress) -> None:
        self._take(columns, self._iterate)

    def answer(self, progress: Progress) -> Candidate:
        coef, dual, _, multipliers = self._iterate
        kept = self._history.extended(self.task.penalty.level, self._iterate)
        return Candidate(coef, dual, kept, progress.stopped, multipliers=multipliers)


def _on_kinks(terms: Splitting, point: TrialPoint) -> Floats:
    """The coefficients with the zeros and the equal pairs that the proximal operators found."""
    coef, rows = point.joint.point, []
    for atom, own in zip(terms.kinked, point.kinked, strict=True):
        held = (own.point == 0) & (atom.slopes > 0) & (atom.map.counts <= 2)
        if (atom.map.counts[held] == 1).all():
            coef = np.where(atom.map.absolute.adjoint(1.0 * held) > 0, 0, coef)
        else:
            rows.append(atom.map.matrix[np.flatnonzero(held)])
    if not rows:
        return coef
    zeros = identity(len(coef)).matrix[np.flatnonzero(coef == 0)]
    null = RowSpace(sparse.vstack([zeros, *rows])).null
    return floats(null @ (coef @ null))
