"""What a fit can use of a loss besides its form."""

from typing import ClassVar

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import LossForm
from survopt.losses.components.base import Component, LossLike
from survopt.losses.components.description import Description
from survopt.losses.coordinates import Coordinates


class ExtraParameters(Component):
    """The unpenalised parameters of a loss other than its intercept. By default there are none.

    Attributes:
        names: Their names. `eta` ends with them, and a fit returns them in `fit.extra`.
        has_scale: Whether the first of them is one over a scale. `eta` is then the linear
            predictor over the scale, and the penalty acts on the coefficients over the scale.

    Examples:
        >>> from survopt.losses import Weibull
        >>> from survopt.losses.components import ExtraParameters
        >>> ExtraParameters.of(Weibull()).names
        ('1 / scale',)
    """

    names: tuple[str, ...] = ()
    has_scale: bool = False

    def start(self, data: SurvivalData) -> Floats:
        """Their values where a fit starts. The loss must be finite there."""
        values = np.zeros(len(self.names))
        values[:1] = self.has_scale  # one over a scale starts at 1
        return values

    def coordinates(self, data: SurvivalData) -> Coordinates:
        """The map between `eta` and the argument of the loss's form, which has no offset."""
        offset = 0.0 if data.offset is None else data.offset
        if not self.names and not self.has_scale:
            return Coordinates(data.n_rows, offset)
        start = floats(self.start(data))
        if start.shape != (len(self.names),) or (self.has_scale and not start[:1].sum() > 0):
            raise ParameterError(
                f"The start of the extra parameters of {Description.of(self.loss).label} must have "
                "one number for each of their names, and with has_scale a positive one first."
            )
        return Coordinates(data.n_rows, offset, start, self.has_scale)


class Fitting(Component):
    """How a loss is fitted. By default its form is minimised once, on all the rows.

    Attributes:
        iterated: Whether the fit is a fixed-point iteration, as for Buckley-James. Each step
            minimises a convex loss whose weights or responses are frozen at the last fit.

    Examples:
        >>> from survopt.losses import BuckleyJames, Gehan
        >>> from survopt.losses.components import Fitting
        >>> Fitting.of(BuckleyJames()).iterated, Fitting.of(Gehan()).iterated
        (True, False)
    """

    iterated: bool = False

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        """The form; for an iterated loss, the one that is frozen at `at = offset + X @ coef`."""
        return self.loss.form(data)

    def informative(self, data: SurvivalData) -> SurvivalData:
        """The data, with a weight of 0 on any row that tells this loss nothing."""
        return data

    def recession_loss(self) -> LossLike:
        """A convex loss with the same directions of recession, to detect infinite estimates."""
        return self.loss

    def floor_on_columns(self, data: SurvivalData, form: LossForm) -> float | None:
        """A lower bound of the loss over the predictors that `data.X` can give, or None.

        It is of use if it is above the form's own `floor`, which holds for every predictor. The
        tighter the bound, the less work a certificate takes.
        """
        return None


class DirectFormula(Component):
    """The loss by a formula that shares no code with its form. By default there is none.

    No solver sees it. `cross_check` and `check_loss` compare it with the form.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> from survopt.losses.components import DirectFormula
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, True])
        >>> DirectFormula.of(so.losses.Gehan("identity")).value(data, np.zeros(2))
        0.5
    """

    derived_from: ClassVar[tuple[str, ...]] = ("form",)

    def value(self, data: SurvivalData, eta: Floats) -> float | None:
        """The loss, or None if there is no formula."""
        return None

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        """The same for the loss that `Fitting.form_at` freezes at `at`."""
        return self.value(data, eta)

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float | None:
        """The same for the loss that `FixedPointLoss.frozen` makes of some residuals."""
        return None
