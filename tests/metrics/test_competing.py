"""The metrics under competing risks, against sums over rows and pairs."""

import numpy as np
import pytest

import survopt as so
from survopt import metrics
from survopt.metrics.horizon import Horizon
from survopt.metrics.outcome import Outcome

from support import awkward as a

OTHER = a.event & (np.arange(1, 41) % 4 == 0)
EVENT, W, T = a.event & ~OTHER, a.weights, a.time
RIGHT = np.sign(a.x[:, None] - a.x) / 2 + 0.5
OPTIONS = {"weights": W, "competing": OTHER}


def uncensored(t, before=False):
    """G(t), in which a row that ends at a time is not at risk of censoring then."""
    steps = [s for s in np.unique(T) if s < t or (s == t and not before)]
    return np.prod([W @ (s < T) / (W @ (s < T) + W @ ((s == T) & ~a.event)) for s in steps])


@pytest.mark.parametrize("method", ["harrell", "uno"])
def test_concordance_is_wolbers(method):
    G = np.array([uncensored(t, True) if method == "uno" else 1 for t in T])
    outlives = (T[:, None] < T) | ((T[:, None] == T) & ~EVENT)
    pairs = np.outer(W * EVENT * (T < 11) / G, W) * np.where(outlives, 1 / G[:, None], OTHER / G)
    found = metrics.concordance(
        T, EVENT, a.x, method, tau=11, left_limit=method == "uno", **OPTIONS
    )
    assert found == pytest.approx((pairs * RIGHT).sum() / pairs.sum())


@pytest.mark.parametrize("left_limit", [False, True])
def test_the_auc_and_the_brier_score(left_limit):
    G = np.array([uncensored(t, left_limit) if t <= 7 else uncensored(7) for t in T])
    mass, case, chance = W * (a.event | (T > 7)) / G / W.sum(), EVENT & (T <= 7), (1 + a.z) / 2
    pairs = np.outer(mass * case, mass * ~case)
    area, error = (pairs * RIGHT).sum() / pairs.sum(), mass @ (case - chance) ** 2
    options = {"left_limit": left_limit, **OPTIONS}
    assert metrics.auc(T, EVENT, a.x, 7, **options) == pytest.approx([area])
    assert metrics.roc(T, EVENT, a.x, 7, **options).auc == pytest.approx(area)
    assert metrics.brier_score(T, EVENT, 1 - chance, 7, **options) == pytest.approx([error])
    train = so.SurvivalData(a.x[:, None], T, EVENT, **OPTIONS)
    assert metrics.auc(T, EVENT, a.x, 7, train=train, **options) == pytest.approx([area])
    if left_limit:
        horizon = Horizon(Outcome.of(train), 7)
        assert (horizon.auc(a.x).value, horizon.brier(chance).value) == pytest.approx((area, error))


def test_bad_input():
    with pytest.raises(so.DataError, match="both an event and a competing one at rows 3"):
        metrics.concordance(T, a.event, a.x, competing=OTHER)
    with pytest.raises(so.ParameterError, match="no competing risks"):
        metrics.auc(T, EVENT, a.x, 7, "heagerty", competing=OTHER)
