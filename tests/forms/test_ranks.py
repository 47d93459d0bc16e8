import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from survopt.forms.losses.rank_kernels import proximal_map
from survopt.forms.losses.sorting import resort
from survopt.forms.losses.two_sided import TwoSidedRanks
from survopt.losses import StratifiedGehan
from survopt.testing import survival_data

from support import definitions

DATA = survival_data(min_rows=2, max_rows=12, strata=True, wide=False)
SEEDS = st.integers(0, 10**6)


def predictor(seed, n):
    """Half the time with ties."""
    values = np.random.default_rng(seed).normal(size=n)
    return values.round() if seed % 2 else values


@settings(max_examples=150)
@given(DATA, SEEDS)
def test_the_value_is_the_sum_over_pairs(data, seed):
    ranks, eta = StratifiedGehan().form(data), predictor(seed, data.n_rows)
    expected = pytest.approx(definitions.gehan(data, eta), abs=1e-14)
    assert ranks.value(eta) == expected
    assert ranks.hinges.costs @ np.maximum(ranks.hinges.arguments(eta), 0) == expected
    assert ranks.hinges.size == ranks.hinges.matrix.shape[0]


@settings(max_examples=200)
@given(DATA, SEEDS, st.sampled_from([0.01, 0.5, 3.0, 50.0]))
def test_the_proximal_map_solves_its_dual_over_pairs(data, seed, step):
    """`z = point - step W^-1 D' (costs x shares)`, with the shares in [0, 1] that make z least."""
    ranks, point, w = StratifiedGehan().form(data), predictor(seed, data.n_rows), data.shares
    strata, columns = data.stratum_codes, [np.zeros(data.n_rows)]
    for i, j in itertools.permutations(range(data.n_rows), 2):
        if data.event[i] and strata[i] == strata[j]:
            columns.append(w[i] * w[j] * (np.eye(data.n_rows)[j] - np.eye(data.n_rows)[i]))
    pushes = step * np.column_stack(columns) / w[:, None]
    root = np.sqrt(w)
    shares = lsq_linear(pushes * root[:, None], point * root, (0, 1), "bvls", tol=1e-15).x
    force, order = np.empty(data.n_rows), ranks.order.copy()
    proximal_map(point, step, ranks.runs()._replace(order=order), force, ranks.workspace())
    np.testing.assert_allclose(point - step * force, point - pushes @ shares, atol=1e-9)


@settings(max_examples=100)
@given(DATA, SEEDS)
def test_any_dual_point_projects_to_a_minorant(data, seed):
    ranks, rng = StratifiedGehan().form(data), np.random.default_rng(seed)
    for form, size in ((ranks, data.n_rows), (ranks.hinges, ranks.hinges.size)):
        line = form.project(rng.normal(size=size) * rng.choice([0.01, 10]))
        for eta in [ranks.response, *rng.normal(size=(5, data.n_rows)) * 10]:
            assert line.constant + line.slope @ eta <= definitions.gehan(data, eta) + 1e-12


def two_sided(seed):
    """A form, and each of its pairs as a cost and the ends `j` and `i`, upper ends first."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 9)
    lower, strata = predictor(seed, n), rng.integers(0, 1 + seed % 3, n)
    upper = lower + rng.integers(0, 2, n) * (seed % 5 > 1)
    a, b = rng.choice([0, 0.1, 1, 1, 7], (2, n))
    a[0] = b[-1] = 1
    pairs = [(a[i] * b[j], j, i) for i in range(n) for j in range(n) if strata[i] == strata[j]]
    return TwoSidedRanks(lower, b, upper, a, strata), lower, upper, pairs


@settings(max_examples=100)
@given(SEEDS)
def test_two_sided_ranks_are_their_sum_over_pairs(seed):
    form, lower, upper, pairs = two_sided(seed)

    def direct(eta):
        return sum(c * max(lower[j] - eta[j] - upper[i] + eta[i], 0) for c, j, i in pairs)

    eta, rng = predictor(seed + 2, form.n_rows), np.random.default_rng(seed)
    assert form.value(eta) == pytest.approx(direct(eta), abs=1e-12)
    assert form.hinges.value(eta) == pytest.approx(direct(eta), abs=1e-12)
    line, slope = form.project(rng.normal(size=form.dual_size)), form.subgradient(eta)
    for other in eta + rng.normal(size=(6, form.n_rows)) * [[0.01], [0.1], [1], [1], [9], [9]]:
        assert line.constant + line.slope @ other <= direct(other) + 1e-10
        assert direct(eta) + slope @ (other - eta) <= direct(other) + 1e-10


@settings(max_examples=300)
@given(SEEDS, st.sampled_from([0.01, 0.1, 1.0, 30.0]))
def test_the_two_sided_envelope_solves_its_dual_over_pairs(seed, smoothing):
    ends = two_sided(seed)[0].ends
    eta, w, unit = predictor(seed + 2, ends.n_rows), ends.weights, np.eye(ends.n_rows)
    columns = [
        w[i] * w[j] * (unit[j] - unit[i]) * (ends.strata[i] == ends.strata[j])
        for i in np.flatnonzero(ends.event)
        for j in np.flatnonzero(~ends.event)
    ]
    pushes, point = np.column_stack(columns), (ends.response - eta) / (smoothing * ends.spread)
    root = np.sqrt(w)
    shares = lsq_linear(pushes / root[:, None], point * root, (0, 1), "bvls", tol=1e-15).x
    np.testing.assert_allclose(ends.envelope(None, eta, smoothing)[0], -pushes @ shares, atol=1e-7)


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_the_envelopes_hessian_is_the_derivative_of_its_slope(seed):
    form = two_sided(seed)[0]
    eta, move = np.random.default_rng(seed + 1).normal(size=(2, form.n_rows))
    here, there = (form.envelope(None, at, 0.2)[1] for at in (eta, eta + 1e-7 * move))
    change = (there.slope - here.slope) / 1e-7
    np.testing.assert_allclose(here.times(move), change, atol=1e-5)
    np.testing.assert_allclose(here.gram(np.eye(form.n_rows)) @ move, change, atol=1e-5)


@pytest.mark.parametrize("kind", ["normal", "outliers", "few values", "geometric", "rising"])
def test_sorting(kind):
    rng, n = np.random.default_rng(0), 20_000
    values = {
        "normal": rng.normal(size=n),
        "outliers": rng.standard_cauchy(n) ** 5,
        "few values": rng.integers(0, 3, n).astype(float),
        "geometric": 0.97 ** rng.permutation(n),
        "rising": np.arange(n, dtype=float),
    }[kind]
    order, edges, out = np.arange(n), np.array([0, 0, 7, 9000, n]), np.empty(n)
    resort(values, order, edges, out)
    np.testing.assert_array_equal(out, values[order])
    for start, stop in itertools.pairwise(edges):
        np.testing.assert_array_equal(out[start:stop], np.sort(values[start:stop])[::-1])
