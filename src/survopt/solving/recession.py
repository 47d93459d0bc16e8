"""Decides whether a task has a finite minimiser, by looking for a direction of recession.

A convex objective has none if along some direction the penalty never rises and the loss keeps
falling. For a Cox model that is a monotone likelihood, and for a parametric one it may be the scale
shrinking to zero. The directions along which the penalty never rises form a cone,

    d = N z   with   G z <= 0,

where the columns of `N` span the moves that no term of the penalty sees, and `G` has a row for each
inequality among the constraints. Newton's method is run on the smooth function

    F(z) = loss(X N z) + weight x sum_i exp((G z)_i),

whose directions of recession are exactly those that the loss and the cone share. If there are none
it converges. Otherwise it runs off along one, and the Hessian there is flat in that direction.
The answer depends neither on alpha nor on how well a solver did, so a path asks again only when
the columns to search have changed.

References:
    Rockafellar (1970), Convex Analysis, sections 8 and 27.
    Albert and Anderson (1984), On the existence of maximum likelihood estimates in logistic
    regression models, Biometrika 71, 1-10.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg, sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.certificate.bound import QUICK
from survopt.forms import Atom, Expansion, LossForm, Piecewise, Squares, Task, Total
from survopt.forms.atoms.row_space import RowSpace, stacked_rows
from survopt.forms.losses.extended import SHARPEST
from survopt.numerics.newton import NewtonPoint, damped_newton

FLAT = 1e-4  # curvature, as a share of that at zero, below which a direction is examined
UNSEEN = 1e-10  # a unit move that changes the predictor by less than this changes nothing
CONVERGED = 1e-11  # the gain left, against the loss at zero, at which Newton's method stops
MAX_STEPS = 150  # each step along an exponential tail gains a factor of e, so 30 usually do
LEVEL, RISE = 1e-9, 1e-7  # relative changes of the loss that count as none, and as a real one
NAMED = 1e-3  # a coefficient with this share of the largest move takes part in the direction
SHARP = SHARPEST / 100  # one over a scale, against its start, at which the scale counts as zero
WIDEST = 200  # with more unpenalised columns, bounded ones that a fit leaves at zero are skipped
RADIUS = 10  # the longest step, in lengths of `z` plus 1: a flat Hessian would give an endless one
# Axes are tried in nested sets, by their share of curvature left, so that one that is merely weak
# does not spoil a ray along those that are truly flat.
FLATNESSES = (FLAT**2, FLAT**1.5, FLAT)


class RecessionSearch:
    """Finds the direction of recession of one task after another, and remembers the last."""

    def __init__(self) -> None:
        self._key: tuple[object, ...] = ()
        self._ray: Floats | None = None

    def ray(self, task: Task, coef: Floats, *, optimal: bool, hurry: bool = False) -> Floats | None:
        """A direction in the task's coefficients along which its objective keeps falling, or None.

        Args:
            task: The task.
            coef: A fit.
            optimal: Whether the fit is near the infimum. Curvature there then rules a ray out.
            hurry: Whether to give up rather than factorise many columns.
        """
        form, loss = task.penalty, task.loss
        if loss.polyhedral or isinstance(loss, Squares):  # which always reach their infimum
            return None
        if not len(form.core.unpenalised):
            return None
        movable = form.core.strength == 0
        if np.count_nonzero(movable) > WIDEST and form.separable.constrains:
            movable &= (coef != 0) | form.free
        held = [_held_entries(atom) for atom in form.split]
        key = task.design, loss, *(atom.map for atom in form.split)
        key += tuple(mask.tobytes() for mask in (movable, *held))
        if key != self._key:
            if hurry and task.span_cost(int(np.count_nonzero(movable))) > QUICK:
                return None
            self._key, self._ray = key, _search(task, movable, held, coef if optimal else None)
        return self._ray


def _search(task: Task, movable: Bools, held: list[Bools], fit: Floats | None) -> Floats | None:
    """A ray within the `movable` columns. `fit` is one near the infimum, if that is known."""
    form, columns = task.penalty, np.flatnonzero(movable)
    # The certificate has made a basis of the free columns, so the usual case needs no cone.
    all_free = fit is not None and not form.split and np.array_equal(movable, form.free)
    if all_free and len(columns) and _keeps_curvature(task, task.design.span(columns).basis, fit):
        return None
    cone = _Cone.of(task, columns, held)
    if cone is None or _keeps_curvature(task, cone.block, fit):
        return None
    return cone.ray(task)


def _keeps_curvature(task: Task, moves: Floats, fit: Floats | None) -> bool:
    """Whether the loss is curved at the fit along all these moves of the predictor, as at zero."""
    loss = task.loss
    if fit is None or not loss.differentiable:
        return False
    at_zero = loss.at(np.zeros(loss.n_rows)).gram(moves)
    at_fit = loss.at(task.design.dot(fit)).gram(moves)
    return is_definite(at_fit - FLAT * at_zero)


def running_columns(task: Task, ray: Floats) -> Ints:
    """The columns that take a real part in a ray, by how much each moves the predictor."""
    columns = np.flatnonzero(ray)
    moves = np.abs(ray[columns]) * np.linalg.norm(task.design.block(columns), axis=0)
    return columns.compress(moves > NAMED * moves.max())


def is_definite(matrix: Floats) -> bool:
    """Whether a symmetric matrix is positive definite, at a tenth of the cost of its spectrum."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def _held_entries(atom: Atom) -> Bools:
    """The entries of an atom's argument that cannot move far either way without a cost."""
    return atom.adjustable(np.zeros(atom.size))


