"""The cluster is the independent unit, and where follow-up is cut changes nothing."""

import numpy as np
import pytest

from survopt import metrics

from support import awkward as a
from support.periods import periods

FAMILY, CHANCE = np.arange(1, 41) // 3, (1 + a.z) / 2


def calibration(time, event, rows, **roles):
    found = metrics.calibration(time, event, CHANCE[rows], 7, groups=3, **roles)
    return list(found.table().values())


each_metric = pytest.mark.parametrize(
    "metric",
    [
        lambda t, e, rows, **roles: metrics.concordance_interval(t, e, a.x[rows], **roles),
        lambda t, e, rows, **roles: metrics.auc_interval(t, e, a.x[rows], [4, 7], **roles),
        lambda t, e, rows, **roles: metrics.log_rank(t, e, a.x[rows] > 0, **roles).statistic,
        calibration,
    ],
    ids=["concordance", "auc", "log-rank", "calibration"],
)


def test_the_error_with_clusters_is_rs():
    """R: concordance(Surv(time, event) ~ x, reverse = TRUE, cluster = i %/% 3)."""
    found = metrics.concordance_interval(
        a.time, a.event, a.x, subject=np.arange(40), cluster=FAMILY
    )
    assert found.se == pytest.approx(0.06943920425911, rel=1e-10)


@each_metric
def test_copies_within_a_cluster_add_nothing(metric):
    once, twice = np.arange(40), np.tile(np.arange(40), 2)
    expected = np.array(metric(a.time, a.event, once, cluster=once))
    found = np.array(metric(a.time[twice], a.event[twice], twice, cluster=twice))
    skip = slice(1, None) if metric is calibration else ...  # its first row counts the subjects
    assert found[skip] == pytest.approx(expected[skip], nan_ok=True)


@each_metric
@pytest.mark.parametrize("entry", [None, a.entry], ids=["from 0", "delayed"])
def test_splitting_follow_up_changes_nothing(metric, entry):
    start = np.zeros(40) if entry is None else entry
    rows, first, last, final = periods(start, a.time, cuts=[2, 4, 5.5, 7])
    expected = metric(a.time, a.event, np.arange(40), entry=entry, cluster=FAMILY)
    event = a.event[rows] & final
    found = metric(last, event, rows, entry=first, subject=rows, cluster=FAMILY[rows])
    assert np.array(found) == pytest.approx(np.array(expected), nan_ok=True)
