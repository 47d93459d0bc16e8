"""The arguments of immutable losses and penalties, as scikit-learn's nested parameters."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any

from survopt import losses
from survopt.base.errors import ParameterError, unknown_name
from survopt.interfaces.names import LOSSES, PENALTY_ALIASES, choice, loss_name
from survopt.penalties import L1, MCP, SCAD, AdaptiveL1, ElasticNet, Penalty, Ridge, Sum

DEFAULT_ALPHA = 0.01

_PENALTIES: dict[str, Any] = {
    "lasso": L1,
    "ridge": Ridge,
    "elastic-net": ElasticNet,
    "adaptive-lasso": AdaptiveL1,
    "scad": SCAD,
    "mcp": MCP,
}


def resolve(role: str, term: Any) -> Any:
    """The loss or penalty that a name stands for. Anything else comes back as it is."""
    return _named(role, term) if isinstance(term, str) else term


@cache
def _named(role: str, name: str) -> Any:
    if role == "loss":
        return getattr(losses, LOSSES[loss_name(name)])()
    return _PENALTIES[choice("penalty", name, _PENALTIES, PENALTY_ALIASES)](DEFAULT_ALPHA)


def arguments(term: Any) -> dict[str, Any]:
    """A term's arguments. A sum has its alpha, the likes of `1__alpha`, and the unambiguous."""
    if isinstance(term, Sum):
        every = [arguments(part) for part in term.terms]
        numbered = {f"{k}__{name}": v for k, own in enumerate(every) for name, v in own.items()}
        sole = {name: every[k][name] for name, k in _owners(term).items()}
        return numbered | sole | ({} if term.level is None else {"alpha": term.level})
    if is_dataclass(term) and not isinstance(term, type):
        return {field.name: getattr(term, field.name) for field in fields(term) if field.init}
    return dict(vars(term)) if isinstance(term, Penalty) else {}


def _owners(total: Sum) -> dict[str, int]:
    names = [(name, k) for k, part in enumerate(total.terms) for name in arguments(part)]
    counts = Counter(name for name, _ in names)
    return {n: k for n, k in names if counts[n] == 1 and n != "alpha" and "__" not in n}


def changed(role: str, term: Any, changes: Mapping[str, Any]) -> Any:
    """The term with new arguments; the very same object if none is new."""
    current = resolve(role, term)
    known = arguments(current)
    for name in changes.keys() - known.keys():
        if not known:
            raise ParameterError(f"Cannot set {role}__{name}: the {role} is {term!r}.")
        raise ParameterError(
            unknown_name("parameter", f"{role}__{name}", [f"{role}__{k}" for k in known])
        )
    new = {name: value for name, value in changes.items() if value is not known[name]}
    if not new:
        return term
    if not isinstance(current, Sum):
        return current.replace(**new) if isinstance(current, Penalty) else replace(current, **new)
    # The sum's alpha goes first, so that a term's own alpha ends as it was asked for.
    scaled: Any = current.with_alpha(new.pop("alpha")) if "alpha" in new else current
    parts, owners = list(scaled.terms), _owners(current)
    for name, value in new.items():
        k, own = (owners[name], name) if name in owners else name.split("__", 1)
        parts[int(k)] = changed(role, parts[int(k)], {own: value})
    return scaled.replace(terms=tuple(parts))
