"""Figures marked R are from the survival package, fitted to `old` and tested on `new`:

i <- 1:300
d <- data.frame(x = sin(i), z = cos(7 * i), id = i %/% 2)
t <- ceiling(-20 * log((i * 37) %% 301 / 301) / exp(d$x * ifelse(i <= 150, 1, 0.6) - d$z / 2))
u <- (i * 11) %% 60 + 1
d$time <- pmin(t, u); d$event <- t <= u
old <- d[i <= 150, ]; new <- d[i > 150, ]
fit <- coxph(Surv(time, event) ~ x + z, old); new$lp <- predict(fit, new)
"""

import pickle

import numpy as np
import pytest

import survopt as so
from survopt import metrics
from survopt.losses import Cox, FineGray, Gehan, KSVLeastSquares, Weibull
from survopt.penalties import L1

_i = np.arange(1, 301)
_X, _u = np.c_[np.sin(_i), np.cos(7 * _i)], (_i * 11) % 60 + 1
_rate = np.exp(_X[:, 0] * np.where(_i <= 150, 1, 0.6) - _X[:, 1] / 2)
_t = np.ceil(-20 * np.log((_i * 37) % 301 / 301) / _rate)
DATA = so.SurvivalData(_X, np.minimum(_t, _u), _t <= _u)
OLD, NEW = DATA.split(_i <= 150, _i > 150)
OTHER = DATA.event & (_i % 3 == 0)
CAUSES = DATA.replace(event=DATA.event & ~OTHER, competing=OTHER).split(_i <= 150, _i > 150)


def fitted(loss, data=OLD, penalty=None):
    problem = so.Problem(data, loss, penalty)
    return so.Model(problem, so.solve(problem, tol=1e-12))


def test_a_saved_cox_model_equals_r(tmp_path):
    fitted(Cox()).save(tmp_path / "model.json")
    model = so.Model.load(tmp_path / "model.json")
    found = pickle.loads(pickle.dumps(so.evaluate(model, NEW, [5, 20])))
    # R: concordance(fit, newdata = new), and coxph(Surv(time, event) ~ lp, new)
    assert (found.concordance, found.concordance_se) == pytest.approx((0.646055699, 0.03084506))
    slope = found.intervals["calibration_slope"]
    assert slope[:2] == pytest.approx((0.530879062, 0.128708431), rel=1e-4)
    # R: survfit(Surv(time, event) ~ 1, new), and the mean of survfit(fit, new, ctype = 1)
    assert found.observed == pytest.approx([0.227282631, 0.605493522])
    assert found.expected == pytest.approx([0.242847929, 0.609747929], rel=1e-4)
    assert found.observed_over_expected == pytest.approx(found.observed / found.expected)
    rows, options = (NEW.time, NEW.event), {"times": [5, 20], "left_limit": True}
    assert found.auc == pytest.approx(metrics.auc(*rows, model.risk(NEW), **options))
    curves, flat = model.survival(NEW, [5, 20]), np.tile(1 - found.observed, (150, 1))
    assert found.brier == pytest.approx(metrics.brier_score(*rows, curves, **options))
    assert found.null_brier == pytest.approx(metrics.brier_score(*rows, flat, **options))
    frame = found.to_frame()
    assert len(frame) == 14
    assert ((frame.lower < frame.estimate) & (frame.estimate < frame.upper)).all()
    assert [group.subjects.sum() for group in found.calibration] == [150, 150]
    assert "150 subjects" in str(found)


