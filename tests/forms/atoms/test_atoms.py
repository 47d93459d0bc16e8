"""Each atom against cvxpy, and its methods against each other."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, sparse

from survopt.backends.native.splitting.proximal import proximal
from survopt.forms import Budget, Groups, PenaltyForm, Separable
from survopt.forms.atoms.jacobian import by_differences
from survopt.forms.atoms.row_space import RowSpace
from survopt.forms.atoms.sorted_l1 import SortedL1
from survopt.penalties import L1, SLOPE, Columns, Fused, Ridge
from survopt.testing.atom_checks import check_methods
from survopt.testing.checklist import Checklist

from support import direct

P = 7
COLUMNS = Columns(tuple("abcdefg"), np.ones(P))


def named(rows):
    return pytest.mark.parametrize("row", rows, ids=lambda row: row.__name__)


def least(objective, constraints=()):
    return direct.solved(cp.Problem(cp.Minimize(objective), list(constraints)))


@named(direct.PENALTIES)
def test_value_and_proximal_map(row):
    rng = np.random.default_rng(3)
    (penalty, written), start, b = row(rng, P, 0.3), rng.standard_normal(P), cp.Variable(P)
    form, (term, limits) = penalty.form(COLUMNS), written(b, b)
    point = proximal(form, start, 0.7)
    best = least(term + cp.sum_squares(b - start) / 1.4, limits)
    assert form.value(point) + (point - start) @ (point - start) / 1.4 == pytest.approx(best, 1e-7)
    if penalty.level:
        assert form.value(start) == pytest.approx(least(term + 0, [*limits, b == start]), 1e-7)


@named(direct.PENALTIES)
def test_the_methods_of_each_atom_agree(row):
    form = row(np.random.default_rng(4), P, 0.3)[0].form(COLUMNS)
    for atom in form.atoms or [form.separable]:
        check_methods(checklist := Checklist(atom.description), atom)
        assert "shrink" in checklist.finish().passed


@named(direct.PENALTIES[:-2])
def test_an_epigraph_gives_the_value(row):
    rng = np.random.default_rng(5)
    form = row(rng, P, 0.3)[0].form(COLUMNS)
    for atom in form.atoms or [form.separable]:
        program, z = atom.epigraph(), atom.prox(rng.standard_normal(atom.size), 0.2)
        x = cp.Variable(len(program.cost))
        limits = [x[: atom.size] == z, *(cp.norm(x[m]) <= x[head] for head, m in program.cones)]
        for values, low, high in (
            (x, program.lower, program.upper),
            (
                program.rows @ x if program.rows.shape[0] else x,
                program.row_lower,
                program.row_upper,
            ),
        ):
            limits += [values[k] >= low[k] - 1e-12 for k in np.flatnonzero(low > -np.inf)]
            limits += [values[k] <= high[k] + 1e-12 for k in np.flatnonzero(high < np.inf)]
        cost = program.cost @ x + program.curvature @ cp.square(x) / 2
        assert least(cost, limits) == pytest.approx(atom.value(z), abs=1e-7)


@pytest.mark.parametrize("joined", [Fused(0.3), SLOPE(0.3)], ids=str)
def test_a_joint_map_is_that_of_the_sum(joined):
    form, b = (L1(0.2) + Ridge(0.5) + joined).form(COLUMNS), cp.Variable(P)
    start = np.array([2.0, 1.9, 1.95, -0.1, 0.1, -1, -1.1])
    shrink = form.split[0].joined(form.separable)
    own = cp.norm1(cp.diff(b)) * 0.3
    if isinstance(joined, SLOPE):
        own = cp.dotsort(cp.abs(b), form.split[0].weights)
    least(own + 0.2 * cp.norm1(b) + cp.sum_squares(b) / 4 + cp.sum_squares(b - start) / 2)
    shrunk, move = shrink(start, np.zeros(P), 1.0), np.cos(np.arange(P))
    assert shrunk.point == pytest.approx(b.value, abs=1e-4)
    moved = shrink(start + 1e-6 * move, np.zeros(P), 1.0).point
    assert shrunk.jacobian().times(move) == pytest.approx((moved - shrunk.point) / 1e-6, abs=1e-6)
    uneven = (Ridge(0.2, {"a": 3}) + joined).form(COLUMNS)
    assert uneven.split[0].joined(uneven.separable) is None


@named(direct.PENALTIES)
def test_restriction_rescaling_and_scaling(row):
    rng = np.random.default_rng(6)
    form, kept = row(rng, P, 0.3)[0].form(COLUMNS), np.array([0, 2, 3, 6])
    part = form.select(kept, 2)
    inner, whole = part.feasible(rng.standard_normal(6)), np.zeros(P)
    whole[kept] = inner[:4]
    assert part.value(inner) == pytest.approx(form.value(whole), 1e-10)
    assert part.free[4:].all()
    for factor in (np.full(P, 3.0), rng.uniform(0.1, 10, P)):
        assert form.rescaled(factor).value(factor * whole) == pytest.approx(form.value(whole), 1e-9)
        assert (form.rescaled(factor).value(9 * factor) == np.inf) == (
            form.value(np.full(P, 9.0)) == np.inf
        )
    assert form.scaled(2.5).value(whole) == pytest.approx(2.5 * form.value(whole), 1e-10)


def test_sorted_l1_by_hand():
    # Sizes 5, 4.5 and 1 less the weights are 2, 2.5 and 0; the first two pool at 2.25.
    atom = SortedL1(np.array([3.0, 2, 1]))
    assert atom.prox(np.array([-4.5, 1, 5]), 1.0).tolist() == [-2.25, 0, 2.25]
    assert atom.dual_norm(np.array([-4.5, 1, 5])) == pytest.approx(9.5 / 5)


def test_the_piece_of_a_fused_fit():
    form = (L1(1) + Fused(1) + Ridge(2)).form(COLUMNS)
    piece = form.piece(np.array([0, 0, 1.0, 1, 1, -2, 0]), np.zeros(P))
    runs = sorted(np.flatnonzero(column).tolist() for column in piece.basis.toarray().T)
    assert runs == [[2, 3, 4], [5]]
    assert piece.ridge.toarray() == pytest.approx(2 * np.eye(2))


ROWS = {
    "chain": np.diff(np.eye(6), axis=0),
    "cycle and a lone column": np.diff(np.eye(6)[[0, 1, 2, 3, 4, 0]], axis=0),
    "unbalanced cycle": np.array([[1.0, -1, 0], [0, 1, -1], [1, 0, 1]]),
    "weighted edges and a pin": np.array([[2.0, -1, 0, 0, 0], [0, 0, 1, -3, 0], [0, 0, 0, 5, 0]]),
    "second differences": np.diff(np.eye(6), 2, axis=0),
    "identity and a sum": np.vstack([np.eye(4)[:2], np.ones(4), np.zeros(4)]),
}


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_row_space(rows):
    space, null = RowSpace(sparse.csr_array(rows)), linalg.null_space(rows)
    assert (space.null @ space.null.T).toarray() == pytest.approx(null @ null.T, abs=1e-12)
    target = rows.T @ np.cos(np.arange(len(rows)))
    assert rows.T @ space.solve(target) == pytest.approx(target, abs=1e-12)


def test_feasible_meets_all_constraints_and_keeps_zeros():
    total = Separable.of(np.ones((1, 4)), lower=1, upper=1)
    form = PenaltyForm.of(4, lower=0, budget=Budget(np.array([1.0, 2, 2, 2]), 1.5), atoms=[total])
    assert form.least == pytest.approx([0.5, 1 / 6, 1 / 6, 1 / 6])
    assert form.feasible(np.array([0.7, 0.2, 0, 0])) == pytest.approx([0.75, 0.25, 0, 0])
    assert form.value(np.array([0.7, 0.2, 0, 0])) == np.inf


def test_the_released_fields_still_describe_a_form():
    groups, budget = Groups(np.array([0, 0, -1]), np.array([2.0])), Budget(np.ones(3), 9)
    form = PenaltyForm.of(3, l1=1, groups=groups) + PenaltyForm.of(3, budget=budget)
    assert (form.groups, form.budget, form.parts) == (groups, budget, {"l1", "groups", "budget"})
    assert form.value(np.array([3.0, 4, 1])) == 8 + 2 * 5


def test_the_jacobian_of_a_norm_with_few_ties_takes_few_calls():
    # The largest size, whose operator caps the three largest entries at their mean less a third.
    start, calls = np.append([9.0, -9.1, 9.2], np.linspace(1, 5, 57)), []

    def prox(z, step):
        calls.append(step)
        cap = ((np.sort(np.abs(z))[::-1].cumsum() - step) / np.arange(1, 61)).max()
        return z.clip(-cap, cap)

    point, expected = prox(start, 1.0), np.eye(60)
    expected[:3, :3] = np.outer([1, -1, 1], [1, -1, 1]) / 3
    jacobian = by_differences(prox, point, start - point, 1.0)
    assert np.array([jacobian.times(unit) for unit in np.eye(60)]) == pytest.approx(
        expected, abs=1e-5
    )
    assert len(calls) < 10
