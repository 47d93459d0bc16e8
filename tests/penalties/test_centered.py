import pickle
from functools import partial

import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.forms.atoms.probe import probe
from survopt.penalties import (
    L1,
    MCP,
    AdaptiveL1,
    Bounds,
    Centered,
    Columns,
    ElasticNet,
    Fixed,
    Frailty,
    Fused,
    GroupLasso,
    Ridge,
)

from support import direct
from support.backends import LOSSES, lasso, noisy

COX, AT = direct.COX, np.array([-0.5, 0.2, -0.3, 0.0])
each_row = pytest.mark.parametrize("row", direct.CENTERED, ids=lambda row: row.__name__)


def unequal(n=25, seed=0, **more):
    data = noisy(n, 4, seed, **more)
    return data.replace(X=data.X * [1, 3, 0.5, 2] + 1)


def assert_minimum(data, name, penalty, centred, others=(), standardize=True):
    loss, written = direct.LOSSES[name]
    scale = data.X.std(axis=0) if standardize else 1
    terms = [*(partial(term, scale=scale) for term in centred), *others]
    least, _ = direct.minimum(data, written, terms, standardize)
    fit = so.solve(so.Problem(data, loss, penalty, standardize))
    assert fit.objective == pytest.approx(least, rel=1e-6)
    assert fit.problem.objective(fit.coef) == pytest.approx(least, rel=1e-6)


@each_row
def test_any_penalty_has_the_minimum_of_cvxpy(row):
    for seed, name in enumerate(("cox", "gehan", "squares")):
        penalty, written = row(np.random.default_rng(seed), 4, 0.05)
        assert_minimum(unequal(), name, penalty, [written], standardize=seed != 1)


@each_row
def test_two_centres_and_zero_add_up(row):
    rng = np.random.default_rng(3)
    first, second = direct.CENTERED[0](rng, 4, 0.02), row(rng, 4, 0.05)
    ridge, written = direct.ridge(rng, 4, 0.1)
    penalty = first[0] + second[0] + ridge
    assert_minimum(unequal(), "squares", penalty, [first[1], second[1]], [written])


@each_row
def test_a_shifted_atom_keeps_the_identities_of_an_atom(row):
    penalty, _ = row(np.random.default_rng(0), 4, 0.3)
    for atom in penalty.form(Columns(tuple("abcd"), np.array([1, 2, 0.5, 1]))).atoms:
        probe(atom)


@pytest.mark.parametrize("loss", [COX, direct.GEHAN], ids=repr)
@pytest.mark.parametrize(
    "penalty",
    [
        Centered(L1(0.03), AT),
        Centered(L1(0.03), AT) + L1(0.02) + Bounds(upper=0.1),
        Centered(Ridge(0.2), AT) + GroupLasso(0.02, [0, 0, 1, 1]),
    ],
    ids=repr,
)
def test_all_backends_agree(loss, penalty):
    check = so.cross_check(so.Problem(unequal(20), loss, penalty))
    assert check.agree, check
    assert len(check.solutions) >= (2 if "Group" in repr(penalty) else 4)  # few take cones


@pytest.mark.parametrize("kind", LOSSES)
def test_with_any_loss_the_known_model_is_an_offset(kind):
    problem = lasso(kind, n_features=4)
    data, centred = problem.data, problem.with_penalty(Centered(L1(0.03), AT))
    fit = so.solve(centred, warn=False)
    steps = so.solve(problem.replace(data=data.replace(offset=data.X @ AT)), warn=False)
    assert fit.coef == pytest.approx(AT + steps.coef, abs=1e-4)
    assert (fit.intercept, *fit.extra) == pytest.approx((steps.intercept, *steps.extra), abs=1e-4)
    assert centred.objective(fit.coef) == pytest.approx(fit.objective)
    expected = so.Model(steps.problem, steps).risk(data.X, offset=data.X @ AT)
    assert so.Model(centred, fit.coef).risk(data.X) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("loss", [COX, direct.GEHAN, losses.Weibull()], ids=repr)
@pytest.mark.parametrize(
    "inner", [L1(1), GroupLasso(1, [0, 0, 1, 1]), L1(1) + Fused(1), AdaptiveL1(1), MCP(1)], ids=repr
)
def test_alpha_max_is_where_the_fit_leaves_the_centre(loss, inner):
    problem = so.Problem(unequal(40), loss, Centered(inner, AT))
    fits = so.path(problem, n_alphas=3, min_ratio=0.5)
    assert fits.alphas[0] == so.alpha_max(problem)
    assert fits.coefs[0] == pytest.approx(AT, abs=1e-9 if inner.convex else 1)
    assert so.solve(problem.with_alpha(1.01 * fits.alphas[0])).coef.tolist() == AT.tolist()
    assert np.abs(so.solve(problem.with_alpha(0.98 * fits.alphas[0])).coef - AT).max() > 1e-6


def test_a_fixed_term_around_zero_moves_alpha_max():
    data = unequal(40)
    problem = so.Problem(data, COX, Centered(L1(1), AT) + Fixed(Ridge(0.5)))
    at_centre = so.Problem(data.replace(offset=data.X @ AT), COX).task()
    score = at_centre.tangent(np.zeros(4)).score - 0.5 * AT * problem.deviation
    assert so.alpha_max(problem) == pytest.approx(np.abs(score).max(), 1e-5)


