import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from survopt.forms.losses.rank_kernels import rank_prox
from survopt.forms.losses.sorting import resort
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
    rank_prox(point, step, ranks.weights, order, ranks.edges, force, *ranks.workspace())
    np.testing.assert_allclose(point - step * force, point - pushes @ shares, atol=1e-9)


@settings(max_examples=100)
@given(DATA, SEEDS)
def test_any_dual_point_projects_to_a_minorant(data, seed):
    ranks, rng = StratifiedGehan().form(data), np.random.default_rng(seed)
    for form, size in ((ranks, data.n_rows), (ranks.hinges, ranks.hinges.size)):
        line = form.project(rng.normal(size=size) * rng.choice([0.01, 10]))
        for eta in [ranks.response, *rng.normal(size=(5, data.n_rows)) * 10]:
            assert line.constant + line.slope @ eta <= definitions.gehan(data, eta) + 1e-12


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
