"""An estimate with its standard error and confidence interval."""

from numbers import Real
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from survopt.base.errors import ParameterError


class Interval(NamedTuple):
    """An estimate, its standard error and its confidence limits: numbers, or arrays by time."""

    estimate: Any
    se: Any
    lower: Any
    upper: Any


def normal_quantile(level: float) -> float:
    """The number of standard errors on each side of an interval at this level."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ParameterError(f"level must be one number between 0 and 1, not {level!r:.60}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def wald(
    estimate: float, se: float, level: float, within: tuple[float, float] = (0, 1)
) -> Interval:
    """The symmetric interval, cut to the values that are possible."""
    reach = normal_quantile(level) * se
    return Interval(estimate, se, *np.clip([estimate - reach, estimate + reach], *within).tolist())


def log_log(risk: float, se: float, level: float) -> Interval:
    """The interval of a risk that is symmetric in `log(-log(1 - risk))`."""
    if not 0 < risk < 1 - 1e-12:
        return Interval(risk, se, np.nan, np.nan)
    hazard = -np.log1p(-risk)
    reach = normal_quantile(level) * se / ((1 - risk) * hazard)
    with np.errstate(over="ignore"):
        return Interval(risk, se, *(-np.expm1(-hazard * np.exp([-reach, reach]))).tolist())


def stacked(intervals: list[Interval]) -> Interval:
    """One interval of arrays."""
    return Interval(*np.array(intervals, float).reshape(-1, 4).T)
