import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares, StratifiedGehan
from survopt.penalties import L1, AdaptiveL1, ElasticNet

from support import awkward as a

DATA = so.datasets.simulate(90, 15, seed=4).data
FOLDS = np.arange(90) % 3
QUICK = {"n_alphas": 5, "min_ratio": 0.05, "folds": 3}


@pytest.mark.parametrize("loss", [Cox(), StratifiedGehan()], ids=repr)
def test_out_of_fold_predictions_are_those_of_a_refit(loss):
    data, labels = a.data("weights", "strata", "offset"), np.arange(40) % 4
    problem = so.Problem(data, loss, ElasticNet(0.002))
    found = so.out_of_fold(problem, labels, tune=False, times=[4.5, 8.5])
    train, test = problem.replace(data=data.take(labels != 1)), data.take(labels == 1)
    model = so.Model(train, so.solve(train))
    middle = np.median(np.repeat(model.risk(train.data), a.weights[labels != 1]))
    assert found.risk[labels == 1] == pytest.approx(model.risk(test) - middle)
    assert found.survival[labels == 1] == pytest.approx(model.survival(test, [4.5, 8.5]))
    assert found.fold.tolist() == labels.tolist()
    cells = 2 * labels + a.strata
    expected = so.metrics.concordance(a.time, a.event, found.risk, weights=a.weights, strata=cells)
    assert found.concordance == pytest.approx(expected)


@pytest.mark.parametrize("loss", [Gehan(), MeanImputedLeastSquares()], ids=repr)
def test_no_step_sees_the_held_out_outcomes(loss):
    changed = DATA.replace(time=np.where(FOLDS == 0, 1 / DATA.time, DATA.time))
    before, after = (
        so.out_of_fold(so.Problem(data, loss, AdaptiveL1(1)), FOLDS, 0, screen=6, tune=QUICK)
        for data in (DATA, changed)
    )
    assert np.array_equal(before.risk[FOLDS == 0], after.risk[FOLDS == 0])
    assert not np.allclose(before.risk[FOLDS == 1], after.risk[FOLDS == 1])
    assert before.concordance > 0.7


def test_the_ways_to_tune():
    problem = so.Problem(DATA, Cox(), L1(0.1))
    best, simple = (so.out_of_fold(problem, FOLDS, 0, tune=QUICK, rule=r) for r in ("min", "1se"))
    assert (simple.alphas >= best.alphas).all()
    assert (simple.alphas > best.alphas).any()
    own = so.out_of_fold(problem, FOLDS, tune=lambda p: so.solve(p.with_alpha(0.3)))
    assert own.alphas.tolist() == [0.3] * 3
    assert np.isnan(so.out_of_fold(problem.with_penalty(None), FOLDS).alphas).all()


def test_a_stratum_of_one_row_has_a_risk_but_no_curve():
    problem = so.Problem(DATA.replace(strata=np.arange(90) == 7), Cox(), L1(0.1))
    with pytest.warns(so.DataWarning, match="NaN at row 7"):
        found = so.out_of_fold(problem, 3, 0, tune=False, times=1)
    assert np.isfinite(found.risk).all()
    assert np.isnan(found.survival).sum() == 1


@pytest.mark.parametrize("cut", ["train", "test"])
def test_validation_tests_the_risk_groups_of_each_split(cut):
    problem = so.Problem(DATA, Gehan(), L1(0.05))
    found = so.validate(problem, 4, 1 / 3, seed=0, tune=False, cut=cut)
    train, test = (DATA.take(rows) for rows in found.splits[2])
    coef = so.solve(problem.replace(data=train)).coef
    middle = np.median((train if cut == "train" else test).X @ coef)
    expected = so.metrics.log_rank(test.time, test.event, test.X @ coef < middle)
    assert test.n_rows == 30
    assert (found.statistics[2], found.p_values[2]) == pytest.approx(
        (expected.statistic, expected.p_value)
    )
    again = so.validate(problem, found.splits[2:3], tune=False, cut=cut)
    assert again.statistics[0] == found.statistics[2]
    assert found.concordances.min() > 0.65


def test_an_empty_model_separates_nothing():
    found = so.validate(so.Problem(DATA, Cox(), L1(99)), 3, seed=0, tune=False)
    assert (found.share_significant(), found.concordances.tolist()) == (0, [0.5] * 3)
    assert "0.0% of 3 splits" in str(found)


def test_the_bootstrap_scatters_as_the_standard_errors_say():
    data = DATA.select(np.arange(2))
    for weights in (np.full(90, 4), np.full(90, 0.3)):
        problem = so.Problem(data.replace(weights=weights), MeanImputedLeastSquares())
        found = so.bootstrap_selection(problem, 150, seed=0)
        counted = problem if weights[0] == 4 else problem.replace(data=data)
        expected = so.standard_errors(counted, so.solve(counted))
        assert found.coefs.std(axis=0) == pytest.approx(expected, rel=0.25)


def test_the_bootstrap_selects_the_signal_most():
    found = so.bootstrap_selection(so.Problem(DATA, Cox(), L1(0.15)), 30, seed=0)
    assert found.frequencies[:10].mean() > 0.5 > 0.25 > found.frequencies[11:].mean()
    assert found.table()["selected"][0] == found.frequencies.max()


def test_a_resample_always_has_an_event():
    data = a.data().replace(event=np.arange(40) == 3)
    assert (
        so.bootstrap_selection(so.Problem(data, Gehan(), L1(1e-3)), 12, 0).coefs.any(axis=1).all()
    )


def test_fits_that_fall_short_are_counted():
    with pytest.warns(so.ConvergenceWarning, match="Of 3 fits"):
        so.bootstrap_selection(so.Problem(DATA, Gehan(), L1(0.01)), 3, 0, max_iter=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: so.out_of_fold(p, [(range(50), range(50, 90))]), "each row once"),
        (lambda p: so.out_of_fold(p, tune={"n_alpha": 3}), "Did you mean 'n_alphas'"),
        (lambda p: so.out_of_fold(p, tune="cv"), "tune must be"),
        (lambda p: so.out_of_fold(p, tune=lambda _: 0.1), "must return a Solution"),
        (lambda p: so.out_of_fold(p, tune=False, rule="1se"), "needs cross-validation"),
        (lambda p: so.out_of_fold(p, backnd="highs"), "Did you mean 'backend'"),
        (lambda p: so.validate(p, test_share=0.001), "too few"),
        (lambda p: so.bootstrap_selection(p, 0), "draws must"),
        (lambda p: so.validate(p.data), "problem must"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(so.DataError, match=message):
        call(so.Problem(DATA, Cox(), L1(0.1)))
