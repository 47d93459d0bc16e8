"""The arguments of immutable losses and penalties, as scikit-learn's nested parameters."""

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any

from survopt.base.errors import ParameterError, unknown_name
from survopt.interfaces.terms.names import make_term, read_terms
from survopt.losses import Loss
from survopt.losses.loss import summands
from survopt.penalties import Centered, Penalty, Sum

DEFAULT_ALPHA = 0.01


def resolve(role: str, term: Any) -> Any:
    """The loss or penalty that a name stands for. Anything else comes back as it is."""
    if not isinstance(term, str):
        return term
    if any(part.name == "centered" for part in read_terms(role, term)):
        return make_term(role, term, DEFAULT_ALPHA)  # not cached, as its file may change
    return _named(role, term)


@cache
def _named(role: str, name: str) -> Any:
    return make_term(role, name, DEFAULT_ALPHA)


def _parts(term: Any) -> list[tuple[dict[str, Any], Any]]:
    """The parts of a sum, each after what the sum says of it; none for any other term."""
    if isinstance(term, Loss) and summands(term)[0][1] is not term:
        return [({"factor": factor}, part) for factor, part in summands(term)]
    return [({}, part) for part in term.terms] if isinstance(term, Sum) else []


def _own(term: Any) -> dict[str, Any]:
    if isinstance(term, Centered):
        inner = term.penalty
        return (_shared(inner) if _parts(inner) else _own(inner)) | {"at": term.at}
    if is_dataclass(term) and not isinstance(term, type):
        return {field.name: getattr(term, field.name) for field in fields(term) if field.init}
    return dict(vars(term)) if isinstance(term, Penalty | Loss) else {}


def _shared(total: Any) -> dict[str, Any]:
    """The arguments of a sum as a whole."""
    if getattr(total, "level", None) is None:
        return {}
    return {"alpha": total.level} | {k: v for k, v in _own(total).items() if k == "l1_ratio"}


def arguments(term: Any) -> dict[str, Any]:
    """A term's arguments. A sum has its alpha, the likes of `1__alpha`, and the unambiguous."""
    every = [beside | arguments(part) for beside, part in _parts(term)]
    if not every:
        return _own(term)
    numbered = {f"{k}__{name}": v for k, own in enumerate(every) for name, v in own.items()}
    return numbered | {name: every[k][name] for name, k in _owners(term).items()} | _shared(term)


def _owners(total: Any) -> dict[str, int]:
    names = [(name, k) for k, (_, part) in enumerate(_parts(total)) for name in arguments(part)]
    counts = Counter(name for name, _ in names)
    return {n: k for n, k in names if counts[n] == 1 and n != "alpha" and "__" not in n}


def _replaced(term: Any, changes: Mapping[str, Any]) -> Any:
    if isinstance(term, Penalty):
        return term.replace(**changes)
    if is_dataclass(term) and not isinstance(term, type):
        return replace(term, **changes)
    copied = copy.copy(term)
    vars(copied).update(changes)
    return copied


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
    if not _parts(current):
        return _replaced(current, new)
    # The sum's alpha goes first, so that a term's own alpha ends as it was asked for.
    if whole := {name: new.pop(name) for name in _shared(current) if name in new}:
        current = current.replace(**whole)
    parts, owners = _parts(current), _owners(current)
    for name, value in new.items():
        k, own = (owners[name], name) if name in owners else name.split("__", 1)
        beside, part = parts[int(k)]
        parts[int(k)] = (
            ({own: value}, part) if own in beside else (beside, changed(role, part, {own: value}))
        )
    if role == "loss":
        return sum(beside["factor"] * part for beside, part in parts)
    total = current.replace(terms=(terms := tuple(part for _, part in parts)))
    if total.terms != terms:
        raise ParameterError(
            f"The terms of {term!r} share one alpha, so theirs cannot be set apart. Set "
            "penalty__alpha, or add the terms with +."
        )
    return total
