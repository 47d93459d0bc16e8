"""The one check of counts and seeds. Whole floats are accepted, since R passes `1` as `1.0`."""

from numbers import Integral, Real
from typing import TypeVar, cast

import numpy as np

from survopt.base.errors import ParameterError

# These limits lie far above any useful value. They turn a slip of the keyboard into an error at
# once, where it would otherwise exhaust the memory or run for years.
MOST_ALPHAS = 100_000  # the points of a grid, each of which is a fit that is kept
MOST_RESAMPLES = 1_000_000  # folds, splits and draws, each of which is a fit or a path
MOST_ITERATIONS = 2**63 - 1  # a limit costs nothing, but a compiled loop counts in int64

Other = TypeVar("Other")


def is_whole(value: object) -> bool:
    """Whether the value is a number without a fractional part. True and False are not."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or float(value).is_integer()


def whole_number(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    """The value as an `int`, or a `ParameterError` that names the argument `what`."""
    if not is_whole(value) or (count := int(value)) < least:  # type: ignore[call-overload]
        raise ParameterError(f"{what} must be a whole number, {least} or more, not {value!r:.60}.")
    if most is not None and count > most:
        raise ParameterError(f"{what} is {count:,}, above the limit of {most:,}. Ask for fewer.")
    return int(count)


def as_index(positions: Other, what: str) -> Other:
    """One position or several, with whole floats as integers. Masks and slices are left alone."""
    if (given := np.asarray(positions)).dtype.kind != "f":
        return positions
    if not (np.isfinite(given) & (given == given.round())).all():
        raise ParameterError(f"{what} must be given as whole numbers, not {positions!r:.60}.")
    return cast(Other, given.astype(np.int64)[()])


def checked_seed(seed: Other) -> int | Other:
    """A numeric seed as an `int`. Anything else, such as None or a generator, is left to NumPy."""
    return whole_number(seed, "seed", 0) if isinstance(seed, Real | str) else seed
