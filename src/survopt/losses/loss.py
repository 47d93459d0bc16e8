"""What a loss is, and the sums that `+` and `*` make of losses."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal, cast

import numpy as np

from survopt.base.errors import ParameterError, UnsupportedError
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm, Ranks, Squares, total
from survopt.losses.components import (
    Description,
    DirectFormula,
    ExtraParameters,
    Fitting,
    FoldScores,
    InfluenceFunction,
    ModelResiduals,
    SurvivalCurves,
    TimeResponse,
    takes,
)
from survopt.losses.components.base import built_in as built_in
from survopt.losses.outcomes import check_outcome
from survopt.released.members.loss import ReleasedLoss, Yielding


class Loss(ReleasedLoss, ABC):
    """A convex function of the linear predictor `eta = offset + X @ coef`.

    A loss must supply only `form`, and `HingeLoss`, `SquaresLoss` and `SmoothLoss` do that for you.
    Its curves, residuals, influence function and fold scores are optional, and are separate
    objects: see `survopt.losses.components`. Losses add and scale, as in `0.7 * a + 0.3 * b`.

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

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> class IgnoresCensoring(so.losses.Loss):
        ...     def form(self, data):
        ...         offset = 0 if data.offset is None else data.offset
        ...         return so.forms.Squares(np.log(data.time) - offset, data.shares)
        >>> data = so.datasets.load_wpbc(clinical=True)
        >>> print(so.solve(so.Problem(data, IgnoresCensoring(), so.penalties.L1(0.1))).status)
        optimal
    """

    models: Literal["time", "hazard"] = "time"
    takes_strata: bool = False
    takes_entry: bool = False
    takes_intervals = cast(bool, Yielding(False))
    takes_competing = cast(bool, Yielding(False))
    convex: bool = True
    order_invariant: bool = True
    weights_are_repeats: bool = True

    __components__ = (
        Description,
        TimeResponse,
        ExtraParameters,
        Fitting,
        DirectFormula,
        SurvivalCurves,
        ModelResiduals,
        InfluenceFunction,
        FoldScores,
    )

    @abstractmethod
    def form(self, data: SurvivalData) -> LossForm:
        """The loss on these data, offset included. Every row has a positive weight."""

    def check(self, data: SurvivalData) -> None:
        """Refuse data that the loss would have to ignore or cannot use."""
        if not self.convex:
            raise UnsupportedError(
                f"{Description.of(self).label} is not convex, so no backend takes it and no fit "
                "can be certified. Write it as a FixedPointLoss, whose frozen losses are convex."
            )
        check_outcome(self, data)

    def __add__(self, other: "Loss") -> "Loss":
        if not isinstance(other, Loss):
            return NotImplemented
        return LossSum(summands(self) + summands(other))

    def __radd__(self, other: int) -> "Loss":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __mul__(self, factor: float) -> "Loss":
        if not issubclass(type(factor), Real):
            return NotImplemented
        return LossSum(tuple((float(factor) * each, part) for each, part in summands(self)))

    def __truediv__(self, divisor: float) -> "Loss":
        return self * (1 / divisor if divisor else np.inf)

    __rmul__ = __mul__
    __array_ufunc__: ClassVar[None] = None  # so that a numpy number on the left defers to us


def summands(loss: Loss) -> tuple[tuple[float, Loss], ...]:
    """The losses that a loss adds up, as pairs of a factor and a loss; `((1.0, loss),)` if it is
    not a sum."""
    return cast("tuple[tuple[float, Loss], ...]", tuple(Description.of(loss).summands))


@dataclass(frozen=True, repr=False)
class LossSum(Loss):
    """`sum_m factor_m loss_m`, as made by `+` and `*`. Its components are in `sums.py`.

    The parts share the coefficients, and each has its own intercept. A fit reports the first, and
    holds the others in `extra`, as differences from it. Curves and residuals are the first part's.

    Args:
        terms: Pairs of a positive factor and a loss.
    """

    terms: tuple[tuple[float, Loss], ...]

    def __post_init__(self) -> None:
        _check_terms(self.terms)
        parts = self.parts
        vars(self)["models"] = parts[0].models
        for name in _TRUE_OF_A_SUM_IF_OF_ALL:
            vars(self)[name] = all(getattr(part, name) for part in parts)
        vars(self)["takes_intervals"] = all(takes(part, "intervals") for part in parts)
        vars(self)["takes_competing"] = all(takes(part, "competing") for part in parts)

    def __repr__(self) -> str:
        return " + ".join(f"{c:g} * " * (c != 1) + repr(part) for c, part in self.terms)

    @property
    def parts(self) -> list[Loss]:
        """The losses, without their factors."""
        return [part for _, part in self.terms]

    def check(self, data: SurvivalData) -> None:
        for part in self.parts:
            part.check(data)

    def form(self, data: SurvivalData) -> LossForm:
        return self.combine([part.form(data) for part in self.parts])

    def combine(self, forms: Sequence[LossForm]) -> LossForm:
        """The weighted sum of one form for each part."""
        terms = [(factor, form) for (factor, _), form in zip(self.terms, forms, strict=True)]
        return total(terms) if len(terms) > 1 else _multiple(*terms[0])


_TRUE_OF_A_SUM_IF_OF_ALL = (
    "takes_strata",
    "takes_entry",
    "convex",
    "order_invariant",
    "weights_are_repeats",
)


def _check_terms(terms: Sequence[tuple[float, Loss]]) -> None:
    """Refuse losses that cannot share their coefficients."""
    first = terms[0][1]
    for factor, part in terms:
        label = Description.of(part).label
        if not 0 < factor < np.inf:
            raise ParameterError(
                f"A loss can be multiplied only by a positive number, not {factor!r}."
            )
        if part.models != first.models:
            raise ParameterError(
                f"{Description.of(first).label} models {first.models} and {label} models "
                f"{part.models}, so a coefficient means opposite things in them, and they cannot "
                "be added."
            )
        if ExtraParameters.of(part).has_scale and len(terms) > 1:
            raise ParameterError(
                f"{label} is convex in the coefficients over its own scale, not in the "
                "coefficients, so it cannot share them with another loss."
            )
    if len({part.transform for _, part in terms if hasattr(part, "transform")}) > 1:
        raise ParameterError("Losses of time and of its logarithm cannot be added.")


def _multiple(factor: float, form: LossForm) -> LossForm:
    """A multiple of one form, as a form of the same kind where that has a solver of its own."""
    if factor == 1:
        return form
    if type(form) is Squares:
        return Squares(form.response, factor * form.weights, intercept=form.intercept)
    if type(form) is Ranks:  # the weight of a pair is the product of two
        return Ranks(form.response, np.sqrt(factor) * form.weights, form.event, form.strata)
    if type(form) is Hinges:
        return Hinges(form.matrix, form.constants, factor * form.costs, intercept=form.intercept)
    return total([(factor, form)])
