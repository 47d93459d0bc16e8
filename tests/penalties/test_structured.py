"""Penalties that tie columns together, against objectives written straight into cvxpy."""

import pickle
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, Weibull
from survopt.penalties import (
    L1,
    SLOPE,
    Bounds,
    Fixed,
    Fused,
    GeneralizedL1,
    GraphRidge,
    GroupLasso,
    L1Ball,
    LinearConstraint,
    OverlappingGroupLasso,
    Ridge,
)

from support import direct

P = 6
each_row = pytest.mark.parametrize("row", direct.STRUCTURED, ids=lambda row: row.__name__)


def study(n=30, p=P, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    time = np.exp(X[:, :3].sum(axis=1) / 2 - X[:, -1] / 2 + rng.standard_normal(n))
    names = [f"x{k}" for k in range(p)]
    X = X * rng.uniform(0.5, 3, p) + 1
    return so.SurvivalData(X, time.round(1) + 0.1, rng.random(n) < 0.85, feature_names=names)


DATA = study()


def assert_optimal(fit, best):
    assert (fit.status, fit.backend) == ("optimal", "native")
    assert fit.objective == pytest.approx(best, rel=1e-7, abs=1e-9)  # cvxpy's own accuracy
    assert fit.lower_bound <= best + 1e-7 * abs(best) + 1e-9


@pytest.mark.parametrize("name", direct.LOSSES)
@each_row
def test_each_penalty_with_each_loss(row, name):
    (loss, written), (penalty, term) = direct.LOSSES[name], row(np.random.default_rng(1), P, 0.03)
    problem = so.Problem(DATA, loss, penalty)
    assert_optimal(so.solve(problem), direct.minimum(DATA, written, [term])[0])


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(direct.PENALTIES), min_size=2, max_size=4),
    st.sampled_from(list(direct.LOSSES)),
    st.sampled_from([(25, 5), (12, 16)]),
    st.booleans(),
    st.integers(0, 10**6),
)
@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
def test_sums_of_atoms_with_sums_of_losses(rows, name, shape, standardize, seed):
    data, rng = study(*shape, seed), np.random.default_rng(seed)
    terms = [row(rng, shape[1], rng.choice([0.01, 0.1])) for row in (direct.ridge, *rows)]
    terms = terms[name != "cox" :]  # without a ridge, Cox may have no minimum
    problem = so.Problem(
        data, direct.LOSSES[name][0], reduce(add, [t[0] for t in terms]), standardize
    )
    best = direct.minimum(data, direct.LOSSES[name][1], [t[1] for t in terms], standardize)[0]
    assume(best > 1e-6)
    assert_optimal(so.solve(problem), best)
    check = so.cross_check(problem, ["native", "highs", "cvxpy"])
    assert check.agree, check


@pytest.mark.parametrize("name", ["gehan", "cox", "gehan + squares"])
@pytest.mark.parametrize(
    "row", [r for r in direct.STRUCTURED if r not in (direct.graph_ridge, direct.constraint)]
)
def test_alpha_max_is_the_least_at_which_the_penalty_is_zero(row, name):
    loss, written = direct.LOSSES[name]

    def at(alpha):
        return row(np.random.default_rng(2), P, alpha)

    largest = so.alpha_max(so.Problem(DATA, loss, at(1.0)[0]))
    far, above, below = (
        direct.minimum(DATA, written, [at(largest * factor)[1]])[0] for factor in (3, 1.00001, 0.98)
    )
    assert above == pytest.approx(far, 1e-7)
    assert below < far * (1 - 1e-7)


