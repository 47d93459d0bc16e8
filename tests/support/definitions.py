"""The losses written straight from their formulas, one pair or one risk set at a time."""

import numpy as np
from scipy.special import logsumexp

from survopt import losses

CONVEX = [
    losses.Gehan(),
    losses.StratifiedGehan(),
    losses.KSVLeastSquares(),
    losses.SyntheticLeastSquares(),
    losses.MeanImputedLeastSquares(),
    losses.Cox(),
    losses.Cox("breslow"),
]


def gehan(data, eta):
    e, w, strata = np.log(data.time) - _whole(data, eta), data.shares, data.stratum_codes
    pairs = np.maximum(e - e[:, None], 0) * (strata == strata[:, None])
    return (w * data.event) @ pairs @ w


def cox(data, eta, ties):
    x, w, strata, total = _whole(data, eta), data.weights, data.stratum_codes, 0.0
    entry = np.full(data.n_rows, -1) if data.entry is None else data.entry
    for stratum, time in set(zip(strata[data.event], data.time[data.event], strict=True)):
        at_risk = (strata == stratum) & (entry < time) & (data.time >= time)
        dying = at_risk & data.event & (data.time == time)
        for j in range(dying.sum()):
            kept = 1 - dying * j / dying.sum() * (ties == "efron")
            total += w[dying].mean() * logsumexp(x[at_risk], b=(w * kept)[at_risk])
        total -= w[dying] @ x[dying]
    return total / w.sum()


def _whole(data, eta):
    return eta if data.offset is None else eta + data.offset
