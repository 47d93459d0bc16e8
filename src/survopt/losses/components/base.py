"""How a loss supplies an optional part, and how an analysis finds it."""

from collections.abc import Callable
from typing import ClassVar, Literal, Protocol, Self, TypeVar

from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import LossForm
from survopt.released.members.loss import SUPPLIED, with_overrides
from survopt.released.members.loss import built_in as built_in


class LossLike(Protocol):
    """What a default component reads of its loss."""

    @property
    def models(self) -> Literal["time", "hazard"]: ...

    @property
    def weights_are_repeats(self) -> bool: ...

    def form(self, data: SurvivalData) -> LossForm: ...


class Component:
    """An optional part of a loss, such as its survival curves or its residuals.

    Each kind of component is a subclass that holds the default. A loss replaces the default with a
    subclass of that kind, under `component_of`, and the subclasses of the loss inherit it. A
    component is found by its kind and not by a name, so it cannot collide with a member of a loss.

    In every method `data` has positive weights. `eta` is the linear predictor with its offset and
    intercept, followed by any extra parameters, and `linear` is `X @ coef` alone.

    Attributes:
        loss: The loss.
        derived_from: The methods of the loss whose results this component takes for granted. A
            subclass of the loss that overrides one of them does not inherit the component.

    Examples:
        >>> from survopt.losses import Cox
        >>> from survopt.losses.components import Description
        >>> Description.of(Cox()).ratio
        'hazard ratio'
    """

    derived_from: ClassVar[tuple[str, ...]] = ()

    def __init__(self, loss: LossLike) -> None:
        self.loss = loss

    @classmethod
    def of(cls, loss: LossLike) -> Self:
        """The component of this kind that a loss supplies, or else the default."""
        found: Self = with_overrides(cls.supplied_by(type(loss))(loss))
        return found

    @classmethod
    def supplied_by(cls, kind: type, *, even_if_outdated: bool = False) -> type[Self]:
        """The class of that component, for a class of loss."""
        overridden: set[str] = set()
        for base in kind.__mro__:
            members = vars(base)
            for supplied in members.get(SUPPLIED, ()):
                if issubclass(supplied, cls) and overridden.isdisjoint(supplied.derived_from):
                    return supplied  # type: ignore[no-any-return]
            if not (built_in(base) or even_if_outdated):
                overridden.update(members)
        return cls


Supplied = TypeVar("Supplied", bound=type[Component])


def component_of(*losses: type) -> Callable[[Supplied], Supplied]:
    """A class decorator that makes a component part of some classes of loss and their subclasses.

    Args:
        *losses: The classes.

    Returns:
        The decorator, which gives back the class of the component unchanged.

    Examples:
        >>> from survopt.losses import Gehan
        >>> from survopt.losses.components import Description, component_of
        >>> class Ranked(Gehan):
        ...     pass
        >>> @component_of(Ranked)
        ... class RankedDescription(Description):
        ...     label = "rank regression"
        >>> Description.of(Ranked()).label, Description.of(Gehan()).label
        ('rank regression', 'Gehan')
    """
    if not losses or not all(isinstance(kind, type) and hasattr(kind, SUPPLIED) for kind in losses):
        raise ParameterError("component_of takes classes of loss, as in @component_of(MyLoss).")

    def attach(component: Supplied) -> Supplied:
        if not (isinstance(component, type) and issubclass(component, Component)):
            raise ParameterError(
                f"{component!r:.60} is not a component. Derive it from one of the classes in "
                "survopt.losses.components, such as SurvivalCurves."
            )
        for kind in losses:
            setattr(kind, SUPPLIED, (component, *vars(kind).get(SUPPLIED, ())))
        return component

    return attach


def has_own_form(loss: LossLike) -> bool:
    """Whether the `form` of a loss is a user's, of which built-in formulas know nothing."""
    return not built_in(next(base for base in type(loss).__mro__ if "form" in vars(base)))
