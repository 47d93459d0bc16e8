"""The `y` of an estimator."""

from typing import Any

import numpy as np

from survopt.base.arrays import Bools
from survopt.base.errors import DataError
from survopt.data.checks import as_event

_FORMS = "two columns, time then event, or a structured array as scikit-survival's Surv makes"


def split_target(y: Any) -> tuple[Any, Bools]:
    """The times, and which of them are events."""
    time, codes = _columns(y)
    return time, as_event(codes)


def _columns(y: Any) -> tuple[Any, Any]:
    if y is None:
        raise DataError(
            f"The estimator requires y to be passed, but the target y is None. Give {_FORMS}."
        )
    if len(getattr(y, "columns", ())) == 2:  # by column, so that each keeps its type
        time, event = (np.asarray(y[name]) for name in y.columns)
        return (event, time) if time.dtype.kind == "b" else (time, event)
    try:
        array = np.asarray(y)
    except ValueError:
        raise DataError(f"y must be {_FORMS}, but its rows differ in length.") from None
    if array.dtype.names and len(array.dtype.names) == 2:
        event, time = (array[name] for name in array.dtype.names)
        if (event.dtype.kind == "b") == (time.dtype.kind == "b"):
            raise DataError(
                f"One field of y must be boolean, to mark the events, but y has {array.dtype}."
            )
        return (event, time) if time.dtype.kind == "b" else (time, event)
    if array.ndim != 2 or array.shape[1] != 2:
        raise DataError(f"y must be {_FORMS}, but its shape is {array.shape}.")
    return array[:, 0], array[:, 1]