def _inequalities(atom: Atom, held: Bools) -> Matrix:
    """Rows `G` such that the atom's other entries stay feasible for ever where `G d <= 0`."""
    far, slack = np.where(held, 0.0, np.inf), np.where(held, np.inf, 0.0)
    with np.errstate(invalid="ignore"):
        rows = [atom.cuts(side, slack)[0] for side in (far, -far)]
    return sparse.vstack(rows) @ atom.map.matrix


def _null_space(rows: Matrix) -> Matrix:
    """A sparse basis of the moves that some rows do not see."""
    try:
        return RowSpace(rows).null
    except RuntimeError:  # the normal equations of a graph with very unlike weights are singular
        return sparse.csc_array(linalg.null_space(_unit_rows(rows.toarray())))


class _Cone(NamedTuple):
    """The penalty's cone of recession, in coordinates `z` that suit Newton's method.

    Attributes:
        moves: Maps `z` to coefficients of the task's `columns`.
        block: Maps it to the linear predictor.
        walls: The `G`, with rows of unit length.
    """

    columns: Ints
    moves: Floats
    block: Floats
    walls: Floats

    @classmethod
    def of(cls, task: Task, columns: Ints, held: list[Bools]) -> "_Cone | None":
        """The cone within some columns, or None if no move in it changes the predictor."""
        form, unmoved = task.penalty, _held_entries(task.penalty.separable)
        columns = columns[~unmoved[columns]]
        null: Matrix = sparse.eye_array(len(columns), format="csc")
        if form.split and len(columns):
            null = _null_space(stacked_rows(form.split, held)[1][:, columns])
            used = np.unique(null.indices)
            columns, null = columns[used], null[used]
        if not len(columns):
            return None
        block = task.design.block(columns)
        root_n = np.sqrt(len(block))
        # Each move gets the length that it would have if its columns did not cancel.
        null = null @ sparse.diags_array(root_n / (np.linalg.norm(block, axis=0) @ abs(null)))
        block = floats(block @ null)
        pairs = zip((form.separable, *form.split), (unmoved, *held), strict=True)
        rows = [_inequalities(atom, mask) for atom, mask in pairs if atom.constrains]
        walls = np.zeros((0, null.shape[1]))
        if rows:
            given = sparse.csr_array(sparse.vstack(rows))[:, columns]
            walls, terms = (given @ null).toarray(), (abs(given) @ abs(null)).toarray()
            walls = _unit_rows(walls * (np.abs(walls) > UNSEEN * terms))
        _, lengths, axes = np.linalg.svd(_triangular(np.vstack([block / root_n, walls])), False)
        seen = lengths > UNSEEN
        if not seen.any():
            return None
        whiten = axes[seen].T / lengths[seen]
        return cls(columns, floats(null @ whiten), floats(block @ whiten), walls @ whiten)

    def ray(self, task: Task) -> Floats | None:
        """A direction of recession of the whole objective, as coefficients of the task."""
        loss = task.loss
        at_zero = _smoothed(loss, np.zeros(loss.n_rows))
        weight = abs(at_zero.value - max(loss.floor, at_zero.value - 1)) / (len(self.walls) or 1)
        found = self._run_off(loss, weight or 1.0)
        if found is None:
            return None
        ray = np.zeros(task.size)
        ray[self.columns] = self.moves @ found
        return ray

    def _function(self, loss: LossForm, weight: float, z: Floats) -> NewtonPoint[None]:
        """`F` at a point."""
        with np.errstate(all="ignore"):
            here, barrier = _smoothed(loss, self.block @ z), weight * np.exp(self.walls @ z)
            return NewtonPoint(
                here.value + float(barrier.sum()),
                here.slope @ self.block + barrier @ self.walls,
                lambda: here.gram(self.block) + (self.walls.T * barrier) @ self.walls,
                radius=RADIUS * (1 + float(np.linalg.norm(z))),
                extra=None,
            )

    def _run_off(self, loss: LossForm, weight: float) -> Floats | None:
        """Follow Newton's method from zero, and return the part of its path that has no end."""
        start = np.zeros(self.block.shape[1])
        first = self._function(loss, weight, start)
        steps = damped_newton(
            lambda z: self._function(loss, weight, z), start, max_iter=MAX_STEPS, first=first
        )
        z, point, unit = start, first, max(abs(first.value), weight)
        for z, point in steps:
            if self._has_no_scale(loss, z):
                return z
            if point.decrement <= CONVERGED * unit:
                break
        for part in _flat_parts(z, first.hessian(), point.hessian()):
            # What leaks into a ray from the finite coefficients makes the loss rise along it, so
            # the last step is tried too: it has all but no such part.
            stretch = np.linalg.norm(part) / (np.linalg.norm(point.step) or 1)
            for ray in (part, floats(stretch * point.step)):
                if self._recedes(loss, z, ray, unit):
                    return ray
        return None

    def _has_no_scale(self, loss: LossForm, z: Floats) -> bool:
        """Whether one over the scale nears the end of the loss's domain. The loss is then about
        minus its logarithm, which has no infimum at which to arrive."""
        if not loss.n_extra:
            return False
        n, eta = loss.n_rows - loss.n_extra, self.block @ z
        if eta[n] < SHARP * np.sqrt(n):
            return False
        eta[n] = 2 * SHARPEST * np.sqrt(n)
        return loss.value(eta) == np.inf

    def _recedes(self, loss: LossForm, z: Floats, ray: Floats, unit: float) -> bool:
        """Whether a ray stays in the cone, and the loss is level ahead of `z` and higher behind.

        Only a smooth part counts behind, as a piecewise-linear one reaches its infimum.
        """
        if (self.walls @ ray > RISE * np.linalg.norm(ray)).any():
            return False
        eta, move = self.block @ z, self.block @ ray
        with np.errstate(all="ignore"):
            here, ahead = loss.value(eta), loss.value(eta + move)
            rise_behind = _smooth_value(loss, eta - move) - _smooth_value(loss, eta)
        return ahead <= here + LEVEL * unit and not rise_behind <= RISE * unit


