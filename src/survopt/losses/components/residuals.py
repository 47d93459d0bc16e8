"""The response of a loss, and its residuals."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import ParameterError, UnsupportedError
from survopt.data import SurvivalData
from survopt.losses.components.base import Component
from survopt.losses.components.description import Description


class TimeResponse(Component):
    """The response of a loss that regresses on time. Any other loss has none.

    Examples:
        >>> import survopt as so
        >>> from survopt.losses.components import TimeResponse
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, False])
        >>> lower, upper = TimeResponse.of(so.losses.Gehan("identity")).interval(data)
        >>> lower.tolist(), upper.tolist()
        ([1.0, 3.0], [1.0, inf])
    """

    def y(self, data: SurvivalData) -> Floats:
        """The transformed times."""
        raise ParameterError(f"{Description.of(self.loss).label} has no residuals of time.")

    def interval(self, data: SurvivalData) -> tuple[Floats, Floats]:
        """The ends between which each row's `y` is known to lie. An open end is infinite."""
        lower = self.y(data)
        return lower, np.where(data.event, lower, np.inf)


class ModelResiduals(Component):
    """The residuals that `survopt.residuals` gives. By default there are none.

    Examples:
        >>> from survopt.losses import Cox
        >>> from survopt.losses.components import ModelResiduals
        >>> ModelResiduals.of(Cox()).kinds[0]
        'martingale'
    """

    @property
    def kinds(self) -> tuple[str, ...]:
        """The names of the residuals. The first is the default."""
        return ()

    def compute(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        """The residuals of one of those kinds."""
        raise UnsupportedError(f"{Description.of(self.loss).label} has no residuals.")
