"""Cutting follow-up into periods changes no measure of prediction."""

import numpy as np
import pytest

import survopt as so
from survopt.losses import AdditiveHazards, Cox, Gehan
from survopt.penalties import L1

DATA = so.datasets.simulate(80, 4, seed=1).data


def cut(data, pieces):
    """Each row as `pieces[row]` periods of equal length, in a shuffled order."""
    subject = np.repeat(np.arange(data.n_rows), pieces)
    place = np.concatenate([np.arange(count) for count in pieces])
    count, time = pieces[subject], data.time[subject]
    periods = data.take(subject).replace(
        entry=time * (place / count),
        time=time * ((place + 1) / count),
        event=data.event[subject] & (place + 1 == count),
        subject=subject,
    )
    return periods.take(np.random.default_rng(0).permutation(len(subject)))


PIECES = 1 + 3 * (DATA.X[:, 0] > 0)  # uneven, so that a median over rows would move
CENTRES = DATA.replace(cluster=np.arange(80) % 16)
each_data = pytest.mark.parametrize("data", [DATA, CENTRES], ids=["independent", "clusters"])


def assert_same(found, expected):
    assert (found.subjects, found.events, found.notes) == (80, DATA.n_events, ())
    for name, interval in expected.intervals.items():
        assert np.array(found.intervals[name]) == pytest.approx(np.array(interval), abs=1e-4), name


@each_data
@pytest.mark.parametrize("loss", [Cox(), AdditiveHazards(), Gehan()], ids=repr)
def test_evaluate(loss, data):
    model = so.Model(so.Problem(DATA, loss), [0.2, -0.1, 0.1, 0])
    assert_same(so.evaluate(model, cut(data, PIECES), seed=0), so.evaluate(model, data, seed=0))


@each_data
def test_procedures(data):
    whole, split = (so.Problem(rows, Cox()) for rows in (data, cut(data, PIECES)))
    options = {"seed": 0, "tol": 1e-11}
    assert_same(*(so.out_of_fold(p, 3, times="auto", **options).evaluate() for p in (split, whole)))
    found, expected = (so.compare({"Cox": p}, 3, **options) for p in (split, whole))
    assert found.brier == pytest.approx(expected.brier, abs=1e-4)
    for median in ("train", "test"):
        found, expected = (so.validate(p, 3, cut=median, **options) for p in (split, whole))
        assert found.statistics == pytest.approx(expected.statistics)
        assert found.concordances == pytest.approx(expected.concordances)


@pytest.mark.parametrize("score", ["concordance", "uno", "auc"])
def test_scores_of_cross_validation(score):
    options = {"alphas": [0.0], "seed": 0, "score": score, "tol": 1e-11}
    options |= {"horizon": float(np.median(DATA.time))} if score == "auc" else {}
    found, expected = (
        so.cross_validate(so.Problem(rows, Cox(), L1(1)), 3, **options)
        for rows in (cut(DATA, PIECES), DATA)
    )
    assert found.scores == pytest.approx(expected.scores)


def test_covariates_that_do_change_still_have_no_measure_at_a_time():
    periods = cut(DATA, PIECES)
    model = so.Model(so.Problem(DATA, Cox()), [0.2, -0.1, 0.1, 0])
    with pytest.warns(so.DataWarning, match="change of prediction"):
        result = so.evaluate(model, periods.replace(X=periods.X + periods.entry[:, None]))
    assert np.isnan(result.auc).all()


def test_a_table_is_sent_to_read_cohort():
    with pytest.raises(so.ParameterError, match=r"read_cohort\(table, model.schema\)"):
        so.evaluate(so.Model(so.Problem(DATA, Cox()), np.ones(4)), "second.csv")