def test_alpha_max_of_fused_least_squares_by_hand():
    # At the common coefficient, the multiplier of each edge is the running sum of the scores.
    data = DATA.replace(event=np.ones(30, bool))
    Z, y = (data.X - data.X.mean(0)) / data.X.std(0), np.log(data.time) - np.log(data.time).mean()
    total = Z.sum(axis=1)
    scores = Z.T @ (y - total * (total @ y) / (total @ total)) / 30
    problem = so.Problem(data, MeanImputedLeastSquares(), Fused(1))
    assert so.alpha_max(problem) == pytest.approx(np.abs(scores.cumsum()).max(), 1e-9)
    first = so.path(problem, n_alphas=3).standardized_coefs[0]
    assert first == pytest.approx(np.full(P, total @ y / (total @ total)), 1e-4)


def test_squares_and_constraints_decide_whether_alpha_max_is_finite():
    def largest(penalty):
        return so.alpha_max(so.Problem(DATA, Cox(), penalty))

    simplex = LinearConstraint(np.ones(P), 1, 1)
    assert largest(GraphRidge(1)) == largest(Fused(1) + Ridge(1)) == np.inf
    assert largest(L1(1) + simplex) == np.inf
    assert largest(L1(1) + GraphRidge(5)) == pytest.approx(largest(L1(1)), 1e-9)
    assert largest(L1(1) + Fixed(GraphRidge(5))) == pytest.approx(largest(L1(1)), 1e-6)
    assert set(so.path(so.Problem(DATA, Cox(), L1(1) + simplex), n_alphas=4).statuses) == {
        "optimal"
    }


@pytest.mark.parametrize("loss", [Gehan(), Cox(), Weibull()], ids=str)
@each_row
def test_paths_on_wide_data(row, loss):
    penalty = row(np.random.default_rng(3), 160, 1.0)[0]
    if row not in (direct.fused, direct.slope, direct.max_norm, direct.spread):
        penalty = L1(1) + penalty  # the others leave more free directions than there are rows
    fits = so.path(so.Problem(study(25, 160), loss, penalty), n_alphas=3, min_ratio=0.5)
    assert set(fits.statuses) == {"optimal"}
    assert fits.gaps.max() <= 1e-8


@pytest.mark.parametrize("loss", [Gehan(), MeanImputedLeastSquares()], ids=str)
def test_alpha_max_is_zero_where_the_free_directions_fit_every_row(loss):
    assert so.alpha_max(so.Problem(study(10, 30), loss, Fused(1, [(0, 1), (1, 2)]))) == 0


@each_row
def test_tuning_prediction_and_pickling(row, tmp_path):
    penalty = L1(1) + row(np.random.default_rng(4), P, 1.0)[0]
    assert pickle.loads(pickle.dumps(penalty)) == penalty
    problem = so.Problem(DATA, Cox(), penalty)
    tuned = so.cross_validate(problem, n_alphas=4, min_ratio=0.1, folds=3, seed=0, warn=False)
    so.Model(problem, tuned.solution).save(tmp_path / "model.json")
    assert so.Model.load(tmp_path / "model.json").risk(DATA) == pytest.approx(
        DATA.X @ tuned.solution.coef
    )


def test_zeros_and_ties_are_exact():
    edges = [(0, 1), (1, 2), (0, 2), (3, 4)]
    b = so.solve(so.Problem(DATA, Gehan(), L1(0.03) + Fused(0.2, edges))).standardized_coef
    assert b[0] != 0
    assert b[:3] == pytest.approx([b[0]] * 3, rel=1e-14)
    assert b[3] == b[4] == 0
    groups = OverlappingGroupLasso(0.15, [[0, 1, 2], [2, 3], [3, 4], [5]])
    assert (so.solve(so.Problem(DATA, Cox(), groups)).coef[3:5] == 0).all()


def test_groups_with_a_budget_are_certified():
    rng = np.random.default_rng(5)
    (groups, first), (ball, second) = direct.group(rng, P, 0.02), direct.ball(rng, P, 1)
    for loss, written in direct.LOSSES.values():
        fit = so.solve(so.Problem(DATA, loss, groups + ball))
        assert_optimal(fit, direct.minimum(DATA, written, [first, second])[0])


