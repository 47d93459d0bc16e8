"""`--competing-model`: saved models of the other causes, joined to the model of the event."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import survopt
from survopt.base.errors import ParameterError

if TYPE_CHECKING:
    from survopt import CauseSpecific, Model

HELP = "A Cox model of another cause. With one for each cause, risks are cumulative incidences."


def with_competing(model: "Model", paths: Sequence[str]) -> "CauseSpecific":
    """The model first, and then those in the files."""
    others = {path: survopt.Model.load(path) for path in paths}
    for path, other in others.items():
        if other.schema != model.schema:
            raise ParameterError(
                f"{path} has other covariates than the model. Fit both to one table."
            )
        if _event(other) == _event(model):
            raise ParameterError(
                f"{path} models the same event as the model. Give another cause's."
            )
    return survopt.CauseSpecific({"the model": model} | others)


def _event(model: "Model") -> object:
    roles = model.schema.outcome
    return id(model) if roles is None else (roles.event, roles.event_value)
