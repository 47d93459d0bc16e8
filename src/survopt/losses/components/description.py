"""What reports and messages say about a loss."""

from typing import Literal

from survopt.losses.components.base import Component, LossLike


class Description(Component):
    """The name of a loss, the meaning of its coefficients, and the losses that it is made of.

    A subclass may give any of these as a plain class attribute.

    Examples:
        >>> from survopt.losses import Gehan, KSVLeastSquares
        >>> from survopt.losses.components import Description
        >>> about = Description.of(0.5 * Gehan() + KSVLeastSquares())
        >>> about.label, about.ratio, about.meaning
        ('0.5 * Gehan + KSVLeastSquares', 'time ratio', 'longer survival')
    """

    @property
    def label(self) -> str:
        """What messages call the loss."""
        return type(self.loss).__name__

    @property
    def ratio(self) -> str | None:
        """What `exp(coef)` is called, or None if it is no ratio."""
        return "hazard ratio" if self.loss.models == "hazard" else None

    @property
    def meaning(self) -> str:
        """What a positive coefficient means."""
        return "a higher hazard" if self.loss.models == "hazard" else "longer survival"

    @property
    def summands(self) -> tuple[tuple[float, LossLike], ...]:
        """The losses that this one adds up, each after its factor."""
        return ((1.0, self.loss),)


def takes(loss: LossLike, outcome: Literal["intervals", "competing"]) -> bool:
    """Whether a loss declares `takes_intervals` or `takes_competing`.

    Only `True` counts, since a subclass may use either name for something else.

    Args:
        loss: The loss.
        outcome: "intervals" for interval censoring, or "competing" for competing risks.

    Returns:
        Whether the loss can be fitted to such outcomes.

    Examples:
        >>> from survopt.losses import FineGray
        >>> from survopt.losses.components import takes
        >>> takes(FineGray(), "competing"), takes(FineGray(), "intervals")
        (True, False)
    """
    return getattr(loss, f"takes_{outcome}") is True