def _smooth_value(loss: LossForm, eta: Floats) -> float:
    if not isinstance(loss, Total):
        return loss.value(eta)
    return sum(part.factor * part.form.value(part.read(eta)) for part in loss.smooth)


def _smoothed(loss: LossForm, eta: Floats) -> Expansion:
    """The loss or, if it has kinks, its Moreau envelope, which recedes in the same directions."""
    return loss.at(eta) if loss.differentiable else cast(Piecewise, loss).envelope(None, eta, 1)[1]


def _flat_parts(z: Floats, at_zero: Floats, at_end: Floats) -> Iterator[Floats]:
    """The part of `z` along the axes on which the Hessian has lost nearly all of its curvature.

    The flattest axes come first, and then more of them.
    """
    if not np.isfinite(at_end).all() or is_definite(at_end - FLAT * at_zero):
        return
    curvatures, axes = np.linalg.eigh(at_zero)
    seen = curvatures > CONVERGED * curvatures[-1]
    root, axes = np.sqrt(curvatures[seen]), axes[:, seen]
    shares, directions = np.linalg.eigh((axes / root).T @ at_end @ (axes / root))
    for count in np.unique(np.searchsorted(shares, FLATNESSES)):
        flat = directions[:, :count]
        whitened = root * (z @ axes)
        projected = flat @ (flat.T @ whitened)
        yield floats((axes / root) @ projected)


def _unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1)
    return floats(matrix[lengths > 0] / lengths[lengths > 0, None])


def _triangular(matrix: Floats) -> Floats:
    """A matrix with the same singular values and right singular vectors, and no more rows."""
    return floats(np.linalg.qr(matrix, mode="r"))
