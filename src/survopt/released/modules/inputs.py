"""Three readers of a user's input, which only released programs call."""

from typing import Any

from survopt.base.arrays import Floats
from survopt.data.schema import Roles
from survopt.data.strata import level_name
from survopt.data.tables.roles.events import read_causes
from survopt.data.tables.table import as_list
from survopt.data.tables.values.cells import Cells
from survopt.interfaces.estimators.target import read_target
from survopt.interfaces.terms.names import known_name


def read_events(cells: Cells, k: int, event_value: object) -> Floats:
    """1 for an event, 0 for censored and NaN for a missing cell."""
    codes = tuple(map(level_name, as_list(event_value)))
    return read_causes(cells, k, Roles("", event_value=codes))[0]


def split_target(y: Any) -> tuple[Any, Any]:
    """The times, and which of them are events."""
    target = read_target(y)
    return target["time"], target["event"]


def loss_name(name: str) -> str:
    """The known name of the loss that is meant."""
    return known_name("loss", name)
