"""The `y` of an estimator."""

from typing import Any

import numpy as np

from survopt.base.errors import DataError, warn
from survopt.data.checks import as_event, as_upper_ends
from survopt.data.tables.roles.events import marks_censoring
from survopt.released.paths import keep_old_names

keep_old_names(__name__)

_FORMS = (
    "two columns, time then event; a structured array as scikit-survival's Surv makes; or for "
    "intervals two columns named lower and upper"
)
BESIDE = ("strata", "offset", "entry", "groups", "competing", "cluster")
"""What `y` may hold beside the outcome, so that scikit-learn splits it along with the rows."""


def read_target(y: Any, **given: Any) -> dict[str, Any]:
    """Arguments of `SurvivalData`, from `y` and from those of `BESIDE` that were given apart."""
    if y is None:
        raise DataError(
            f"The estimator requires y to be passed, but the target y is None. Give {_FORMS}."
        )
    columns = _columns(y)
    for name in BESIDE if len(columns) > 2 else ():
        if name in columns and given.get(name) is not None:
            raise DataError(f"{name} is both a column of y and an argument. Give it once.")
        given[name] = columns.pop(name, given.get(name))
    if len(columns) != 2:
        raise DataError(
            f"y must be {_FORMS}. Its other columns may be {', '.join(BESIDE)}, but beside those "
            f"it has {list(columns)}."
        )
    given["subject"] = given.pop("groups", None)
    if columns.keys() == {"lower", "upper"}:
        upper = as_upper_ends(columns["upper"], len(columns["lower"]))
        return given | {"time": columns["lower"], "event": np.isfinite(upper), "time_upper": upper}
    time, event = columns.values()
    flags = [np.asarray(column).dtype.kind == "b" for column in (time, event)]
    if getattr(getattr(y, "dtype", None), "names", None) and flags[0] == flags[1]:
        raise DataError(f"One field of y must be boolean, to mark the events, but y has {y.dtype}.")
    if flags[0] and not flags[1]:
        time, event = event, time
    # scikit-survival's own arrays have fields such as "cens" that are true for an event.
    name = next(name for name, column in columns.items() if column is event)
    if hasattr(y, "columns") and marks_censoring(name):
        warn(
            f"Column {name!r} of y is read as marking the events. If it marks the rows without "
            "one, as its name says, reverse it; if not, rename it."
        )
    return given | {"time": time, "event": as_event(event)}


def _columns(y: Any) -> dict[Any, Any]:
    if len(getattr(y, "columns", ())) >= 2:  # by column, so that each keeps its type
        return {name: y[name] for name in y.columns}
    try:
        array = np.asarray(y)
    except ValueError:
        raise DataError(f"y must be {_FORMS}, but its rows differ in length.") from None
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    if array.ndim != 2 or array.shape[1] != 2:
        raise DataError(f"y must be {_FORMS}, but its shape is {array.shape}.")
    return dict(enumerate(array.T))
