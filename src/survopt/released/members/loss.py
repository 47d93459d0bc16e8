"""The members that `Loss` had in release 50de711, and that are now those of its components.

They work in two directions. Reading one, as in `loss.influence(data, linear)` or through `super()`,
forwards to the component. Overriding one in a subclass replaces that member of the component.

A subclass written for 3710b14 may use any of these names for something else, so an override counts
only if it looks like the documented member: an attribute by its value, and a method by its
parameters and its result.
"""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from survopt.base.errors import SurvoptError

Test = Callable[[Any], bool]


def built_in(kind: type) -> bool:
    """Whether a class is the package's own."""
    return kind.__module__.startswith("survopt.")


class Yielding:
    """A class attribute that gives way to any use of its name by a subclass.

    A plain one would become the default of a dataclass field, and would hide the attribute of a
    mixin that comes later among the bases.
    """

    def __init__(self, default: object = None) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner, self.name = owner, name

    def __get__(self, loss: Any, kind: type) -> Any:
        if loss is None and not built_in(kind) and self.name in inspect.get_annotations(kind):
            raise AttributeError(f"{self.name} is a field of {kind.__name__}, with no default")
        later = super(self.owner, kind if loss is None else loss)
        return getattr(later, self.name) if hasattr(later, self.name) else self.read(loss, kind)

    def read(self, loss: Any, kind: type) -> Any:
        return self.default


class ForwardedAttribute(Yielding):
    """A released attribute.

    Args:
        place: The component and its member, as in "Description.label".
        documented: Whether a value is of the documented kind.
        applies: Whether an override can mean the documented member on a given loss.
    """

    def __init__(self, place: str, documented: Test, applies: Test = lambda loss: True) -> None:
        self.component, self.member = place.split(".")
        self.documented, self.applies = documented, applies

    def supplied_by(self, kind: type, through_super: bool = False) -> Any:
        """The class of the component that a class of loss supplies."""
        every = (each for base in kind.__mro__[::-1] for each in vars(base).get(SUPPLIED, ()))
        default = next(each for each in every if each.__name__ == self.component)
        return default.supplied_by(kind, even_if_outdated=through_super)

    def read(self, loss: Any, kind: type) -> Any:
        component = self.supplied_by(kind)
        found = getattr(component if loss is None else component(loss), self.member)
        if isinstance(found, property):
            raise AttributeError(f"{self.name} belongs to an instance of a loss")
        return found

    def override(self, component: Any) -> None:
        """Replace the component's member by the loss's own, if that is the documented one."""
        try:
            own = getattr(component.loss, self.name)
        except Exception:  # a property that has another purpose, and is not ready
            return
        if self.documented(own):
            _replace(component, self.member, own)


class ForwardedMethod(ForwardedAttribute):
    """A released method.

    Args:
        parameters: Their documented names.
        by_names: Whether an override must keep those names, as its result could be anything's.
    """

    def __init__(
        self,
        place: str,
        parameters: str,
        documented: Test,
        applies: Test = lambda loss: True,
        *,
        by_names: bool = False,
    ) -> None:
        super().__init__(place, documented, applies)
        self.parameters, self.by_names = parameters.split(), by_names

    def read(self, loss: Any, kind: type) -> Any:
        def method(self_: Any, /, *arguments: Any, **named: Any) -> Any:
            overridden = any(self.name in vars(base) for base in _own_classes(kind))
            component = self.supplied_by(kind, overridden)
            member = getattr(component, self.member)
            return member(with_overrides(component(self_)), *arguments, **named)

        either = inspect.Parameter.POSITIONAL_OR_KEYWORD
        listed = [inspect.Parameter(name, either) for name in ("self", *self.parameters)]
        vars(method)["__signature__"] = inspect.Signature(listed)
        method.__name__, method.__doc__ = self.name, f"See `{self.component}.{self.member}`."
        return method if loss is None else method.__get__(loss)

    def override(self, component: Any) -> None:
        try:
            own = getattr(component.loss, self.name)
            signature = inspect.signature(own)
            signature.bind(*self.parameters)
        except Exception:  # not a method, or one that takes other arguments
            return
        same = self._has_documented_names(signature)
        if same or not self.by_names:
            inherited = getattr(component, self.member)
            _replace(component, self.member, partial(self._call, own, inherited, same))

    def _has_documented_names(self, signature: inspect.Signature) -> bool:
        """An unused parameter may be written with a leading underscore, or as one."""
        given = signature.parameters.values()
        if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in given):
            return False
        pairs = zip(given, self.parameters, strict=False)
        return all(parameter.name.lstrip("_") in ("", wanted) for parameter, wanted in pairs)

    def _call(self, own: Any, inherited: Any, same_names: bool, *arguments: Any) -> Any:
        try:
            result = own(*arguments)
        except Exception as error:
            if same_names or isinstance(error, SurvoptError):
                raise
            return inherited(*arguments)  # it expects other things than these
        result = tuple(result) if isinstance(result, Iterator) else result
        return result if self.documented(result) else inherited(*arguments)


def _replace(component: Any, member: str, value: object) -> None:
    """Set a member of one component, even if its class has it as a property."""
    kind = type(component)
    if isinstance(getattr(kind, member), property):
        component.__class__ = type(kind.__name__, (kind,), {member: None})
    setattr(component, member, value)


