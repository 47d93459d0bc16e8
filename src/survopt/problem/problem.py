"""The problem that a user states, and its translation to and from a task."""

from dataclasses import dataclass, field, replace
from typing import Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, read_only
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import Task
from survopt.losses import Loss
from survopt.losses.base import (
    without_offset,
)
from survopt.losses.components import Fitting, TimeResponse
from survopt.losses.outcomes import note_other_causes
from survopt.penalties import Columns, Penalty
from survopt.problem.centered import lowering_of
from survopt.problem.lowering import Estimate as Estimate
from survopt.problem.lowering import Lowering
from survopt.problem.prepared import Prepared, named, product
from survopt.released.members.problem import ReleasedProblem


class ProblemArguments(TypedDict, total=False):
    """What `Problem.replace` can change."""

    data: SurvivalData
    loss: Loss
    penalty: Penalty | None
    standardize: bool


@dataclass(frozen=True, eq=False)
class Problem(ReleasedProblem):
    """A penalised regression to be fitted: data, a loss and a penalty.

    It states `minimise loss(offset + X b) + penalty(s * b)` over the coefficients `b`, and any
    intercept or scale that the loss has. Pass it to `solve`, `path` or `cross_validate`. A problem
    is immutable, and is checked when it is made.

    Args:
        data: The rows. Any that tell the loss nothing get a weight of 0, with a note.
        loss: One of `survopt.losses`, or a sum of them.
        penalty: One of `survopt.penalties`, a sum of them, or None (the default) for no penalty.
        standardize: If True (the default), `s` is each column's weighted standard deviation, so the
            penalty treats all columns alike. If False, `s` is 1. Coefficients are in the units of X
            either way.

    Raises:
        DataError: If there is no event, or the loss cannot take the data.
        ParameterError: If the penalty does not match the columns, or its constraints cannot be met.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True)
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.01))
        >>> fit = so.solve(problem)
        >>> problem.objective(fit.coef) < problem.objective(0 * fit.coef)
        True
        >>> bool(so.solve(problem.with_alpha(1.0)).coef.any())
        False
    """

    data: SurvivalData
    loss: Loss
    penalty: Penalty | None = None
    standardize: bool = field(default=True)

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("data", SurvivalData, "SurvivalData(X, time, event)"),
            ("loss", Loss, "Gehan()"),
            ("penalty", Penalty | None, "L1(0.1) or None"),
        ):
            if not isinstance(given := getattr(self, name), kind):
                raise ParameterError(f"{name} must be like {example}, not {given!r:.60}.")
        self.data.require_events()
        self.loss.check(self.data)
        object.__setattr__(self, "data", Fitting.of(self.loss).informative(self.data))
        note_other_causes(self.loss, self.data)
        self.lowering.check()

    def with_penalty(self, penalty: Penalty | None, *, check: bool = True) -> Self:
        """The same problem with another penalty. The two share their standardised columns.

        `check=False` skips the checks of the penalty, for one made from a penalty that passed them.
        """
        if penalty is not None and not isinstance(penalty, Penalty):
            raise ParameterError(f"penalty must be like L1(0.1) or None, not {penalty!r:.60}.")
        other = object.__new__(type(self))
        prepared, standardize = self._prepared, self.standardize
        vars(other).update(data=self.data, loss=self.loss, penalty=penalty, standardize=standardize)
        vars(other).update(_prepared=prepared, lowering=lowering_of(prepared, penalty, standardize))
        if check and penalty is not None:
            other.lowering.check()
        return other

    def with_data(self, data: SurvivalData) -> Self:
        """The same problem on some of its rows or columns. They are not checked a second time."""
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__(), data=data)
        return other

    def with_alpha(self, alpha: float) -> Self:
        """The same problem at another alpha."""
        if self.penalty is None:
            raise ParameterError("The problem has no penalty, so it has no alpha to change.")
        return self.with_penalty(self.penalty.with_alpha(alpha), check=False)

    def replace(self, **changes: Unpack[ProblemArguments]) -> Self:
        """A checked copy with some arguments changed."""
        return replace(self, **changes)

    @property
    def columns(self) -> Columns:
        """The names of the columns, and the `s` of each."""
        return self._prepared.columns

    @property
    def deviation(self) -> Floats:
        """Each column's weighted standard deviation, or 1 if it is constant."""
        return read_only(self._prepared.deviation)

    @property
    def iterated(self) -> bool:
        """Whether the fit is a loop over convex problems, each frozen at the last coefficients."""
        return self._prepared.fitting.iterated or not (self.penalty is None or self.penalty.convex)

    def objective(self, coef: ArrayLike) -> float:
        """The objective at coefficients in the units of X, with the best intercept and scale.

        It is infinite where a constraint is broken.
        """
        return self.lowering.objective(self.checked(coef))

    def task(self, at: Floats | None = None, extra: Floats | None = None) -> Task:
        """The forms that a backend solves, on the rows with positive weight.

        Args:
            at: Coefficients, in the units of X, at which to freeze a fixed-point loss or a
                non-convex penalty. Without them the task is the one that starts the loop.
            extra: The extra parameters that go with them; by default the best.
        """
        return self.lowering.task(at, extra)

    def residuals(self, coef: ArrayLike) -> Floats:
        """`y - offset - X coef` for each row, without the intercept."""
        y = without_offset(TimeResponse.of(self.loss).y(self.data), self.data)
        return y - product(self.data.X, self.checked(coef))

    def checked(self, coef: ArrayLike) -> Floats:
        """`coef` as an array of one finite number for each column."""
        try:
            array = np.array(coef, float)
        except (TypeError, ValueError):
            raise ParameterError("coef must be numbers, one for each covariate.") from None
        if array.shape != (self.data.n_features,):
            raise ParameterError(
                f"coef has shape {array.shape}, but there are {self.data.n_features} covariates."
            )
        if not np.isfinite(array).all():
            raise ParameterError(
                f"coef is NaN or infinite at {named(self.data, ~np.isfinite(array))}."
            )
        return array

    @cached
    def _prepared(self) -> Prepared:
        return Prepared(self.data, self.loss, self.standardize)

    @cached
    def lowering(self) -> Lowering:
        """The change of variables to and from the task, for code that calls a solver."""
        return lowering_of(self._prepared, self.penalty, self.standardize)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