def test_the_log_contrast_model_of_compositions():
    # The rows sum to zero, so the constraint alone makes the coefficients unique.
    data = DATA.replace(X=DATA.X - DATA.X.mean(axis=1, keepdims=True))
    fit = so.solve(so.Problem(data, Cox("breslow"), LinearConstraint(np.ones(P), 0, 0)), tol=1e-11)
    free = so.solve(so.Problem(data.select(np.arange(P - 1)), Cox("breslow")), tol=1e-11)
    whole = np.append(free.coef, 0)
    assert fit.coef == pytest.approx(whole - whole.mean(), abs=1e-4)


def test_names_positions_frames_and_sparse_data_agree():
    def objective(penalty, data=DATA):
        return so.solve(so.Problem(data, Cox(), penalty)).objective

    rows = np.array([[1.0, -1, 0, 0, 0, 0], [0, 0, 1, 0, 0, -1]])
    expected = objective(Fused(0.05, [(0, 1), (2, 5)]))
    for same in (
        Fused(0.05, pd.DataFrame({"from": ["x1", "x2"], "to": ["x0", "x5"]})),
        GeneralizedL1(
            0.05, pd.DataFrame({"x5": [0, -1], "x0": [1, 0], "x1": [-1, 0], "x2": [0, 1]})
        ),
        GeneralizedL1(0.1, sparse.csc_array(rows / 2)),
    ):
        assert objective(same) == pytest.approx(expected, 2e-8)
    thin = DATA.replace(X=sparse.csr_array(DATA.X))
    assert objective(Fused(0.05, [(0, 1), (2, 5)]), thin) == pytest.approx(expected, 2e-8)


@pytest.mark.parametrize("loss", [Gehan(), Cox()], ids=str)
def test_conjugate_gradients_reach_the_same_fit(loss, monkeypatch):
    problem = so.Problem(study(20, 30), loss, L1(0.05) + GraphRidge(0.05))
    expected = so.solve(problem).objective
    monkeypatch.setattr("survopt.backends.native.splitting.limits.LARGEST_SIDE", 0)
    fit = so.solve(problem)
    assert (fit.method, fit.objective) == ("splitting", pytest.approx(expected, 2e-8))


@pytest.mark.parametrize("loss", [Gehan(), Cox()], ids=str)
@pytest.mark.parametrize("row", [direct.constraint, direct.graph_ridge, direct.overlapping])
def test_a_working_set_reaches_the_fits_on_all_columns(row, loss, monkeypatch):
    problem = so.Problem(study(20, 320), loss, L1(1) + row(np.random.default_rng(8), 320, 0.3)[0])
    on_some = so.path(problem, [0.2, 0.1, 0.05, 0.04])
    monkeypatch.setattr("survopt.backends.native.splitting.rounds.WIDE", 1000)
    assert on_some.objectives == pytest.approx(so.path(problem, on_some.alphas).objectives, 2e-8)


@each_row
def test_a_removed_or_constant_column_is_held_at_zero(row):
    penalty, term = row(np.random.default_rng(6), P, 0.03)
    best = direct.minimum(DATA, direct.LOSSES["gehan"][1], [term, lambda b, _: (0, [b[2] == 0])])[0]
    assert_optimal(so.solve(so.Problem(DATA, Gehan(), penalty + L1(0, {"x2": np.inf}))), best)
    constant = DATA.replace(X=np.where(np.arange(P) == 2, 7, DATA.X))
    assert_optimal(so.solve(so.Problem(constant, Gehan(), penalty)), best)


