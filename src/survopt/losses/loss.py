"""What a loss is: all that a fit or an analysis can ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import ParameterError, UnsupportedError
from survopt.data import SurvivalData
from survopt.forms import LossForm, Piecewise, Squares
from survopt.losses.coordinates import Coordinates
from survopt.losses.curves import Breslow, Curve
from survopt.losses.held_out import FoldScorer, fold_scorer, measured_degree
from survopt.losses.influence import Influence, Numerical
from survopt.losses.outcomes import check_outcome
from survopt.metrics.outcome import Outcome

# What a built-in loss knows of its own form, and so cannot hand down to a class with another.
_OF_THE_FORM = (
    "value",
    "frozen_value",
    "influence",
    "weight_degree",
    "curves_with_errors",
    "floor_on_columns",
)


if TYPE_CHECKING:
    derived = property
else:

    class derived:
        """A property that gives way to an attribute or a dataclass field of the same name, which a
        user's loss may well have."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self.compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                raise AttributeError(f"{self.compute.__name__} belongs to an instance of a loss")
            return self.compute(instance)


class Loss(ABC):
    """A function of the linear predictor. Subclass the base for its form, or return any form.

    Losses add and scale: `0.7 * Gehan() + 0.3 * KSVLeastSquares()` is a loss.

    In every method `data` has positive weights, and `eta` is the linear predictor with its offset
    and intercept, followed by the extra parameters. `linear` is `X @ coef` alone.

    Attributes:
        models: "time" if a larger predictor means longer survival, "hazard" if shorter.
        takes_strata: Whether the loss uses strata. If not, data with strata are refused.
        takes_entry: The same for delayed entry.
        takes_intervals: The same for interval censoring.
        takes_competing: Whether it models the incidence among competing causes. If not, they count
            as censored, with a note.
        convex: Declares that the loss is convex in the predictor. If not, it cannot be fitted.
        order_invariant: Declares that the order of the rows does not matter.
        weights_are_repeats: Declares that a weight of 2 equals a repeated row.
        extra_names: The names of its unpenalised parameters, other than an intercept.
        has_scale: Whether the first of them is one over a scale. `eta` is then the linear
            predictor over the scale, and the penalty acts on the coefficients over the scale.
        iterated: Whether the fit is a loop over convex losses, each frozen at the last fit.
        criterion_scale: "likelihood" for minus a log likelihood over the total weight, "squares"
            for half a mean square, or None if no information criterion applies.
    """

    models: Literal["time", "hazard"] = "time"
    takes_strata: bool = False
    takes_entry: bool = False
    takes_intervals: bool = False
    takes_competing: bool = False
    convex: bool = True
    order_invariant: bool = True
    weights_are_repeats: bool = True
    extra_names: tuple[str, ...] = ()
    has_scale: bool = False
    iterated: bool = False
    criterion_scale: Literal["likelihood", "squares"] | None = None

    def __init_subclass__(cls, **more: Any) -> None:
        super().__init_subclass__(**more)
        if built_in(cls):
            return
        own = vars(cls).keys()
        reweighted = ("influence",) if own & {"response", "weights", "censoring_weights"} else ()
        for name in _OF_THE_FORM if own & {"form", "frozen"} else reweighted:
            owners = [base for base in cls.__mro__ if name in vars(base)]
            if owners and built_in(owners[0]):
                setattr(cls, name, vars(owners[-1])[name])

    @abstractmethod
    def form(self, data: SurvivalData) -> LossForm:
        """The loss on these data, offset included."""

    def value(self, data: SurvivalData, eta: Floats) -> float | None:
        """The loss by a formula that does not use `form`, or None if there is none."""
        return None

    @derived
    def label(self) -> str:
        """What messages call the loss."""
        return type(self).__name__

    @derived
    def ratio(self) -> str | None:
        """What `exp(coef)` is called, or None if it is no ratio."""
        return "hazard ratio" if self.models == "hazard" else None

    @derived
    def meaning(self) -> str:
        """What a positive coefficient means."""
        return "a higher hazard" if self.models == "hazard" else "longer survival"

    def check(self, data: SurvivalData) -> None:
        """Refuse data that the loss would have to ignore or cannot use."""
        if not self.convex:
            raise UnsupportedError(
                f"{self.label} is not convex, so no backend takes it and no fit can be certified. "
                "Write it as a FixedPointLoss, whose frozen losses are convex."
            )
        check_outcome(self, data)

    def flat_like(self) -> "Loss":
        """The loss whose form is flat without end wherever this one's estimate is not bounded."""
        return self

    def informative(self, data: SurvivalData) -> SurvivalData:
        """The data, with a weight of 0 on any row that tells this loss nothing."""
        return data

    def y(self, data: SurvivalData) -> Floats:
        """The response of a loss that regresses on time."""
        raise ParameterError(f"{self.label} has no residuals of time.")

    def extra_start(self, data: SurvivalData) -> Floats:
        """The extra parameters at which a fit starts. The loss must be finite there."""
        return floats(np.arange(len(self.extra_names)) < self.has_scale)

    def coordinates(self, data: SurvivalData) -> Coordinates:
        """How the predictor of `form(data)` gives `eta`."""
        offset = 0.0 if data.offset is None else data.offset
        if not self.extra_names and not self.has_scale:
            return Coordinates(data.n_rows, offset)
        start = floats(self.extra_start(data))
        if start.shape != (len(self.extra_names),) or (self.has_scale and not start[:1].sum() > 0):
            raise ParameterError(
                f"{self.label}.extra_start must give one number for each of extra_names, and with "
                "has_scale a positive one first."
            )
        return Coordinates(data.n_rows, offset, start, self.has_scale)

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        """The form; for an iterated loss, the one frozen at `offset + X @ coef`."""
        return self.form(data)

    def floor_on_columns(self, data: SurvivalData, form: LossForm) -> float | None:
        """A higher floor than the form's, if one holds for the predictors that `data.X` can give.
        The nearer the floor, the less work a certificate takes."""
        return None

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        """`value` of the loss frozen at `at`."""
        return self.value(data, eta)

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        """How the gradient responds to the coefficients and to each row: what errors rest on."""
        if self.extra_names:
            from survopt.losses.profiled import Profiled

            return Numerical(Profiled(self), data, linear)
        return self._differenced(data, linear)

    def _differenced(self, data: SurvivalData, linear: Floats) -> Influence:
        return Numerical(self, data, linear)

    @derived
    def residual_kinds(self) -> tuple[str, ...]:
        """What `residuals` can give. The first is the default."""
        return ()

    def residuals(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        """The residuals of one of `residual_kinds`."""
        raise UnsupportedError(f"{self.label} has no residuals.")

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        """The curve of each stratum; or none, if the loss gives risk scores alone.

        A loss that models the hazard has proportional hazards unless it says otherwise.
        """
        if self.models != "hazard":
            return ()
        outcome = Outcome.of(data)
        return tuple(Breslow.of(outcome.take(rows), eta[rows]) for rows in outcome.stratum_rows())

    def curves_with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        """For an unpenalised fit on the columns `X`: curves that have `log_error`, and the
        covariance that it takes. None if the loss has no such curves."""
        return None

    def compares_rows(self, data: SurvivalData) -> bool:
        """Whether the loss sees only differences between rows, so that one row alone has none."""
        form = self.form(data)
        return not form.intercept and not isinstance(form, Squares) and form.blocks() is not None

    def weight_degree(self, data: SurvivalData) -> int:
        """The power of the total weight by which the loss is divided: 2 for a sum over pairs."""
        if not self.compares_rows(data):
            return 1
        pairs = self.models == "time" or isinstance(self.form(data), Piecewise)
        return measured_degree(self, data) or 1 + pairs

    @derived
    def default_score(self) -> str:
        """The score of cross-validation. Risk sets within one fold are too small to go by."""
        return "difference" if self.models == "hazard" else "loss"

    def fold_scorer(
        self, data: SurvivalData, train: Ints, test: Ints, difference: bool
    ) -> FoldScorer:
        """The loss of the `test` rows; or, as a `difference`, what they add to that of `train`."""
        return fold_scorer(self, data, train, test, difference)

    @derived
    def summands(self) -> tuple[tuple[float, "Loss"], ...]:
        """The losses that this one adds up, each with its factor."""
        return ((1.0, self),)

    def __add__(self, other: "Loss") -> "Loss":
        from survopt.losses.sums import LossSum

        return (
            LossSum(self.summands + other.summands) if isinstance(other, Loss) else NotImplemented
        )

    def __radd__(self, other: int) -> "Loss":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __mul__(self, factor: float) -> "Loss":
        from survopt.losses.sums import LossSum

        if not issubclass(type(factor), Real):
            return NotImplemented
        return LossSum(tuple((float(factor) * each, part) for each, part in self.summands))

    __rmul__ = __mul__
    __array_ufunc__: ClassVar[None] = None  # so that a numpy number on the left defers to us

    def __truediv__(self, divisor: float) -> "Loss":
        return self * (1 / divisor if divisor else np.inf)


def built_in(kind: type) -> bool:
    """Whether a class is the package's own."""
    return kind.__module__.startswith("survopt.")
