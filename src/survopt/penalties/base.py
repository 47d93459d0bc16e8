"""What a penalty is, and how penalties combine."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import reduce
from numbers import Real
from operator import add
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, read_only
from survopt.base.errors import ParameterError
from survopt.base.records import altered
from survopt.forms import PenaltyForm
from survopt.penalties.columns import Columns, frozen_numbers

Kind = TypeVar("Kind", bound=type)


def non_negative(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ParameterError(f"{what} must be a finite number, 0 or more, not {value!r}.")
    return float(value)


def _comparable(value: Any) -> object:
    if sparse.issparse(value):
        value = [value.shape, value.indptr, value.indices, value.data]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return frozenset((key, _comparable(item)) for key, item in value.items())
    return tuple(map(_comparable, value)) if isinstance(value, list | tuple) else value


def _brief(value: Any) -> str:
    if sparse.issparse(value):
        return f"<{value.shape[0]} x {value.shape[1]} matrix>"
    if isinstance(value, tuple) and len(value) > 8:
        return f"({', '.join(map(repr, value[:3]))}, ... {len(value):,} in all)"
    with np.printoptions(threshold=8, precision=4):
        return repr(value)


_PROPORTIONAL: set[type] = set()


def proportional(kind: Kind) -> Kind:
    """Declare of a class of penalties that `with_alpha(t * alpha)` has `t` times the form.

    A path then lowers the penalty once, and scales that form. A subclass may change the form, and
    so does not inherit the declaration.
    """
    _PROPORTIONAL.add(kind)
    return kind


def is_proportional(penalty: "Penalty | None") -> bool:
    """Whether the penalty's own class is declared `proportional`."""
    return type(penalty) in _PROPORTIONAL


class Penalty(ABC):
    """A function of the standardised coefficients. Penalties add with `+` and scale with `*`.

    To write one, make a frozen dataclass with a field `alpha`, and supply `form`, which must rise
    linearly with it. A penalty without an `alpha` is a constraint, and stays as it is along a path.
    Fields named `alpha` and `weights` are checked and copied for you.

    Attributes:
        convex: Declares that the penalty is convex. If it is not, supply `majorant` too.

    Examples:
        >>> from dataclasses import dataclass
        >>> import survopt as so
        >>> @dataclass(frozen=True)
        ... class NegativeLasso(so.penalties.Penalty):
        ...     alpha: float
        ...     def form(self, columns):
        ...         return so.forms.PenaltyForm.of(len(columns), l1=self.alpha, upper=0)
        >>> data = so.datasets.simulate(100, 6, seed=0).data
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), NegativeLasso(0.1)))
        >>> (fit.coef.round(2) + 0).tolist()
        [-0.25, -0.16, -0.18, -0.53, -0.05, -0.12]
    """

    convex: bool = True

    def __init_subclass__(cls) -> None:
        # @dataclass keeps the methods that a class holds itself. Its own would fail on arrays.
        for name in ("__eq__", "__hash__", "__repr__"):
            setattr(cls, name, getattr(cls, name))

    @abstractmethod
    def form(self, columns: Columns) -> PenaltyForm:
        """The penalty on `columns.scale * coef`; if it is not convex, its majorant at zero."""

    def majorant(self, columns: Columns, coef: Floats) -> PenaltyForm:
        """A form that is nowhere below the penalty, and equals it at the standardised `coef`."""
        return self.form(columns)

    @property
    def level(self) -> float | None:
        """The alpha that a path replaces, or None if there is nothing to scale."""
        return getattr(self, "alpha", None)

    def with_alpha(self, alpha: float) -> "Penalty":
        """The same penalty at another alpha."""
        if self.level is None:
            raise ParameterError(f"{self} has no alpha to change.")
        if not type(self).__module__.startswith("survopt.penalties."):
            return self.replace(alpha=alpha)
        # No other field of a built-in penalty depends on alpha, so none is checked again.
        return altered(self, alpha=non_negative(alpha, "alpha"))

    @property
    def needs_pilot(self) -> bool:
        """Whether the penalty awaits a pilot fit."""
        return False

    def with_pilot(self, pilot: Floats) -> "Penalty":
        """The penalty frozen at pilot coefficients, given in the units of X."""
        return self

    def clip(self, columns: Columns, coef: Floats) -> Floats:
        """Undo any rounding that took `coef`, in the units of X, past a bound."""
        return coef

    def replace(self, **changes: object) -> "Penalty":
        """A copy with some arguments changed."""
        if is_dataclass(self):
            return replace(self, **changes)
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def __post_init__(self) -> None:
        state = vars(self)
        if "alpha" in state:
            state["alpha"] = non_negative(state["alpha"], "alpha")
        if "weights" in state:
            state["weights"] = frozen_numbers(state["weights"], "weights")

    def __setstate__(self, state: Mapping[str, object]) -> None:
        for name, value in state.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum(tuple(t for p in (self, other) for t in (p.terms if type(p) is Sum else [p])))

    def __radd__(self, other: int) -> "Penalty":
        return self if other == 0 else NotImplemented  # for sum()

    def __mul__(self, factor: float) -> "Penalty":
        factor = non_negative(factor, "A penalty's factor")
        return self if self.level is None else self.with_alpha(self.level * factor)

    def __rmul__(self, factor: float) -> "Penalty":
        return self * factor

    def _key(self) -> object:
        state = dict(vars(self))
        for name in getattr(self, "__dataclass_fields__", ()):  # some may be slots
            state.setdefault(name, getattr(self, name, None))
        return type(self), tuple(map(_comparable, state.values()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Penalty) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        names = [field.name for field in fields(self)] if is_dataclass(self) else vars(self)
        shown = [f"{k}={_brief(getattr(self, k))}" for k in names if getattr(self, k) is not None]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True)