def test_a_tolerance_beyond_rounding_ends_and_limits_are_heeded():
    problem = so.Problem(study(20, 12), Gehan(), L1(0.05) + Fused(0.05, [(0, 3), (3, 5)]))
    assert so.solve(problem, tol=1e-18, warn=False).status in ("optimal", "inaccurate")
    assert so.solve(problem, max_iter=1, warn=False).status == "max_iter"
    assert so.solve(problem, time_limit=1e-9, warn=False).status == "time_limit"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Fused(1, [("x0", "x9")]), "edge .* names 'x9'. There is no covariate"),
        (lambda: Fused(1, [(0, 6)]), r"edge \(0, 6\) names position 6, but there are 6 covariates"),
        (lambda: Fused(1, [(0, -1)]), "names position -1"),
        (lambda: Fused(1, [(2, "x2")]), "joins a covariate to itself"),
        (lambda: Fused(1, [(0, 1, 2)]), "Edge 0 must be a pair"),
        (lambda: Fused(1, ("x0", "x1")), "Edge 0 must be a pair"),
        (lambda: Fused(1, []), "edges is empty"),
        (lambda: GraphRidge(1, [(0, 1)], [1, 2]), "2 entries for 1 edges"),
        (lambda: GraphRidge(1, [(0, 1)], [-1]), "edge_weights must not be negative"),
        (lambda: GeneralizedL1(1, np.ones((2, 5))), "matrix has 5 columns, but the data have 6"),
        (lambda: GeneralizedL1(1, [[0, 1, np.nan, 0, 0, 0]]), "NaN or infinity in row 0, column 2"),
        (lambda: GeneralizedL1(1, {"x0": [1], "age": [1]}), "matrix names 'age'"),
        (lambda: GeneralizedL1(1, [[1, 2], [3]]), "rows of one length"),
        (lambda: SLOPE(1, [3, 2, 2, 2.5, 1, 1]), "must not rise.* weight 3 is 2.5 after 2"),
        (lambda: SLOPE(1, [3, 2]), "2 weights for 6 covariates"),
        (lambda: SLOPE(1, {"x0": 1}), "by rank, not by covariate"),
        (lambda: SLOPE(1, np.zeros(6)), "not all zero"),
        (lambda: SLOPE(1, q=1), "q must lie between"),
        (lambda: OverlappingGroupLasso(1, [["x0", "y"]]), "groups names 'y'"),
        (lambda: OverlappingGroupLasso(1, {"a": [0, "x0"]}), "Group a lists covariate 'x0' twice"),
        (lambda: OverlappingGroupLasso(1, [[0, 1], []]), "Group 1 has no covariate"),
        (lambda: GroupLasso(1, [[0, 1, 2], [2, 3, 4, 5]]), "use OverlappingGroupLasso"),
        (lambda: LinearConstraint(np.eye(6), [0, 0], 1), "lower has 2 entries for 6 rows"),
        (lambda: LinearConstraint(np.eye(6)[:2], [0, 2], 1), "above upper in row 1"),
        (lambda: LinearConstraint(np.ones((2, 6)), [1, 2], [1, 2]), "No coefficients satisfy"),
        (lambda: LinearConstraint(np.zeros(6), 1, 1), "No coefficients satisfy"),
        (lambda: LinearConstraint(np.ones(6), 1, 1) + Bounds(upper=0), "No coefficients satisfy"),
        (lambda: LinearConstraint(np.ones(6), 9, 9) + L1Ball(1), "No coefficients satisfy"),
        (
            lambda: LinearConstraint({"x1": [1]}, 1, 1) + L1(1, {"x1": np.inf}),
            "'x1' is constant or removed",
        ),
    ],
)
def test_errors(make, message):
    with pytest.raises(so.ParameterError, match=message):
        so.Problem(DATA, Cox(), make())


@pytest.mark.parametrize("order", [1, -1])
def test_a_columns_own_entry_of_a_matrix_overrides_its_terms(order):
    table = pd.DataFrame({"time": [1, 2, 3, 4, 5], "status": 1, "x": [0.5, 2, 0, 3.5, 1]})
    columns = so.Problem(so.read_table(table, formula="poly(x, 2)"), Cox()).columns
    entries = [("poly(x, 2)[1]", [5]), ("poly(x, 2)", [1])][::order]
    form = GeneralizedL1(1, dict(entries)).form(columns)
    assert [form.value(unit) for unit in np.eye(2)] == pytest.approx([5, 1])
