"""A penalty around a known model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from survopt.base.arrays import Floats, read_only
from survopt.base.errors import ParameterError, UnsupportedError
from survopt.base.records import altered
from survopt.data import Schema
from survopt.forms import PenaltyForm
from survopt.forms.atoms.shifted import shifted
from survopt.penalties.base import Penalty, Sum, _brief
from survopt.penalties.columns import Columns, FrozenMap, PerColumn, frozen_numbers
from survopt.penalties.frailty import Frailty, frailty_of, leaves

AS_OFFSET = "Give that model's linear predictor as an offset, and use a plain penalty."
MOST_SHOWN = 8  # coefficients of a mapping that are printed


@runtime_checkable
class KnownModel(Protocol):
    """What `Centered` reads of a `Model`."""

    @property
    def coef(self) -> Floats: ...
    @property
    def feature_names(self) -> Sequence[str]: ...
    @property
    def named(self) -> bool: ...
    @property
    def models(self) -> Literal["time", "hazard"]: ...
    @property
    def schema(self) -> Schema: ...


@dataclass(frozen=True)
class Centered(Penalty):
    """A penalty on the distance from known coefficients, such as those of a published model.

        penalty(b - at)

    Here `b` and `at` are both standardised. Under a lasso, a coefficient stays exactly at its known
    value unless the new data give enough reason to move it, and `alpha_max` is where the first one
    leaves. The alpha is that of `penalty`. Terms that are added outside stay centred at zero.

    Args:
        penalty: Any penalty, or a sum of them.
        at: The known coefficients, in the units of X: an array, a mapping from column name, or a
            `Model`. Columns that a mapping or a model does not name are centred at zero.

    References:
        Li, Cai and Li (2022), Transfer learning for high-dimensional linear regression: prediction,
        estimation and minimax optimality, Journal of the Royal Statistical Society B 84(1).

    Examples:
        The data agree with the first two known coefficients, and overrule the third:

        >>> import survopt as so
        >>> from survopt.penalties import L1, Centered
        >>> data = so.datasets.simulate(100, 3, seed=0).data
        >>> penalty = Centered(L1(0.1), at=[-0.3, -0.3, 0.5])
        >>> so.solve(so.Problem(data, so.losses.Cox(), penalty)).coef.round(2).tolist()
        [-0.3, -0.3, -0.33]
    """

    penalty: Penalty
    at: PerColumn | KnownModel
    _pilot: Floats | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.penalty, Penalty):
            raise ParameterError(f"Centered takes a penalty like L1(1), not {self.penalty!r:.60}.")
        if frailty_of(self.penalty):
            raise ParameterError(
                "A frailty is always centred at zero. Add it outside: Centered(L1(1), at) + "
                "Frailty()."
            )
        vars(self)["convex"] = self.penalty.convex
        vars(self)["at"] = _known(self.at)

    def centre(self, columns: Columns) -> Floats:
        """`at`, with one number for each column."""
        return centre_on(columns, self.at)

    def inner(self, columns: Columns) -> Penalty:
        """The penalty on `coef - at`, with any pilot measured from `at` too."""
        if self._pilot is None:
            return self.penalty
        return self.penalty.with_pilot(self._pilot - self.centre(columns))

    def form(self, columns: Columns) -> PenaltyForm:
        return shifted(self.inner(columns).form(columns), columns.scale * self.centre(columns))

    def majorant(self, columns: Columns, coef: Floats) -> PenaltyForm:
        centre = columns.scale * self.centre(columns)
        return shifted(self.inner(columns).majorant(columns, coef - centre), centre)

    @property
    def alpha(self) -> float | None:
        """That of `penalty`."""
        return self.penalty.level

    @property
    def l1_ratio(self) -> float:
        """That of `penalty`, if it has one, so that `l1_ratios` can tune it."""
        ratio: float = self.penalty.l1_ratio  # type: ignore[attr-defined]
        return ratio

    def with_alpha(self, alpha: float) -> Penalty:
        return self._around(self.penalty.with_alpha(alpha))

    def __mul__(self, factor: float) -> Penalty:
        return self._around(self.penalty * factor)

    def replace(self, **changes: object) -> Penalty:
        """A copy with some arguments changed, which may be those of `penalty`."""
        own = {name: changes.pop(name) for name in self.__dataclass_fields__ if name in changes}
        changed = super().replace(**own)
        assert isinstance(changed, Centered)
        return changed._around(changed.penalty.replace(**changes)) if changes else changed

    @property
    def needs_pilot(self) -> bool:
        return self._pilot is None and self.penalty.needs_pilot

    def with_pilot(self, pilot: Floats) -> Penalty:
        return self.replace(_pilot=pilot) if self.needs_pilot else self

    def clip(self, columns: Columns, coef: Floats) -> Floats:
        centre = self.centre(columns)
        clipped = self.penalty.clip(columns, away := coef - centre)
        return np.where(clipped == away, coef, centre + clipped)

    def _around(self, penalty: Penalty) -> Penalty:
        """The same centre, which need not be checked again, for another penalty."""
        return altered(self, penalty=penalty)

    def _key(self) -> object:
        if not isinstance(at := self.at, KnownModel):
            return super()._key()
        return tuple(at.feature_names), Centered(self.penalty, at.coef, _pilot=self._pilot)._key()

    def __repr__(self) -> str:
        at = self.at
        if isinstance(at, KnownModel | FrozenMap):
            size = np.count_nonzero(at.coef) if isinstance(at, KnownModel) else len(at)
            if isinstance(at, KnownModel) or size > MOST_SHOWN:
                return f"Centered({self.penalty!r}, at=<a model of {size} covariates>)"
        return f"Centered({self.penalty!r}, at={_brief(at)})"


def centre_on(columns: Columns, at: PerColumn | KnownModel) -> Floats:
    """The known coefficients, with one for each of these columns."""
    if isinstance(at, KnownModel):
        pairs = zip(at.feature_names, at.coef.tolist(), strict=True)
        at = FrozenMap(pair for pair in pairs if pair[1]) if at.named else at.coef
    for name in at if isinstance(at, FrozenMap) else ():
        columns.positions(name, "The centre of the penalty")
    return read_only(columns.expand(at, 0.0, "at"))


def _known(at: object) -> PerColumn | KnownModel:
    if isinstance(at, KnownModel):
        return at
    if at is None or isinstance(at, str | PathLike) or hasattr(at, "coef"):
        raise ParameterError(
            "at must be an array, a mapping from column name or a Model, not "
            f"{type(at).__name__}. For a file give Model.load(path), and for a fit give fit.coef."
        )
    numbers = frozen_numbers(at, "at", signed=True)
    values = list(numbers.values()) if isinstance(numbers, FrozenMap) else numbers
    if not np.isfinite(np.asarray(values, float)).all():
        raise ParameterError("at must be finite.")
    return numbers


def centered_terms(penalty: Penalty | None) -> list[Centered]:
    """The centred terms of a penalty, with those that have an alpha first."""
    found = [term for term in leaves(penalty) if isinstance(term, Centered)]
    return sorted(found, key=lambda term: term.level is None)


def seen_from(origin: Floats, penalty: Penalty, columns: Columns) -> Penalty:
    """The same penalty as a function of `coef - origin`."""
    if isinstance(penalty, Sum):
        return penalty.replace(terms=tuple(seen_from(origin, t, columns) for t in penalty.terms))
    if isinstance(penalty, Frailty):
        return penalty
    centre = -origin
    if isinstance(penalty, Centered):
        centre = penalty.centre(columns) - origin
        penalty = penalty.inner(columns)
    return Centered(penalty, centre) if centre.any() else penalty


def refuse_centered(penalty: Penalty | None, what: str, instead: str = AS_OFFSET) -> None:
    """Refuse `what`, a method that takes the penalty to hold coefficients at zero."""
    if centered_terms(penalty):
        raise UnsupportedError(
            f"{what} assumes that the penalty shrinks towards zero, and Centered shrinks towards a "
            f"known model. {instead}"
        )