class Sum(Penalty):
    """Several penalties added, which is what `+` gives.

    Its alpha is that of its first term with one. Along a path the others keep their ratio to it.

    Args:
        terms: The penalties.

    Examples:
        >>> from survopt.penalties import L1, Ridge
        >>> (L1(1) + Ridge(4)).with_alpha(0.5)
        L1(alpha=0.5) + Ridge(alpha=2.0)
    """

    terms: tuple[Penalty, ...]

    def __post_init__(self) -> None:
        if not self.terms or not all(isinstance(term, Penalty) for term in self.terms):
            name = type(self).__name__
            raise ParameterError(f"{name} takes one or more penalties, not {self.terms}.")
        vars(self)["convex"] = all(term.convex for term in self.terms)

    def form(self, columns: Columns) -> PenaltyForm:
        return reduce(add, (term.form(columns) for term in self.terms))

    def majorant(self, columns: Columns, coef: Floats) -> PenaltyForm:
        return reduce(add, (term.majorant(columns, coef) for term in self.terms))

    @property
    def alpha(self) -> float | None:
        return next((term.level for term in self.terms if term.level is not None), None)

    def with_alpha(self, alpha: float) -> Penalty:
        levels = [term.level for term in self.terms if term.level is not None]
        if not levels:
            return super().with_alpha(alpha)
        if levels[0] == 0 and len(levels) > 1:
            raise ParameterError(
                f"The first alpha of {self} is 0, so the others have no ratio to it. "
                "Give it a positive value."
            )
        ratios = iter([1.0] + [level / levels[0] for level in levels[1:]])
        return self._map(lambda t: t if t.level is None else t.with_alpha(alpha * next(ratios)))

    def replace(self, **changes: object) -> Penalty:
        alpha = changes.pop("alpha", None)
        changed = super().replace(**changes)
        return changed if alpha is None else changed.with_alpha(non_negative(alpha, "alpha"))

    @property
    def needs_pilot(self) -> bool:
        return any(term.needs_pilot for term in self.terms)

    def with_pilot(self, pilot: Floats) -> Penalty:
        return self._map(lambda term: term.with_pilot(pilot))

    def clip(self, columns: Columns, coef: Floats) -> Floats:
        return reduce(lambda clipped, term: term.clip(columns, clipped), self.terms, coef)

    def __mul__(self, factor: float) -> Penalty:
        return self._map(lambda term: term * factor)

    def _map(self, change: Callable[[Penalty], Penalty]) -> Penalty:
        return replace(self, terms=tuple(map(change, self.terms)))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))