def test_a_path_of_terms_with_two_centres():
    problem = so.Problem(unequal(40), COX, Centered(L1(1), AT) + L1(0.5))
    fits = so.path(problem, n_alphas=4)
    assert set(fits.statuses) == {"optimal"}
    assert fits.coefs[0] == pytest.approx(AT, abs=1e-5)
    assert np.abs(so.solve(problem.with_alpha(0.95 * fits.alphas[0])).coef - AT).max() > 1e-4


def test_the_pilot_is_measured_from_the_centre():
    data = unequal(60)
    fit = so.solve(so.Problem(data, COX, Centered(AdaptiveL1(0.01), AT)))
    steps = so.solve(so.Problem(data.replace(offset=data.X @ AT), COX, AdaptiveL1(0.01)))
    assert fit.coef == pytest.approx(AT + steps.coef, abs=1e-3)


def test_constant_and_removed_columns_stay_at_the_centre_and_bounds_are_exact():
    data = unequal()
    data = data.replace(X=np.column_stack([np.ones(25), data.X[:, 1:]]))
    penalty = Centered(L1(0.01, [1, np.inf, 1, 1]), AT) + Bounds({"x2": 0.0}, {"x2": 0.0})
    for loss in (COX, losses.Weibull()):
        assert so.solve(so.Problem(data, loss, penalty)).coef[:3].tolist() == [-0.5, 0.2, 0]


def test_cross_validation_keeps_a_good_model_and_leaves_a_bad_one():
    data = so.datasets.simulate(60, 4, seed=0).data
    good = so.solve(so.Problem(data, COX)).coef
    options = {"n_alphas": 8, "seed": 0, "l1_ratios": [0.5, 1]}
    bad = so.cross_validate(so.Problem(data, COX, Centered(ElasticNet(1), -good)), **options)
    assert bad.solution.coef @ good > 0
    kept = so.cross_validate(
        so.Problem(data, COX, Centered(L1(1), good)), alphas=[10, 1e-3], seed=0
    )
    assert kept.solution.coef.tolist() == good.tolist()
    assert any("known model" in note for note in kept.notes)


@pytest.mark.parametrize("loss", [COX, losses.Weibull()], ids=repr)
def test_standard_errors_are_those_of_the_steps(loss):
    data = unequal(80)
    fit = so.solve(so.Problem(data, loss, Centered(Ridge(0.1), AT)))
    steps = so.solve(so.Problem(data.replace(offset=data.X @ AT), loss, Ridge(0.1)))
    expected = so.standard_errors(steps.problem, steps)
    assert so.standard_errors(fit.problem, fit) == pytest.approx(expected, 1e-4)


def test_a_mapping_and_a_saved_model_are_matched_by_name(tmp_path):
    old = unequal(feature_names=list("abcd")).replace(feature_names=list("abcd"))
    so.Model(so.Problem(old, COX), AT).save(tmp_path / "model.json")
    new = unequal(seed=1).replace(feature_names=list("cbae"))
    for at in (so.Model.load(tmp_path / "model.json"), {"a": -0.5, "b": 0.2, "c": -0.3}):
        penalty = Centered(L1(10), at)
        assert pickle.loads(pickle.dumps(penalty)) == penalty != Centered(L1(1), at)
        assert so.solve(so.Problem(new, COX, penalty)).coef.tolist() == [-0.3, 0.2, -0.5, 0]
        with pytest.raises(so.ParameterError, match="centre of the penalty names 'c'"):
            so.Problem(new.select([1, 2, 3]), COX, penalty)


def test_a_model_that_means_something_else_is_refused():
    table, formula = so.datasets.load_wpbc(as_frame=True), "ns(tsize, df=2) + worst_area"
    old, new = (
        so.read_table(rows, event_value="R", formula=formula) for rows in (table[:99], table[99:])
    )
    model = so.Model(so.Problem(old, COX), [0.5, 0.4, 1e-3])
    with pytest.raises(so.ParameterError, match="'tsize' otherwise"):
        so.Problem(new, COX, Centered(L1(1), model))
    with pytest.warns(so.DataWarning, match="extrapolated"):
        alike = so.read_cohort(table[99:], model.schema)
    assert so.solve(so.Problem(alike, COX, Centered(L1(9), model))).coef.tolist() == [
        0.5,
        0.4,
        1e-3,
    ]
    with pytest.raises(so.ParameterError, match="opposite signs"):
        so.Problem(alike, direct.GEHAN, Centered(L1(1), model))


def test_bad_input_is_refused():
    for arguments, message in [
        ((1.0, AT), "takes a penalty"),
        ((L1(1), "model.json"), "Model.load"),
        ((L1(1), [0, np.inf]), "finite"),
        ((L1(1) + Frailty(), AT), "Add it outside"),
    ]:
        with pytest.raises(so.ParameterError, match=message):
            Centered(*arguments)
    with pytest.raises(so.ParameterError, match="at has 2 entries for 4"):
        so.Problem(unequal(), COX, Centered(L1(1), [1, 2]))
    with pytest.raises(so.UnsupportedError, match="same centre"):
        so.Problem(unequal(), losses.Weibull(), Centered(L1(1), AT) + Ridge(1))


@pytest.mark.parametrize(
    "analysis",
    [
        so.infer,
        so.bootstrap_selection,
        so.stability_selection,
        so.noise_rule,
        so.exact_path,
        partial(so.screen, keep=2),
        partial(so.cross_validate, relax=True),
        partial(so.cross_validate, by="step"),
        lambda problem: so.solve(problem).rescaled_coef,
    ],
)
def test_an_analysis_of_zeros_refuses(analysis):
    with pytest.raises(so.UnsupportedError, match="Centered"):
        analysis(so.Problem(unequal(), direct.KSV, Centered(L1(0.1), AT)))