def _own_classes(kind: type) -> Iterator[type]:
    """The user's classes among those that come before `Loss`."""
    before = kind.__mro__[: kind.__mro__.index(ReleasedLoss)]
    return (base for base in before if not built_in(base))


def with_overrides(component: Any) -> Any:
    """The component, with the released members that its loss overrides."""
    loss = component.loss
    if built_in(type(loss)):
        return component
    own = set(getattr(loss, "__dict__", ()))
    for base in _own_classes(type(loss)):
        own.update(vars(base))
        if type(component) in vars(base).get(SUPPLIED, ()):
            break  # a component takes the place of what the bases of its class override
    kinds = {kind.__name__ for kind in type(component).__mro__ if built_in(kind)}
    for name in own & vars(ReleasedLoss).keys():
        member = vars(ReleasedLoss)[name]
        forwarded = isinstance(member, ForwardedAttribute) and member.component in kinds
        if forwarded and member.applies(loss):
            member.override(component)
    return component


def _is(*kinds: Any) -> Test:
    return lambda value: isinstance(value, kinds)


def _has(*members: str) -> Test:
    return lambda value: all(hasattr(value, member) for member in members)


def _each(test: Test) -> Test:
    return lambda value: isinstance(value, tuple | list) and all(map(test, value))


def _pair(first: Test, second: Test) -> Test:
    return lambda x: isinstance(x, tuple | list) and len(x) == 2 and first(x[0]) and second(x[1])


def _among(*choices: str | None) -> Test:
    return lambda value: isinstance(value, str | None) and value in choices


def _summands(value: Any) -> bool:
    return _each(_pair(_is(Real), _has("form")))(value) and len(value) > 0


def _curves(value: Any) -> bool:
    # One curve outside a sequence is a mistake, which must come to light and not get the default.
    return _each(_has("survival"))(value) or _has("survival")(value)


def _curves_and_covariance(value: Any) -> bool:
    return value is None or _pair(_curves, _array)(value)


def _has_extra(loss: Any) -> bool:
    return _names(names := loss.extra_names) and len(names) > 0


def _freezes(loss: Any) -> bool:
    """Whether a loss both declares that it is iterated and says how to freeze it."""
    own = (vars(base).get("form_at") for base in _own_classes(type(loss)))
    return loss.iterated is True and any(map(callable, own))


SUPPLIED = "__components__"
_array, _names, _number = _is(np.ndarray), _each(_is(str)), _is(Real, type(None))
_score = _among("loss", "difference", "concordance", "uno", "auc")
_attribute: Callable[..., Any] = ForwardedAttribute
_method: Callable[..., Any] = ForwardedMethod
_by_names = partial(_method, by_names=True)


class ReleasedLoss:
    """The released members of `Loss`, each with the member of a component that replaces it."""

    label = _attribute("Description.label", _is(str))
    ratio = _attribute("Description.ratio", _is(str, type(None)))
    meaning = _attribute("Description.meaning", _is(str))
    summands = _attribute("Description.summands", _summands)

    y = _method("TimeResponse.y", "data", _array)
    y_interval = _method("TimeResponse.interval", "data", _pair(_array, _array))

    extra_names = _attribute("ExtraParameters.names", _names)
    has_scale = _attribute("ExtraParameters.has_scale", _is(bool), _has_extra)
    extra_start = _method("ExtraParameters.start", "data", lambda start: True, _has_extra)
    coordinates = _method("ExtraParameters.coordinates", "data", _has("joined"), _has_extra)

    iterated = _attribute("Fitting.iterated", _is(bool), _freezes)
    form_at = _method("Fitting.form_at", "data at", _has("best_shift"), _freezes)
    informative = _method("Fitting.informative", "data", _has("weighted_rows"))
    flat_like = _method("Fitting.recession_loss", "", _has("form", "models"))
    floor_on_columns = _by_names("Fitting.floor_on_columns", "data form", _number)

    value = _by_names("DirectFormula.value", "data eta", _number)
    value_at = _by_names("DirectFormula.value_at", "data at eta", _number)
    frozen_value = _by_names("DirectFormula.frozen_value", "data residual eta", _number)

    survival_curves = _method("SurvivalCurves.estimate", "data eta", _curves)
    curves_with_errors = _method("SurvivalCurves.with_errors", "data eta X", _curves_and_covariance)

    residual_kinds = _attribute("ModelResiduals.kinds", _names)
    residuals = _method("ModelResiduals.compute", "data linear kind", _is(np.ndarray, list))

    influence = _method("InfluenceFunction.at", "data linear", _has("curvature", "rows"))

    criterion_scale = _attribute(
        "FoldScores.criterion_scale", _among("likelihood", "squares", None)
    )
    default_score = _attribute("FoldScores.default", _score)
    compares_rows = _by_names("FoldScores.compares_rows", "data", _is(bool, np.bool_))
    weight_degree = _by_names("FoldScores.weight_degree", "data", _is(Integral))
    fold_scorer = _method(
        "FoldScores.scorer", "data train test difference", _pair(_has("__len__"), callable)
    )
