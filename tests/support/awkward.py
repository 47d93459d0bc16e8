"""Forty rows with tied times, tied covariates, weights, strata, offsets and delayed entry.

Figures marked "R" in the tests of metrics and analyses are from the survival package on

    i <- 1:40
    d <- data.frame(time = (i * 7) %% 11 + 2, event = (i * 5) %% 7 > 1, x = ((i * 3) %% 8) / 4,
                    z = sin(i), w = i %% 3 + 1, s = (i %/% 3) %% 2, o = cos(i) / 3,
                    g = (i %/% 2) %% 3)
    d$entry <- (i * 13) %% d$time
"""

import numpy as np

from survopt import SurvivalData

_i = np.arange(1, 41)
time, event = (_i * 7) % 11 + 2.0, (_i * 5) % 7 > 1
x, z = ((_i * 3) % 8) / 4, np.sin(_i)
weights, strata, offset, groups = _i % 3 + 1, (_i // 3) % 2, np.cos(_i) / 3, (_i // 2) % 3
entry = (_i * 13) % time
repeated = np.repeat(np.arange(40), weights)


def data(*extras):
    """The rows with columns x and z, and any of "weights", "strata", "offset" and "entry"."""
    chosen = {name: globals()[name] for name in extras}
    return SurvivalData(np.column_stack([x, z]), time, event, feature_names=["x", "z"], **chosen)
