import numpy as np
import pytest

import survopt as so
from survopt import metrics

from support import awkward as a

CHANCE = (1 + a.z) / 2
OTHER = a.event & (np.arange(1, 41) % 4 == 0)


def test_a_case_by_hand():
    """At 0.5 the first four are treated. Their curve falls by 1/4 at time 1 and by 1/2 at time 3,
    so their risk is 5/8. That of all five is 1 - (4/5)(2/3) = 7/15."""
    given = [1, 2, 3, 4, 5], [1, 0, 1, 0, 0], [0.8, 0.6, 0.7, 0.5, 0.1]
    curve = metrics.decision_curve(*given, horizon=3, thresholds=[0, 0.5, 0.75, 0.9])
    assert curve.net_benefit == pytest.approx([7 / 15, 0.8 * (5 / 8 - 3 / 8), 0.2, 0])
    assert curve.treat_all[1] == pytest.approx(7 / 15 - 8 / 15)
    assert curve.treated == pytest.approx([1, 0.8, 0.2, 0])


def incidence(rows, event, other, entry, at):
    """Aalen and Johansen's estimate, one time after another."""
    risk, surviving = 0.0, 1.0
    for t in np.unique(a.time[rows & (a.time <= at)]):
        at_risk, now = a.weights @ (rows & (entry < t) & (t <= a.time)), rows & (a.time == t)
        risk += surviving * (a.weights @ (now & event)) / at_risk
        surviving *= 1 - a.weights @ (now & (event | other)) / at_risk
    return risk


@pytest.mark.parametrize("other", [np.zeros(40, bool), OTHER], ids=["one cause", "competing"])
def test_it_is_vickers_estimate(other):
    event, thresholds, expected = a.event & ~other, np.array([0.1, 0.3, 0.6]), []
    for t in thresholds:
        risk = incidence(t <= CHANCE, event, other, 0, 7)
        share = a.weights @ (t <= CHANCE) / a.weights.sum()
        expected.append(share * (risk - (1 - risk) * t / (1 - t)))
    found = metrics.net_benefit(
        a.time, event, CHANCE, horizon=7, thresholds=thresholds, weights=a.weights, competing=other
    )
    assert found == pytest.approx(expected)


def test_the_risk_of_the_treated_allows_for_delayed_entry():
    curve = metrics.decision_curve(
        a.time, a.event, CHANCE, 7, 0.5, weights=a.weights, entry=a.entry
    )
    risk = incidence(CHANCE >= 0.5, a.event, False, a.entry, 7)
    assert curve.net_benefit / curve.treated == pytest.approx([2 * risk - 1])


def test_what_is_refused_or_unknown():
    with pytest.raises(so.DataError, match="not a risk score"):
        metrics.net_benefit(a.time, a.event, a.x, horizon=7)
    with pytest.raises(so.ParameterError, match="below 1"):
        metrics.net_benefit(a.time, a.event, CHANCE, horizon=7, thresholds=[20])
    with pytest.warns(so.DataWarning, match="past the follow-up"):
        assert np.isnan(metrics.net_benefit([1, 2], [1, 0], [0.5, 0.5], horizon=3)).all()
