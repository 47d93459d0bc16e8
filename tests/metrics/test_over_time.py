import numpy as np
import pytest
from sksurv import metrics as peer
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import survopt as so
from survopt import metrics

from support import awkward as a

TIMES = [3, 5.5, 9]
CURVES = np.exp(-np.outer(np.exp(a.z), TIMES) / 8)
METHODS = ["ipcw", "heagerty", "heagerty-km"]


def test_auc_and_brier_equal_scikit_survival():
    # scikit-survival refuses an event where the censoring curve is 0, so the last time is left out.
    rows = a.time < 12
    y, given = Surv.from_arrays(a.event, a.time), (a.time[rows], a.event[rows])
    train = (a.time, a.event)
    assert metrics.auc(*given, a.x[rows], TIMES, train=train) == pytest.approx(
        peer.cumulative_dynamic_auc(y, y[rows], a.x[rows], TIMES)[0], abs=1e-13
    )
    assert metrics.brier_score(a.time, a.event, CURVES, TIMES) == pytest.approx(
        peer.brier_score(y, y, CURVES, TIMES)[1], abs=1e-13
    )
    assert metrics.integrated_brier_score(
        *given, CURVES[rows], TIMES, train=train
    ) == pytest.approx(peer.integrated_brier_score(y, y[rows], CURVES[rows], TIMES), abs=1e-13)


def survival_of(rows, at):
    times, curve = kaplan_meier_estimator(a.event[rows], a.time[rows])
    return np.append(1, curve)[np.searchsorted(times, at, "right")]


@pytest.mark.parametrize("method", METHODS[1:])
def test_heagerty_equals_its_definition(method):
    cuts = np.unique(a.x)[::-1]
    if method == "heagerty":
        rank = np.array([(a.x < v).mean() + (a.x == v).mean() / 2 for v in a.x])
        local = np.array([survival_of(np.abs(rank - r) < 0.2, 7) for r in rank])
        joint = np.array([(local * (a.x >= c)).mean() for c in cuts])
    else:
        joint = np.array([survival_of(a.x >= c, 7) * (a.x >= c).mean() for c in cuts])
    above = np.array([(a.x >= c).mean() for c in cuts])
    span = 0.2 if method == "heagerty" else None
    curve = metrics.roc(a.time, a.event, a.x, 7, method, span=span)
    assert curve.thresholds[1:] == pytest.approx(cuts)
    assert curve.false_positive == pytest.approx([0, *joint / joint[-1]])
    assert curve.true_positive == pytest.approx([0, *(above - joint) / (1 - joint[-1])])
    assert metrics.auc(a.time, a.event, a.x, 7, method, span=span) == pytest.approx([curve.auc])


@pytest.mark.parametrize("method", METHODS)
def test_weights_are_repeats(method):
    weights = a.weights - 1
    r = np.repeat(np.arange(40), weights)
    assert metrics.auc(a.time, a.event, a.z, TIMES, method, weights=weights) == pytest.approx(
        metrics.auc(a.time[r], a.event[r], a.z[r], TIMES, method)
    )
    assert metrics.brier_score(a.time, a.event, CURVES, TIMES, weights=weights) == pytest.approx(
        metrics.brier_score(a.time[r], a.event[r], CURVES[r], TIMES)
    )


def test_strata_pool_their_pairs():
    # Stratum 0 has one pair, in the right order; stratum 1 has two, both in the wrong order.
    found = metrics.auc([1, 9, 1, 9, 9], [1] * 5, [1, 0, 5, 6, 7], 4, strata=[0, 0, 1, 1, 1])
    assert found == pytest.approx([1 / 3])


@pytest.mark.parametrize("method", METHODS)
def test_auc_outside_the_follow_up(method):
    with pytest.warns(so.DataWarning, match="NaN at time -1, 1, 12, 99"):
        found = metrics.auc(a.time, a.event, a.z, [-1, 1, 5, 12, 99], method)
    assert np.isnan(found).tolist() == [True, True, False, True, True]
    with pytest.warns(so.DataWarning, match="NaN at time 99"):
        assert np.isnan(metrics.roc(a.time, a.event, a.z, 99, method).auc)


def test_brier_outside_the_follow_up():
    with pytest.warns(so.DataWarning, match="NaN at time 99, -1"):
        found = metrics.brier_score(a.time, a.event, np.full((40, 3), 0.5), [99, 1, -1])
    assert found == pytest.approx([np.nan, 0.25, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *y: metrics.brier_score(*y, CURVES.T, TIMES), "shape"),
        (lambda *y: metrics.brier_score(*y, a.z, 3), "probabilities"),
        (lambda *y: metrics.integrated_brier_score(*y, CURVES[:, 0], 3), "two or more"),
        (lambda *y: metrics.auc(*y, a.z, 3, "heagerty", span=0), "span must"),
        (lambda *y: metrics.auc(*y, a.z, 3, span=0.1), "span applies"),
        (lambda *y: metrics.auc(*y, a.z, 3, "km"), "no method"),
        (lambda *y: metrics.roc(*y, a.z, TIMES), "one time"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(so.DataError, match=message):
        call(a.time, a.event)
