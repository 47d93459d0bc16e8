"""The Karush-Kuhn-Tucker conditions of a task, and a primal and dual point that meet them closely.

A duality gap of 1e-8 fixes the coefficients only to about 1e-4. Ties are decided from the residual
of these conditions, which is of the first order in the coefficients' error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from survopt.backends import Candidate, Request
from survopt.backends.reductions.equilibration import Equilibration
from survopt.backends.registry import choose
from survopt.backends.routing import candidates
from survopt.base.arrays import Floats
from survopt.base.status import Status
from survopt.forms import Atom, Task
from survopt.forms.exposed.atoms import atom_contact, share_of_score, unheld
from survopt.forms.exposed.base import Contact, largest
from survopt.forms.exposed.losses import loss_contact

NEAR = 1e-9  # a kink this close, against a typical coefficient, counts as met
SLACK = 1e-8  # a multiplier this close to its limit, against the largest score, counts as on it
SHARE_OF_JUMP = 1e-4  # the same against one kink's change of slope, if that is the stricter
SAFETY = 100  # the slack is at least this many times the residual
LEAST_SLACK = 1e-13  # a sum over the rows has about a hundredth of this as its rounding error
COARSEST = 1e-8  # with a larger relative residual nothing is decided
REFINING_TOL = 1e-12  # the duality gap that the refining solver is asked for
DISTANCE = 30  # a fit's distance from the optimum is mostly under this many times its residual
MOST_ANSWERS = 12  # of one method, after which it has stalled at its own rounding
SUM_ROUNDING = 2e-16  # for each row: the least residual that can be asked of a long sum
EXACT_FIT = 1e-4  # of the score with no covariate: the least unit, as an exact fit has no score
# Another minimiser may have this many times the fit's residual, as it adds errors of its own. That
# is well under `SAFETY`, so a point that only the slack let in still fails.
RESIDUAL_GROWTH = 20


class UndecidedError(Exception):
    """The set of minimisers cannot be worked out. The message is the reason, as a clause."""


class Units(NamedTuple):
    """What tolerances are relative to: a typical coefficient, and the largest possible score."""

    coef: float
    score: float

    @classmethod
    def of(cls, task: Task, coef: Floats) -> Self:
        """Those at some coefficients. The unit of the score is only its least value."""
        loss = task.loss
        if natural := loss.kink_spread():
            score = abs(task.null_loss) / natural
        else:
            score = _largest_score(loss.subgradient(np.zeros(loss.n_rows)))
            natural = abs(task.null_loss) / score if score else 0.0
        return cls(max(natural, largest(coef)) or 1.0, EXACT_FIT * (score or 1.0))


def _largest_score(slope: Floats) -> float:
    """The largest score that a slope can give a standardised column."""
    return float(np.sqrt(len(slope) * (slope @ slope)))


class Optimality(NamedTuple):
    """How each term of a task meets the minorant that a dual point gives it.

    Attributes:
        point: The coefficients and the dual point.
        error: The residual of the conditions, relative to the unit of the score.
    """

    task: Task
    point: Candidate
    units: Units
    loss: Contact
    atoms: Sequence[tuple[Atom, Contact]]
    error: float

    @classmethod
    def of(cls, task: Task, point: Candidate, units: Units | None = None) -> Self | None:
        """The conditions at a point, or None if a part of its dual point is missing."""
        form, coef = task.penalty, point.coef
        no_dual = point.dual is None and not task.loss.differentiable
        if no_dual or (form.split and point.multipliers is None):
            return None
        units = units or Units.of(task, coef)
        near = NEAR * units.coef
        if (found := loss_contact(task.loss, task.design.dot(coef), point.dual, near)) is None:
            raise UndecidedError(f"{task.loss.kind} does not state where it is flat")
        slope, loss = found
        score, atoms = task.design.score(slope), []
        for atom, v in zip(form.split, point.multipliers or (), strict=True):
            atoms.append((atom, atom_contact(atom, atom.argument(coef), v, near)))
            score = score - atom.adjoint(v)
        if coupled := form.coupled:
            v = share_of_score(coupled, coef, unheld(form.separable, coef, score, near), near)
            atoms.append((coupled, atom_contact(coupled, coef, v, near)))
            score = score - v
        atoms.append((form.separable, atom_contact(form.separable, coef, score, near)))
        units = units._replace(score=max(units.score, _largest_score(slope)))
        errors = [loss.error, *(contact.error for _, contact in atoms)]
        return cls(task, point, units, loss, atoms, float(np.max(errors)) / units.score)

    @property
    def _wanted_slack(self) -> float:
        return max(min(SLACK, SHARE_OF_JUMP * self.loss.jump / self.units.score), LEAST_SLACK)

    @property
    def slack(self) -> float:
        """How close to its limit a multiplier must be to count as on it, relatively."""
        return max(self._wanted_slack, SAFETY * self.error)

    @property
    def is_precise(self) -> bool:
        """Whether a smaller residual would not sharpen any decision that matters."""
        rounding = SUM_ROUNDING * self.task.loss.n_rows
        return self.error <= max(self._wanted_slack / SAFETY, SLACK / SAFETY**2, rounding)

    def holds_at(self, coef: Floats) -> bool:
        """Whether other coefficients meet the conditions with this dual point, about as closely."""
        there = self.of(self.task, replace(self.point, coef=coef), self.units)
        allowed = max(RESIDUAL_GROWTH * self.error, self.slack / SAFETY, 2 * LEAST_SLACK)
        return there is not None and there.error <= allowed


def refined(request: Request, start: Candidate, known: Optimality | None) -> Optimality:
    """The conditions at a precise optimum: `known` if it is one, and otherwise the solver's.

    Raises:
        UndecidedError: If no answer comes close enough, or the time runs out.
    """
    if known and known.is_precise:
        return known
    task, best = request.task, known
    if not task.size:  # there is nothing to solve for, and so nothing to measure
        return Optimality(task, start, Units(1.0, 1.0), Contact(0.0, lambda _: []), [], 0.0)
    for answers in (_finished, _solved_afresh):
        for answer in islice(answers(request, known), MOST_ANSWERS):
            if answer.stopped == Status.TIME_LIMIT:
                raise UndecidedError("the time ran out")
            found = Optimality.of(task, answer)
            if found and not (best and best.error <= found.error):
                best = found
            if best and best.is_precise:
                return best
    if not (best and best.error <= COARSEST):
        raise UndecidedError("no solver met the optimality conditions closely enough to tell ties")
    return best


def _finished(request: Request, known: Optimality | None) -> Iterator[Candidate]:
    """For a loss with kinks, the answers that follow from a certified one."""
    task = request.task
    if task.loss.differentiable:
        return
    from survopt.backends.native.ranks.exact_finish import finish_exactly  # slow to import

    if known is None:
        rough = replace(request, tol=choose("auto", task).tol)
        for answer in islice(_solved_afresh(rough, None), 1):
            yield answer
            known = Optimality.of(task, answer)
    if known and known.error < np.inf:
        yield from finish_exactly(request, known.point, DISTANCE * known.error * known.units.coef)


def _solved_afresh(request: Request, known: Optimality | None) -> Iterator[Candidate]:
    backend, better = choose("auto", request.task), Equilibration.of(request)
    if better is None:
        return candidates(backend, request)
    return map(better.restored, candidates(backend, better.request))
