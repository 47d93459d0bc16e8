"""The minimiser of least norm, and what a printed fit and a cross-check say of the others."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import survopt as so
from survopt import losses, penalties
from survopt.solving import solution
from survopt.solving.selection.result import SetFinder

from support.minimisers import (
    KINDS,
    OwnLasso,
    absolute_hinges,
    awkward_data,
    gehan_hinges,
    with_copies,
)

LASSO = penalties.L1(0.02)
CASES = [
    ("wide", losses.Gehan(), LASSO),
    ("binary", losses.Gehan(), LASSO + penalties.Fused(0.005)),
    ("tied", losses.Quantile(), LASSO),
    ("wide", losses.Quantile(), LASSO + penalties.Bounds(-0.5, 0.5)),
    ("duplicated", losses.Cox(), LASSO),
    ("duplicated", losses.Weibull(), LASSO),
    ("duplicated", losses.Huber(), penalties.GroupLasso(0.02, [0, 1, 2, 3, 3, 4, 5, 3])),
    ("wide", losses.KSVLeastSquares(), penalties.SLOPE(0.02, np.append(2, np.ones(19)))),
]


def assert_same_fit(fit, other, columns=slice(None)):
    assert (fit.status, fit.canonical, other.canonical) == ("optimal", True, True)
    np.testing.assert_allclose(fit.coef, other.coef[columns], atol=1e-7)
    np.testing.assert_array_equal(fit.coef == 0, other.coef[columns] == 0)
    assert fit.intercept == pytest.approx(other.intercept, abs=1e-6)


@pytest.mark.parametrize(("kind", "loss", "penalty"), CASES, ids=lambda x: type(x).__name__)
def test_all_backends_give_one_fit(kind, loss, penalty):
    problem = so.Problem(awkward_data(kind, 0), loss, penalty)
    first = so.solve(problem, canonical=True)
    for name in so.backends.names():
        backend = so.backends.get(name)
        if not (backend.missing() or backend.refusal(problem.task())):
            assert_same_fit(so.solve(problem, name, canonical=True), first)


@pytest.mark.parametrize("loss", [losses.Gehan(), losses.Cox(), losses.Quantile()], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_and_columns_does_not_matter(loss, seed):
    rng = np.random.default_rng(seed)
    X = 1.0 * (rng.random((40, 150)) < 0.04)
    time, event = np.exp(X[:, :5].sum(axis=1) + rng.normal(size=40)), rng.random(40) < 0.7
    rows, columns = rng.permutation(40), rng.permutation(150)
    given = so.SurvivalData(X, time, event)
    mixed = so.SurvivalData(X[rows][:, columns], time[rows], event[rows])
    first, second = (
        so.solve(so.Problem(data, loss, penalties.L1(0.04)), canonical=True)
        for data in (given, mixed)
    )
    assert first.unique is False
    assert_same_fit(second, first, columns)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_no_minimiser_has_a_smaller_norm(kind, standardize):
    """`b` is the projection of zero just if `b @ (c - b) >= 0` for all minimisers `c`."""
    data = awkward_data(kind, 1)
    s = np.asarray(data.X).std(axis=0) if standardize else np.ones(data.n_features)
    fit = so.solve(so.Problem(data, losses.Gehan(), LASSO, standardize), canonical=True)
    parts = zip(gehan_hinges(data), absolute_hinges(np.diag(s), 0.02), strict=True)
    rows, constants, costs = map(np.concatenate, parts)
    assert costs @ (rows @ fit.coef + constants).clip(0) == pytest.approx(fit.objective)
    matrix = np.block([[rows, -np.eye(len(costs))], [0 * s, 400 * costs]])
    limits = np.append(-constants, 400 * fit.objective + 1e-9)
    bounds = [(None, None)] * len(s) + [(0, None)] * len(costs)
    least = linprog(np.append(s**2 * fit.coef, 0 * costs), matrix, limits, bounds=bounds).fun
    assert least == pytest.approx(np.sum((s * fit.coef) ** 2), abs=1e-6)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (losses.Cox(), None),
        (losses.Gehan(), None),
        (losses.Gehan(), LASSO),
        (losses.LogNormal(), LASSO),
        (losses.BuckleyJames(), penalties.L1(0.1)),
        (losses.Cox(), penalties.SCAD(0.25, gamma=30)),
    ],
    ids=str,
)
def test_identical_columns_share_their_effect(loss, penalty):
    problem = so.Problem(with_copies([0, 0, 0, 1]), loss, penalty)
    plain, fit = (so.solve(problem, canonical=each, warn=False) for each in (False, True))
    assert (fit.canonical, fit.status) == (True, plain.status)
    assert fit.coef[0] != 0
    assert fit.coef[:3] == pytest.approx([fit.coef[0]] * 3, abs=1e-9)
    assert fit.objective <= plain.objective + 1e-6
    assert so.certify(problem, fit.coef).gap <= 1e-8


def test_the_solvers_fit_is_kept_where_the_set_is_undecided():
    data = with_copies([0, 0, 1])
    data = so.SurvivalData(data.X * [1, 2, 1], data.time, data.event)
    problem = so.Problem(data, losses.Cox(), OwnLasso(0.05), standardize=False)
    with pytest.warns(so.DataWarning, match="own fit is kept.*states no faces"):
        fit = so.solve(problem, canonical=True)
    assert (fit.canonical, fit.status) == (False, "optimal")
    np.testing.assert_array_equal(fit.coef, so.solve(problem).coef)


COPIED = so.Problem(with_copies([0, 0, 1]), losses.Cox(), penalties.L1(0.05))


def test_a_printed_fit_marks_what_is_only_sometimes_selected():
    fit = so.solve(COPIED, canonical=True)
    lines, names = str(fit).splitlines(), COPIED.data.feature_names
    assert [line.split()[-1] for line in lines if line.startswith(names)] == [
        *("sometimes", "sometimes", "always")
    ]
    assert lines[-1] == (
        "The minimiser is not unique; this one has the least norm. "
        f"Selected only sometimes: {names[0]}, {names[1]}."
    )
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert "unique" not in str(so.solve(COPIED.with_penalty(penalties.Ridge(1))))


def test_printing_never_raises(monkeypatch):
    monkeypatch.setattr(SetFinder, "unique", lambda _: 1 / 0)
    assert "status optimal" in str(so.solve(COPIED))


@pytest.mark.parametrize("limit", ["PRINTED_ENTRIES", "PRINTED_SECONDS"])
def test_printing_does_not_take_on_much_work(monkeypatch, limit):
    monkeypatch.setattr(solution, limit, 0)
    fit = so.solve(COPIED)
    assert "unique" not in str(fit)
    so.solution_set(COPIED, fit)
    assert "not unique" in str(fit)


def test_a_plain_fit_does_not_look_for_other_minimisers(monkeypatch):
    monkeypatch.delattr(SetFinder, "working")
    assert not so.solve(COPIED).canonical


def test_a_cross_check_is_non_unique_although_the_backends_land_together():
    check = so.cross_check(COPIED, ["native", "native"])
    assert max(check.distance.values()) == 0
    assert (check.verdict, check.agree, check.strays) == ("non-unique", True, [])
    assert max(check.outside.values()) < 1e-3
    assert not check.best.canonical


def test_a_cross_check_tests_each_backends_own_coefficients():
    check = so.cross_check(COPIED, ["native", "highs"])
    fit = check.solutions["highs"]
    moved = replace(fit, coef=np.array([fit.coef[:2].sum() - 0.1, 0.1, fit.coef[2]]))
    check = replace(check, solutions={**check.solutions, "highs": moved})
    assert check.strays == ["highs"]
    assert check.outside["highs"] == pytest.approx(0.1 * COPIED.deviation[0], rel=1e-2)
    assert "outside the minimisers' ranges for highs" in str(check)
