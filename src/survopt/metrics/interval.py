"""An estimate with its standard error and confidence interval."""

from numbers import Real
from statistics import NormalDist
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from survopt.base.errors import ParameterError
from survopt.metrics.outcome import ROUNDING

if TYPE_CHECKING:  # Python has defaults for type variables from 3.13
    import typing

    import typing_extensions

    Value = typing_extensions.TypeVar("Value", default=typing.Any)
else:
    Value = TypeVar("Value")


class Interval(NamedTuple, Generic[Value]):
    """An estimate with its confidence interval. Each field is a number, or an array by time.

    Attributes:
        estimate: The estimate.
        se: Its standard error.
        lower: The lower confidence limit.
        upper: The upper confidence limit.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> found = metrics.concordance_interval(time, event, [6, 5, 2, 4, 1, 3])
        >>> round(found.estimate, 2), round(found.se, 2)
        (0.8, 0.17)
    """

    estimate: Value
    se: Value
    lower: Value
    upper: Value


def normal_quantile(level: float) -> float:
    """The number of standard errors on each side of an interval at this level."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ParameterError(f"level must be one number between 0 and 1, not {level!r:.60}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def wald(
    estimate: float, se: float, level: float, within: tuple[float, float] = (0, 1)
) -> Interval[float]:
    """The symmetric interval, cut to the values that are possible."""
    reach = normal_quantile(level) * se
    return Interval(estimate, se, *np.clip([estimate - reach, estimate + reach], *within).tolist())


def log_log(risk: float, se: float, level: float) -> Interval[float]:
    """The interval of a risk that is symmetric in `log(-log(1 - risk))`."""
    if not 0 < risk < 1 - ROUNDING:
        return Interval(risk, se, np.nan, np.nan)
    hazard = -np.log1p(-risk)
    reach = normal_quantile(level) * se / ((1 - risk) * hazard)
    with np.errstate(over="ignore"):
        return Interval(risk, se, *(-np.expm1(-hazard * np.exp([-reach, reach]))).tolist())


def stacked(intervals: list[Interval[float]]) -> Interval:
    """One interval of arrays."""
    return Interval(*np.array(intervals, float).reshape(-1, 4).T)
