"""What a loss is, and the base classes of losses that are hinges, squares or fixed points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np

from survopt.base.arrays import Floats, Ints, floats
from survopt.base.errors import DataError, ParameterError, UnsupportedError, warn
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm, Piecewise, Squares
from survopt.losses.coordinates import Coordinates
from survopt.losses.curves import Breslow, Curve, Residuals
from survopt.losses.held_out import FoldScorer, fold_scorer, measured_degree
from survopt.losses.influence import Influence, Numerical
from survopt.losses.outcomes import check_outcome
from survopt.metrics.outcome import Outcome

Transform = Literal["log", "identity"]

# What a built-in loss knows of its own form, and so cannot hand down to a class with another.
_OF_THE_FORM = (
    "value",
    "frozen_value",
    "influence",
    "weight_degree",
    "curves_with_errors",
    "floor_on_columns",
)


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
        residual_kinds: What `residuals` can give. The first is the default.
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
    residual_kinds: tuple[str, ...] = ()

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

    @property
    def label(self) -> str:
        """What messages call the loss."""
        return type(self).__name__

    @property
    def ratio(self) -> str | None:
        """What `exp(coef)` is called, or None if it is no ratio."""
        return "hazard ratio" if self.models == "hazard" else None

    @property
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

    @property
    def default_score(self) -> str:
        """The score of cross-validation. Risk sets within one fold are too small to go by."""
        return "difference" if self.models == "hazard" else "loss"

    def fold_scorer(
        self, data: SurvivalData, train: Ints, test: Ints, difference: bool
    ) -> FoldScorer:
        """The loss of the `test` rows; or, as a `difference`, what they add to that of `train`."""
        return fold_scorer(self, data, train, test, difference)

    @property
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


@dataclass(frozen=True)
class TimeLoss(Loss):
    """A loss that regresses on `y`: the logarithm of time, or with "identity" time itself."""

    transform: Transform = field(default="log")

    residual_kinds = ("censored",)

    def __post_init__(self) -> None:
        if self.transform not in ("log", "identity"):
            raise ParameterError(f'transform must be "log" or "identity", not {self.transform!r}.')
        if type(self).transform != self.__dataclass_fields__["transform"].default:
            raise ParameterError(
                f"{type(self).__name__} sets transform as a class attribute, which would be "
                "ignored. Pass it as an argument, or declare it as a field of a dataclass."
            )

    @property
    def ratio(self) -> str | None:
        if self.models == "hazard":
            return super().ratio
        return "time ratio" if self.transform == "log" and type(self).y is TimeLoss.y else None

    def check(self, data: SurvivalData) -> None:
        super().check(data)
        self._refuse_zero_times(data)

    def informative(self, data: SurvivalData) -> SurvivalData:
        silent = (data.time == 0) & ~data.event & (data.weights > 0)
        if self.transform != "log" or not silent.any():
            return data
        warn(
            f"{self.label} leaves out {data.where(silent)}: a row censored at time zero tells "
            "nothing about the logarithm of its time."
        )
        return data.reweighted(data.weights * ~silent)

    def _refuse_zero_times(self, data: SurvivalData) -> None:
        if self.transform != "log" or data.time.all():
            return
        if (zero := (data.upper == 0) & (data.weights > 0)).any():
            raise DataError(
                f"time is zero at {data.where(zero)}, with an event, and {self.label} takes its "
                "logarithm. Drop those rows, add a small amount to every time, use "
                'transform="identity", or use Cox.'
            )

    def y(self, data: SurvivalData) -> Floats:
        """The transformed times."""
        if self.transform == "identity":
            return data.time
        self._refuse_zero_times(data)
        return np.log(np.where(data.time > 0, data.time, 1))

    def y_interval(self, data: SurvivalData) -> tuple[Floats, Floats]:
        """The ends between which each row's `y` is known to lie. An open end is infinite."""
        lower, upper = self.y(data), data.time_upper
        if upper is None:
            return lower, np.where(data.event, lower, np.inf)
        with np.errstate(divide="ignore"):
            upper = np.log(upper) if self.transform == "log" else upper
        left = (data.time == 0) & (data.upper > 0) & (data.event | (self.transform == "log"))
        return np.where(left, -np.inf, lower), upper

    def _differenced(self, data: SurvivalData, linear: Floats) -> Influence:
        return Numerical(self, data, linear, without_offset(self.y(data), data) - linear)

    def residuals(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        """`y` less its fitted value. Interval-censored data get a column for each end."""
        from survopt.losses.profiled import best_parameters

        fitted = linear + best_parameters(self, data, linear)[0]
        if data.time_upper is None:
            return without_offset(self.y(data), data) - fitted
        return np.column_stack([without_offset(y, data) - fitted for y in self.y_interval(data)])

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        """The Kaplan-Meier curve of the residuals in each stratum; for intervals, Turnbull's."""
        if self.models == "hazard":
            return super().survival_curves(data, eta)
        if not np.array_equal(self.y(data), TimeLoss.y(self, data)):
            return ()
        outcome, log = Outcome.of(data), self.transform == "log"
        linear = eta[: data.n_rows] / (eta[data.n_rows] if self.has_scale else 1)
        if data.time_upper is None:
            parts = outcome.stratum_rows()
            return tuple(Residuals.of(outcome.take(rows), linear[rows], log) for rows in parts)
        lower, upper = (end - linear for end in self.y_interval(data))
        return tuple(
            Residuals.of_intervals(lower[rows], upper[rows], data.weights[rows], log)
            for rows in outcome.stratum_rows()
        )


def without_offset(values: Floats, data: SurvivalData) -> Floats:
    return values if data.offset is None else values - data.offset


@dataclass(frozen=True, init=False)
class OwnFieldsFirst(TimeLoss):
    """In a subclass that is a dataclass, its own fields come first and need no default."""

    transform: Transform = field(default="log", kw_only=True)


class HingeLoss(OwnFieldsFirst):
    """The base of a piecewise-linear loss. Supply `hinges`; the offset is added for you."""

    @abstractmethod
    def hinges(self, data: SurvivalData) -> Hinges:
        """The loss as a function of the whole linear predictor."""

    def value(self, data: SurvivalData, eta: Floats) -> float:
        hinges = self.hinges(data)
        return float(hinges.costs @ np.maximum(hinges.matrix @ eta + hinges.constants, 0))

    def form(self, data: SurvivalData) -> Hinges:
        hinges = self.hinges(data)
        if not isinstance(hinges, Hinges) or hinges.n_rows != data.n_rows:
            raise ParameterError(
                f"{type(self).__name__}.hinges must give Hinges whose matrix has a column for "
                "each row of the data."
            )
        if data.offset is None:
            return hinges
        constants = hinges.arguments(data.offset)
        return Hinges(hinges.matrix, constants, hinges.costs, intercept=hinges.intercept)


class SquaresLoss(OwnFieldsFirst):
    """The base of `sum_i weights_i (response_i - eta_i - b0)^2 / 2`. Override either part."""

    criterion_scale = "squares"

    def response(self, data: SurvivalData) -> Floats:
        """The response of each row; by default `y`."""
        return self.y(data)

    def weights(self, data: SurvivalData) -> Floats:
        """The weight of each row, case weight included; by default `data.shares`."""
        return data.shares

    def value(self, data: SurvivalData, eta: Floats) -> float:
        return float(np.sum(self.weights(data) * (self.response(data) - eta) ** 2) / 2)

    def form(self, data: SurvivalData) -> Squares:
        response, weights = floats(self.response(data)), floats(self.weights(data))
        name = type(self).__name__
        if not response.shape == weights.shape == (data.n_rows,):
            raise ParameterError(f"{name} must give one response and one weight for each row.")
        if not (np.isfinite(response + weights).all() and (weights >= 0).all()):
            raise ParameterError(f"{name} gives a negative weight, NaN or infinity.")
        return Squares(without_offset(response, data), weights)


class FixedPointLoss(TimeLoss):
    """The base of an estimate that refits a convex loss, frozen at the last fit, until it settles.

    `form` gives the loss whose fit starts the loop.
    """

    iterated = True

    @abstractmethod
    def frozen(self, data: SurvivalData, residual: Floats) -> LossForm:
        """The convex loss, offset included, that the residuals `y - offset - X b` define."""

    def frozen_value(self, data: SurvivalData, residual: Floats, eta: Floats) -> float | None:
        """`value` of the frozen loss, or None if there is no formula for it."""
        return None

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        return self.frozen(data, self.y(data) - at)

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        return self.frozen_value(data, self.y(data) - at, eta)

    def _differenced(self, data: SurvivalData, linear: Floats) -> Influence:
        residual = without_offset(self.y(data), data) - linear
        return Numerical(self, data, linear, residual, self.frozen)
