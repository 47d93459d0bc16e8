"""The Karush-Kuhn-Tucker conditions of a task, and a primal and dual point that meet them closely.

A duality gap of 1e-8 fixes the coefficients only to about 1e-4. Ties are decided from the residual
of these conditions, which is of the first order in the coefficients' error.
"""

from collections.abc import Sequence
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
MOST_ANSWERS = 12  # that solver's, after which it has stalled at its own rounding
EXACT_FIT = 1e-4  # of the score with no covariate: the least unit, as an exact fit has no score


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
        return SAFETY * self.error <= max(self._wanted_slack, SLACK / SAFETY)

    def holds_at(self, coef: Floats) -> bool:
        """Whether other coefficients meet the conditions with this dual point, about as closely."""
        there = self.of(self.task, replace(self.point, coef=coef), self.units)
        distance = largest(coef - self.point.coef) / self.units.coef
        allowed = max(20 * self.error, self.slack / SAFETY, LEAST_SLACK * (1 + distance))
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
    backend, request = choose("auto", task), request.with_task(task, start)
    better = Equilibration.of(request)
    answers = candidates(backend, better.request if better else request)
    for answer in islice(answers, MOST_ANSWERS):
        if answer.stopped == Status.TIME_LIMIT:
            raise UndecidedError("the time ran out")
        found = Optimality.of(task, better.restored(answer) if better else answer)
        if found and not (best and best.error <= found.error):
            best = found
        if best and best.is_precise:
            break
    if not (best and best.error <= COARSEST):
        raise UndecidedError("no solver met the optimality conditions closely enough to tell ties")
    return best