def test_subjects_and_a_parametric_model_equal_r():
    found = so.evaluate(fitted(Cox()), NEW.replace(subject=_i[150:] // 2))  # R: cluster = id
    errors = found.concordance_se, found.intervals["calibration_slope"].se
    assert errors == pytest.approx((0.032723215, 0.129261064), rel=1e-4)
    assert found.subjects == 76
    slope = so.evaluate(fitted(Weibull()), NEW).intervals["calibration_slope"]  # R: survreg twice
    assert slope[:2] == pytest.approx((0.568126740, 0.125778932), rel=1e-4)


@pytest.mark.parametrize("loss", [Cox("breslow"), Gehan("identity"), KSVLeastSquares()], ids=repr)
def test_the_slope_on_the_training_rows_is_one(loss):
    assert so.evaluate(fitted(loss), OLD, seed=0).calibration_slope == pytest.approx(1, abs=1e-3)


def test_among_competing_causes_only_an_incidence_is_a_risk():
    old, new = CAUSES
    model = fitted(FineGray(), old)
    found = so.evaluate(model, new, 20)
    free = 1 - model.incidence(new, 20)
    options = {"competing": new.competing, "left_limit": True}
    assert found.brier == pytest.approx(
        metrics.brier_score(new.time, new.event, free, 20, **options)
    )
    with pytest.warns(so.DataWarning, match="censored"):
        specific = fitted(Cox(), old)
    with pytest.warns(so.DataWarning, match="expected risk are NaN"):
        found = so.evaluate(specific, new, 20)
    assert np.isnan([found.brier, found.expected]).all()
    assert np.isfinite([found.auc, found.observed]).all()
    other = fitted(Cox(), so.SurvivalData(old.X, old.time, old.competing))
    both = so.CauseSpecific([specific, other])
    assert so.evaluate(both, new, 20).expected == pytest.approx(found.observed, abs=0.1)


@pytest.mark.parametrize(
    ("penalty", "data", "times", "note", "lost"),
    [
        (
            None,
            NEW.take(NEW.time < 20).replace(event=NEW.time[NEW.time < 20] < 15),
            25,
            "past these rows' follow-up",
            "auc",
        ),
        (None, NEW, 0.5, "The AUC is NaN at time 0.5", "auc"),
        (L1(9), NEW, 5, "same prediction", "calibration_slope"),
        (
            None,
            so.SurvivalData.from_intervals(NEW.X, NEW.time, NEW.upper + 2),
            5,
            "intervals",
            "auc",
        ),
    ],
)
def test_nothing_is_nan_without_a_note(penalty, data, times, note, lost):
    model = fitted(Weibull(), penalty=penalty)
    with pytest.warns(so.DataWarning) as caught:
        found = so.evaluate(model, data, times)
    assert [str(warning.message) for warning in caught] == list(found.notes)
    assert note in str(found)
    assert np.isnan(getattr(found, lost)).all()
    assert np.isfinite(found.concordance)


def test_a_time_past_the_training_rows():
    with pytest.warns(so.DataWarning, match="training") as caught:
        found = so.evaluate(fitted(Cox(), OLD.take(OLD.time < 15)), NEW, [5, 20])
    assert len(caught) == len(found.notes) == 1
    assert np.isfinite(found.auc).all()


def test_out_of_fold_rows_are_ranked_within_their_fold():
    held_out = so.out_of_fold(so.Problem(DATA, Cox()), _i % 3, times="auto")
    found, rows = held_out.evaluate(), (DATA.time, DATA.event, held_out.risk)
    assert (
        found.times.tolist()
        == np.percentile(DATA.time[DATA.event], [25, 50, 75], method="inverted_cdf").tolist()
    )
    assert found.auc == pytest.approx(
        metrics.auc(*rows, found.times, strata=_i % 3, train=DATA, left_limit=True)
    )
    assert held_out.concordance_interval == pytest.approx(
        metrics.concordance_interval(*rows, strata=_i % 3)
    )


def test_bad_arguments():
    model = fitted(Cox())
    with pytest.raises(so.ParameterError, match="model must be"):
        so.evaluate(so.Problem(OLD, Cox()), NEW)
    with pytest.raises(so.ParameterError, match="data must be"):
        so.evaluate(model, NEW.X)
    with pytest.raises(so.DataError, match="negative"):
        so.evaluate(model, NEW, [-1])


def test_the_decision_curve_of_a_perfect_ranking():
    # Nobody is censored, and the risks by time 2.5 are 1 - exp(-H 2^x) with H = 1/6 + 1/4.
    data = so.SurvivalData([[1.0], [1], [0], [0]], [1, 2, 3, 4], [1, 1, 1, 1])
    result = so.evaluate(so.Model(so.Problem(data, Cox()), [np.log(2)]), data, 2.5, warn=False)
    (curve,) = result.net_benefit
    between = (curve.thresholds > 1 - np.exp(-5 / 12)) & (curve.thresholds < 1 - np.exp(-5 / 6))
    assert curve.net_benefit[between] == pytest.approx(0.5)
    assert "at thresholds from 35% to 56%" in str(result)
