"""Simulated data with known coefficients."""

from numbers import Integral
from typing import NamedTuple

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError
from survopt.data.survival_data import SurvivalData

CORRELATION = 0.7
ERROR_SCALE = 2.0
CENSORED_SHARE = 0.3
N_SIGNALS = 10


class Simulation(NamedTuple):
    """Simulated data, and the true coefficients on log time."""

    data: SurvivalData
    coef: Floats


def simulate(n: int, p: int, seed: int | np.random.Generator | None = None) -> Simulation:
    """Draw from the accelerated failure time model `log T = X coef + 2 e`, with logistic `e`.

    The columns are standard normal, with correlation `0.7 ** abs(j - k)`. The first ten
    coefficients are 1 and the rest 0. Censoring times are log-normal, do not depend on `X`, and
    are scaled so that about 30% of the rows are censored.

    Args:
        n: The number of rows.
        p: The number of columns.
        seed: The same seed gives the same data.
    """
    for name, size in (("n", n), ("p", p)):
        if not isinstance(size, Integral) or size < 1:
            raise ParameterError(f"{name} must be a positive whole number, not {size!r}.")
    rng = np.random.default_rng(seed)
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
