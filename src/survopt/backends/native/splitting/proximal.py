"""The proximal operator of a whole penalty form, which is a least-squares fit on the identity."""

import numpy as np

from survopt.backends.native.splitting.iterates import starting_point
from survopt.backends.native.splitting.rounds import solve_by_splitting
from survopt.backends.native.splitting.system import IdentitySystem
from survopt.backends.native.splitting.terms import Splitting
from survopt.backends.request import Candidate, Request
from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm, SparseDesign, Squares, Task
from survopt.forms.atoms.linear_map import identity
from survopt.forms.atoms.restriction import Restriction, can_screen

FEW = 300  # columns within which dense Newton steps beat sparse ones on all the columns


def _few_move(form: PenaltyForm, score: Floats) -> bool:
    """Whether this score moves so few columns from zero that a working set is worth using."""
    if not can_screen(form):
        return False
    violation = Restriction(form, np.zeros(0, np.int64)).screen(score, np.zeros(0)).violation
    return bool(np.count_nonzero(violation > 0) < min(FEW, len(score) / 4))


def proximal(form: PenaltyForm, point: Floats, step: float, tol: float = 1e-10) -> Floats:
    """The minimiser of `form(b) + norm(b - point)^2 / (2 step)`, for any form."""
    terms, size = Splitting.of(form), len(point)
    if not terms.kinked and not terms.quadratic:
        return terms.prox(point, np.zeros(size), step).point
    return form.feasible(solve_proximal(form, point, step, tol).coef)


def solve_proximal(form: PenaltyForm, point: Floats, step: float, tol: float) -> Candidate:
    """The same by splitting, which also gives the multipliers of the form's `split` atoms."""
    size = len(point)
    design = SparseDesign(identity(size).matrix, np.zeros(size))
    loss = Squares(point, np.full(size, 1 / step), intercept=False)
    request = Request(Task(design, loss, form, loss.value(np.zeros(size))), tol)
    history, start = starting_point(request)
    if not _few_move(form, point / step):  # otherwise a working set is the quicker
        history = history._replace(columns=np.arange(size), system=IdentitySystem(design))
    return next(solve_by_splitting(request, (history, start)))
