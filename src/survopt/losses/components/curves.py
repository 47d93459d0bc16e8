"""The survival curves that go with a loss."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import RiskSets
from survopt.losses.components.base import Component, LossLike
from survopt.losses.components.fitting import ExtraParameters
from survopt.losses.curves import Breslow, Curve
from survopt.metrics.outcome import Outcome

# Two gradients count as equal if they differ by less than this share of their length. It allows for
# a formula that loses half its digits, and is far below what another model of the hazard gives.
SAME_GRADIENT = 1e-6


class SurvivalCurves(Component):
    """The survival curves of a fitted model.

    A curve follows from a model and not from a loss, so the default is cautious. A loss whose
    gradient is that of Cox's partial likelihood gets Breslow's curve, and any other gets none.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> from survopt.losses.components import SurvivalCurves
        >>> data = so.SurvivalData([[0.0], [1.0]], [1.0, 3.0], [True, True])
        >>> (curve,) = SurvivalCurves.of(so.losses.Cox()).estimate(data, np.zeros(2))
        >>> curve.survival(np.zeros(1), np.array([2.0])).round(3).tolist()
        [[0.607]]
    """

    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        """The curve of each stratum; or none, if the loss gives risk scores alone."""
        return breslow_curves(data, eta) if is_partial_likelihood(self.loss, data) else ()

    def with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        """Curves with standard errors, for an unpenalised fit on the columns `X`.

        Returns the curves, and the covariance of the parameters to pass to their `log_error`. It
        is None if the loss has no such curves.
        """
        return None


class ProportionalHazards(SurvivalCurves):
    """Breslow's curves, for any loss under which `exp(eta)` multiplies a hazard in continuous time.

    Examples:
        >>> from survopt.losses import SmoothLoss
        >>> from survopt.losses.components import ProportionalHazards, component_of
        >>> class Exponential(SmoothLoss):
        ...     models = "hazard"
        >>> _ = component_of(Exponential)(ProportionalHazards)

    References:
        Breslow (1972), discussion of Cox's paper, Journal of the Royal Statistical Society B 34.
    """

    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        return breslow_curves(data, eta)


def breslow_curves(data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
    """Breslow's estimate of the baseline hazard in each stratum."""
    outcome = Outcome.of(data)
    return tuple(Breslow.of(outcome.take(rows), eta[rows]) for rows in outcome.stratum_rows())


def is_partial_likelihood(loss: LossLike, data: SurvivalData) -> bool:
    """Whether, on these data, a loss is a positive multiple of Cox's plus a constant.

    The gradients are compared at a random predictor, under Breslow's and Efron's rules for ties.
    """
    if loss.models != "hazard" or data.time_upper is not None or ExtraParameters.of(loss).names:
        return False
    form = loss.form(data)
    if not form.differentiable or form.n_extra:
        return False
    linear = np.random.default_rng(0).standard_normal(data.n_rows)
    own = _direction(form.subgradient(linear))
    outcome = (data.time, data.event, data.weights, data.stratum_codes)
    for efron in (False, True):
        cox = RiskSets(*outcome, efron=efron, offset=data.offset, entry=data.entry)
        if np.linalg.norm(own - _direction(cox.subgradient(linear))) < SAME_GRADIENT:
            return True
    return False


def _direction(gradient: Floats) -> Floats:
    return gradient / (float(np.linalg.norm(gradient)) or 1.0)
