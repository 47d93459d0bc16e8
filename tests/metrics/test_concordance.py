import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv.metrics import concordance_index_ipcw
from sksurv.util import Surv

import survopt as so
from survopt.metrics import concordance, log_rank

from support import awkward as a
from support.shared import data_file, shared_file


@pytest.mark.parametrize(
    ("options", "expected"),
    [  # R: concordance(reverse = TRUE), with timewt = "n/G2" for Uno's
        ({}, 0.4726495726496),
        ({"weights": a.weights, "strata": a.strata}, 0.4723461195361),
        ({"weights": a.weights, "strata": a.strata, "entry": a.entry}, 0.5288671023965),
        ({"method": "uno", "left_limit": True}, 0.521200741826),
        (
            {"method": "uno", "left_limit": True, "weights": a.weights, "strata": a.strata},
            0.5147085064008,
        ),
    ],
)
def test_equals_r(options, expected):
    assert concordance(a.time, a.event, a.x, **options) == pytest.approx(expected, abs=1e-11)


def test_uno_equals_scikit_survival():
    y = Surv.from_arrays(a.event, a.time)
    expected = concordance_index_ipcw(y, y[:25], a.x[:25], tau=11)[0]
    found = concordance(a.time[:25], a.event[:25], a.x[:25], "uno", tau=11, train=a.data())
    assert found == pytest.approx(expected, abs=1e-13)


@given(st.integers(0, 10**6))
def test_equals_a_count_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    time, risk, strata = rng.integers(1, 7, 40), rng.integers(0, 5, 40), rng.integers(0, 3, 40)
    event, entry = rng.random(40) < 0.7, rng.integers(0, time)
    w = rng.random(40) * (rng.random(40) < 0.9)
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    pairs = (
        np.outer(w * event, w) * outlives * (strata == strata[:, None]) * (entry < time[:, None])
    )
    expected = (pairs * (1 + np.sign(risk[:, None] - risk)) / 2).sum() / pairs.sum()
    found = concordance(time, event, risk, weights=w, strata=strata, entry=entry)
    assert found == pytest.approx(expected, abs=1e-12)


def test_concordance_and_log_rank_of_the_reference_cases():
    cases = json.loads(shared_file("reference/reference.json").read_text())
    cases = [case for case in cases if "metrics" in case]
    assert cases
    for case in cases:
        columns = [case["time"], case["event"], *case["features"]]
        table = pd.read_csv(data_file(case["data"]))[columns].dropna()
        time, event = table[case["time"]], table[case["event"]] == case["event_value"]
        expected = case["metrics"]
        risk = table[expected["risk_column"]]
        assert concordance(time, event, risk) == pytest.approx(expected["harrell_c"], abs=1e-11)
        statistic = log_rank(time, event, risk > risk.median()).statistic
        assert statistic == pytest.approx(expected["logrank_chi2_above_median"], rel=1e-9)


@pytest.mark.parametrize(
    ("time", "event", "options"),
    [
        ([1, 2], [0, 0], {}),
        ([3, 3], [1, 1], {}),
        ([1, 2], [1, 1], {"strata": ["a", "b"]}),
        ([1, 3], [1, 1], {"entry": [0, 1]}),
    ],
)
def test_no_comparable_pairs(time, event, options):
    with pytest.warns(so.DataWarning, match="no comparable pairs"):
        assert np.isnan(concordance(time, event, [1, 2], **options))


def test_an_event_beyond_the_training_follow_up():
    with pytest.warns(so.DataWarning, match="tau"):
        assert np.isnan(concordance([5, 6], [1, 1], [1, 2], "uno", train=([1, 2], [1, 0])))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"risk": [1, np.nan]}, "risk has NaN"),
        ({"time": [1, 0], "event": [5, 7]}, "times first"),
        ({"risk": [1]}, "lengths differ"),
        ({"method": "unno"}, "Did you mean 'uno'"),
        ({"method": "uno", "entry": [0, 0]}, "delayed entry"),
        ({"train": ([1], [1])}, "uno"),
        ({"method": "uno", "train": 3}, "train must be"),
        ({"weights": [0, 0]}, "Every weight"),
        ({"entry": [1, 0]}, "not before"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(so.DataError, match=message):
        concordance(**{"time": [1, 2], "event": [1, 1], "risk": [2, 1]} | changes)
