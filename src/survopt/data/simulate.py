"""Simulated data with known coefficients."""

from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.counts import checked_seed, whole_number
from survopt.data.survival_data import SurvivalData

# The design that `simulate` describes.
CORRELATION = 0.7
ERROR_SCALE = 2.0
CENSORED_SHARE = 0.3
N_SIGNALS = 10


class Simulation(NamedTuple):
    """Simulated data, and the truth behind them.

    Attributes:
        data: The simulated rows.
        coef: The true coefficients, on the scale of log time.
    """

    data: SurvivalData
    coef: Floats


def simulate(n: int, p: int, seed: int | np.random.Generator | None = None) -> Simulation:
    """Draw from the accelerated failure time model `log T = X coef + 2 e`, with logistic `e`.

    The covariates are standard normal, with correlation `0.7 ** abs(j - k)`. The first ten
    coefficients are 1 and the rest 0. Censoring times are log-normal, do not depend on `X`, and
    are scaled so that about 30% of the rows are censored.

    Args:
        n: The number of rows.
        p: The number of covariates.
        seed: The same seed gives the same data.

    Returns:
        The data, and the true coefficients on the scale of log time.

    Examples:
        >>> from survopt.datasets import simulate
        >>> data, coef = simulate(200, 20, seed=0)
        >>> data.X.shape, coef[:3].round(2).tolist()
        ((200, 20), [1.0, 1.0, 1.0])
    """
    n, p = whole_number(n, "n"), whole_number(p, "p")
    rng = np.random.default_rng(checked_seed(seed))
    columns = rng.standard_normal((p, n))
    for k in range(1, p):
        columns[k] *= np.sqrt(1 - CORRELATION**2)
        columns[k] += CORRELATION * columns[k - 1]
    coef = (np.arange(p) < N_SIGNALS).astype(float)
    log_time = columns[:N_SIGNALS].sum(axis=0) + rng.logistic(scale=ERROR_SCALE, size=n)
    spread = rng.normal(scale=log_time.std(), size=n)
    shift = np.quantile(log_time - spread, 1 - CENSORED_SHARE)
    event = log_time - spread <= shift
    time = np.exp(np.where(event, log_time, spread + shift))
    return Simulation(SurvivalData(columns.T, time, event), coef)
