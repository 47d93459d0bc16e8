"""The compiled operators of sums, and the working-set tests, against cvxpy."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from survopt.forms.atoms.kernels import has_table, penalty_value, prox_table, table_of
from survopt.forms.atoms.restriction import Restriction, can_screen
from survopt.forms.atoms.table import AXIS, BEND, POINT, PROX_ROWS, RATE
from survopt.penalties import L1, SLOPE, Bounds, Columns, Fused, GraphRidge, GroupLasso, Ridge

from support import direct

P = 12
COLUMNS = Columns(tuple("abcdefghijkl"), np.ones(P))
UNEVEN = np.linspace(0, 0.9, P)[np.argsort(np.cos(np.arange(P)))]
GRAPHS = {
    "chain": [(k, k + 1) for k in range(P - 1)],
    "interleaved chains": [(k, k + 3) for k in range(P - 4)],
    "cliques": [pair for k in range(3) for pair in itertools.combinations(range(k, P, 3), 2)],
    "cycle, star, twins": [(0, 1), (1, 2), (2, 0), (3, 4), (3, 5), (3, 6), (7, 8), (7, 8), (8, 9)],
}


def joint_prox(form):
    """The proximal operator of a form with at most one split atom."""
    return form.separable.prox_plus(*form.split) if form.split else form.core_prox


def fused(edges):
    weights, (first, second) = 1 + np.cos(np.arange(len(edges))) / 2, np.transpose(edges)
    return Fused(0.2, edges, weights), lambda b: 0.2 * weights @ cp.abs(b[first] - b[second])


RANKED = np.linspace(0.7, 0.1, P - 1)
TERMS = {name: fused(edges) for name, edges in GRAPHS.items()} | {
    "SLOPE": (SLOPE(1, RANKED, unpenalized=0), lambda b: cp.dotsort(cp.abs(b[1:]), RANKED)),
    "groups": (
        GroupLasso(0.9, np.arange(P) % 4, weights=1),
        lambda b: 0.9 * sum(cp.norm(b[k::4]) for k in range(4)),
    ),
}
SEPARABLE = {
    "alone": (L1(0), lambda b: 0, lambda b: []),
    "L1": (L1(0.4), lambda b: 0.4 * cp.norm1(b), lambda b: []),
    "uneven L1": (L1(1, UNEVEN), lambda b: UNEVEN @ cp.abs(b), lambda b: []),
    "everything": (
        L1(1, UNEVEN) + Ridge(0.3) + Bounds(0, 0.5),
        lambda b: UNEVEN @ cp.abs(b) + 0.15 * cp.sum_squares(b),
        lambda b: [b >= 0, b <= 0.5],
    ),
}
each_sum = pytest.mark.parametrize(("term", "extra"), list(itertools.product(TERMS, SEPARABLE)))


def form_of(term, extra):
    return (TERMS[term][0] + SEPARABLE[extra][0]).form(COLUMNS)


def compiled(form, columns, start):
    """The compiled operator with the other columns at zero, and its Jacobian, by column."""
    order, table = table_of(form, columns, 1.0)
    out, point, jacobian = np.zeros((PROX_ROWS, len(order))), np.zeros(P), np.zeros((P, P))
    prox_table(start[order], np.zeros(len(order)), 1.0, table, table.coupled, out)
    same = out[AXIS] == out[AXIS][:, None]
    point[order] = out[POINT]
    jacobian[np.ix_(order, order)] = np.diag(out[RATE]) + same * np.outer(out[BEND], out[BEND])
    assert penalty_value(out[POINT], table) == pytest.approx(form.value(point), abs=1e-12)
    return point, jacobian


@each_sum
def test_the_compiled_operator_on_a_working_set(term, extra):
    form, rng, b = form_of(term, extra), np.random.default_rng(0), cp.Variable(P)
    assert has_table(form)
    for left_out in ([], [2, 7, 8]):
        start, columns = rng.standard_normal(P), np.delete(np.arange(P), left_out)
        objective = TERMS[term][1](b) + SEPARABLE[extra][1](b) + cp.sum_squares(b - start) / 2
        limits = SEPARABLE[extra][2](b) + [b[k] == 0 for k in left_out]
        best = direct.solved(cp.Problem(cp.Minimize(objective), limits))
        point, jacobian = compiled(form, columns, start)
        assert form.value(point) + ((point - start) ** 2).sum() / 2 == pytest.approx(best, 1e-7)
        move = rng.standard_normal(P)
        moved = compiled(form, columns, start + 1e-7 * move)[0]
        assert jacobian @ move == pytest.approx((moved - point) / 1e-7, abs=1e-5)
        part = joint_prox(Restriction(form, columns).form)
        result = part(start[columns], np.zeros(len(columns)), 1.0)
        assert result.point == pytest.approx(point[columns], abs=1e-12)
        assert result.jacobian().times(move[columns]) == pytest.approx((jacobian @ move)[columns])


@each_sum
def test_a_set_passes_exactly_if_it_holds_the_support(term, extra):
    """On the loss `|b - start|^2 / 2`, whose minimiser is the operator that is tested above."""
    form, rng = form_of(term, extra), np.random.default_rng(1)
    for _ in range(30):
        start = rng.standard_normal(P)
        best = compiled(form, np.arange(P), start)[0]
        columns = np.flatnonzero((rng.random(P) < 0.3) | ((best != 0) & (rng.random(P) < 0.9)))
        point = compiled(form, columns, start)[0]
        test = Restriction(form, columns).screen(start - point, point[columns])
        passed = np.delete(test.violation, columns).max(initial=-1) <= 1e-12
        optimal = np.allclose(point, best, 0, 1e-12)
        assert passed == optimal or (term == "groups" and optimal)  # a group is asked for whole
        if optimal and form.split:
            (atom,), (v,), own = form.split, test.multipliers, form.separable
            assert atom.dual_norm(v) <= 1 + 1e-11
            assert v @ atom.argument(point) == pytest.approx(atom.at(point), abs=1e-11)
            assert own.prox(start - atom.adjoint(v), 1.0) == pytest.approx(point, abs=1e-11)


def test_an_edge_to_a_removed_column_has_a_multiplier():
    form = (L1(0.25) + Fused(0.5)).form(COLUMNS).select(np.array([1, 3, 4]))
    # Column 1 has two such edges, so its weight is 1.25, of which they hold 0.5 each.
    result = joint_prox(form)(np.array([2.0, 0.3, 0.3]), np.zeros(3), 1.0)
    assert result.point == pytest.approx([0.75, 0, 0])
    assert result.multipliers()[:5] == pytest.approx([-0.5, 0.5, -0.2, 0, 0.2])


def test_the_multipliers_of_a_long_chain_are_the_running_sums_of_what_it_removed():
    """Each node's equation is `y_k - x_k = v_(k-1) - v_k`, for the rows `x_(k+1) - x_k`."""
    size, rng = 400, np.random.default_rng(0)
    form = Fused(3.0).form(Columns(tuple(map(str, range(size))), np.ones(size)))
    start = rng.normal(size=size) + np.repeat([0, 2, -1, 1], size // 4)
    result = joint_prox(form)(start, np.zeros(size), 1.0)
    assert 3 < len(np.unique(result.point)) < size / 10
    sign = form.split[0].map.matrix[0, 1]
    expected = -sign * np.cumsum(start - result.point)[:-1]
    assert result.multipliers() == pytest.approx(expected, abs=1e-11)


def test_other_atoms_keep_their_rows_and_their_multipliers():
    form = (L1(1) + Fused(1) + SLOPE(1) + GraphRidge(1)).form(COLUMNS)
    restriction, coef = Restriction(form, np.array([0, 1])), np.array([2.0, 1])
    assert not has_table(form)
    assert restriction.form.value(coef) == pytest.approx(form.value(np.append(coef, np.zeros(10))))
    given = [np.eye(atom.size)[1] for atom in form.split]
    test = restriction.screen(np.zeros(P), coef, restriction.narrowed(given))
    assert all(map(np.array_equal, test.multipliers, given))
    assert test.violation[2:4].tolist() == [1, -1]  # two edges pull on column 2, against its L1


def test_only_a_penalty_that_selects_has_a_working_set():
    selects = [can_screen(p.form(COLUMNS)) for p in (Fused(1), L1(1) + Fused(1), SLOPE(1))]
    assert selects == [False, True, True]
