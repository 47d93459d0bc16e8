"""Losses and penalties by name. The names and arguments are those of the exported classes."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache, cached_property, partial, reduce
from importlib import import_module
from operator import add
from typing import Any

import survopt
from survopt.base.errors import ParameterError, SurvoptError, listing, unknown_name
from survopt.interfaces.terms import plug_ins
from survopt.interfaces.terms.expressions import Call, parse

# A class goes by its own name in lower case with hyphens, unless it has a shorter one here.
_SHORT = {
    "KSVLeastSquares": "ksv",
    "SyntheticLeastSquares": "synthetic",
    "MeanImputedLeastSquares": "mean-imputed",
    "L1": "lasso",
    "AdaptiveL1": "adaptive-lasso",
}

PENALTY_ALIASES = {
    "l1": "lasso",
    "l2": "ridge",
    "enet": "elastic-net",
    "adaptive": "adaptive-lasso",
    "adaptive-l1": "adaptive-lasso",
    "group": "group-lasso",
    "sparse-group": "sparse-group-lasso",
    "bounds": "none",
}


def choice(
    kind: str, name: str, known: Collection[str], aliases: Mapping[str, str] | None = None
) -> str:
    """The known name that is meant, whatever its letter case and hyphens."""

    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    spellings = {bare(alias): meant for alias, meant in (aliases or {}).items() if meant in known}
    spellings |= {bare(k): k for k in reversed(list(known))}
    if bare(name) not in spellings:
        raise ParameterError(unknown_name(kind, name, list(known)))
    return spellings[bare(name)]


def _base(role: str) -> type:
    base: type = getattr(import_module(plug_ins.GROUPS[role]), role.capitalize())
    return base


@cache
def built_in(role: str) -> dict[str, Callable[..., Any]]:
    """What makes each built-in "loss" or "penalty", by name."""
    package = import_module(plug_ins.GROUPS[role])
    found: dict[str, Callable[..., Any]] = {}
    for title in package.__all__:
        kind = getattr(package, title)
        if not (inspect.isclass(kind) and issubclass(kind, _base(role))):
            continue
        # Base classes end in "Loss" or "Penalty", and sums hold other terms.
        if not (title.endswith(role.capitalize()) or "terms" in parameters(kind)):
            hyphened = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", title)
            found[_SHORT.get(title, hyphened.lower())] = kind
    if role == "loss":
        return found
    from survopt.interfaces.terms.mixture import MIXTURES

    named = {name: found[name] for name in found.keys() - PENALTY_ALIASES} | MIXTURES
    named["centered"] = centered
    return dict(sorted(named.items())) | {"none": lambda: None}


def known_names(role: str) -> list[str]:
    """The built-in names, and then those of entry points, which cannot replace one."""
    return list(dict.fromkeys([*built_in(role), *plug_ins.entry_points(role)]))


def parameters(make: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    every = inspect.signature(make).parameters.items()
    return {name: p for name, p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def known_name(role: str, name: str) -> str:
    """The known name that is meant. The name of the class will do too."""
    aliases = {make.__name__: key for key, make in built_in(role).items()}
    aliases |= PENALTY_ALIASES if role == "penalty" else {}
    try:
        return choice(role, name, built_in(role), aliases)
    except ParameterError:  # only now, since listing the entry points reads every installed package
        return choice(role, name, known_names(role))


def find(role: str, name: str) -> tuple[str, Callable[..., Any]]:
    """The proper spelling of a name, and what makes its term."""
    if ":" in name:
        found = plug_ins.from_module(role, name)
    elif (name := known_name(role, name)) in built_in(role):
        return name, built_in(role)[name]
    else:
        found = plug_ins.from_entry_point(role, name)
    base = _base(role)
    if isinstance(found, base):
        return name, _like(found)
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise ParameterError(
            f"{name} is not a {role}. It must derive from {plug_ins.GROUPS[role]}.{base.__name__}."
        )
    if inspect.isabstract(found):
        lacking = listing(sorted(vars(found)["__abstractmethods__"]))
        raise ParameterError(f"The {role} {name} is incomplete: it must supply {lacking}.")
    return name, found


def _like(term: Any) -> Callable[..., Any]:
    """Makes copies of a ready-made term, whose own values are the defaults."""
    own = {f.name: f.type for f in fields(term) if f.init} if is_dataclass(term) else {}
    if getattr(term, "level", None) is not None:
        own = {"alpha": float} | own

    def make(**changes: Any) -> Any:
        copy = getattr(term, "replace", partial(replace, term))
        return copy(**changes) if changes else term

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    vars(make)["__signature__"] = inspect.Signature(
        [inspect.Parameter(k, kind, default=getattr(term, k), annotation=own[k]) for k in own]
    )
    return make


@dataclass(frozen=True)
class NamedTerm:
    """One term of a sum, found but not yet made. `given` holds the arguments in its brackets."""

    role: str
    name: str
    factor: float
    maker: Callable[..., Any]
    given: Mapping[str, Any]

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return parameters(self.maker)

    @property
    def files(self) -> list[str]:
        """What may name a file that the term is made from: its arguments, and plug-ins' code."""
        return [v for v in self.given.values() if isinstance(v, str)] + [*plug_ins.source_files]

    def awaits(self, argument: str) -> bool:
        """Whether the term takes the argument, and its brackets do not give it."""
        return argument in self.parameters and argument not in self.given

    def lacks(self, arguments: Collection[str]) -> list[str]:
        """The arguments that have no default, and are not among these."""
        return [
            k for k, p in self.parameters.items() if p.default is p.empty and k not in arguments
        ]

    def make(self, arguments: Mapping[str, Any]) -> Any:
        for name in self.lacks(arguments):
            raise ParameterError(
                f"The {self.role} {self.name} needs {name}. Write {self.name}({name}=...)."
            )
        try:
            return self.maker(**arguments)
        except SurvoptError:
            raise
        except (TypeError, ValueError) as error:
            raise ParameterError(f"Cannot make the {self.role} {self}: {error}") from error

    def __str__(self) -> str:
        arguments = ",".join(f"{name}={value}" for name, value in self.given.items())
        factor = "" if self.factor == 1 else f"{self.factor:g}*"
        return f"{factor}{self.name}{arguments and f'({arguments})'}"


def read_terms(role: str, text: str) -> list[NamedTerm]:
    return [_part(role, call) for call in parse(text)]


def _part(role: str, call: Call) -> NamedTerm:
    name, maker = find(role, call.name)
    known = list(parameters(maker))
    for stray in call.keywords.keys() - set(known):
        problem = unknown_name("argument", stray, known) if known else "It takes no arguments."
        raise ParameterError(f"The {role} {name}: {problem}")
    given = dict(zip(known, call.positional, strict=False))
    if len(given) < len(call.positional) or given.keys() & call.keywords.keys():
        raise ParameterError(
            f"The {role} {name} has too many arguments. It takes {listing(known, 12) or 'none'}."
        )
    return NamedTerm(role, name, call.factor, maker, given | call.keywords)


def add_up(parts: Sequence[NamedTerm], terms: Sequence[Any], alpha: float = 1.0) -> Any:
    """The sum of the terms that were made from the parts; None if they are all "none".

    Each penalty that awaits an alpha gets its factor times `alpha`, which is then the alpha of the
    sum. Beside those, one with an alpha of its own keeps it along a path.
    """
    from survopt.interfaces.terms.mixture import share_alpha

    pairs = [(part, term) for part, term in zip(parts, terms, strict=True) if term is not None]
    if parts[0].role == "penalty" and any(part.awaits("alpha") for part in parts):
        shared = [(part.factor, term) for part, term in pairs if part.awaits("alpha")]
        others = [part.factor * term for part, term in pairs if not part.awaits("alpha")]
        return share_alpha(alpha, shared, others)
    scaled = [term if part.factor == 1 else part.factor * term for part, term in pairs]
    return reduce(add, scaled) if scaled else None


def make_term(role: str, name: str, alpha: float = 1.0) -> Any:
    """The "loss" or "penalty" for a name, `module:Class`, `name(argument=value)` or a sum."""
    parts = read_terms(role, name)
    shared = {"alpha": alpha} if role == "penalty" else {}
    terms = [p.make({k: v for k, v in shared.items() if p.awaits(k)} | {**p.given}) for p in parts]
    return add_up(parts, terms, alpha)


def centered(penalty: str, at: str | Sequence[float], alpha: float) -> Any:
    """The penalty of that name around the model in the file `at`, or around a list of numbers."""
    known = survopt.Model.load(at) if isinstance(at, str) else at
    return survopt.penalties.Centered(make_term("penalty", str(penalty), alpha), known)


def __getattr__(name: str) -> Any:
    if name == "LOSSES":  # a released name; help would be slow if it were made on import
        return {key: kind.__name__ for key, kind in built_in("loss").items()}
    raise AttributeError(name)
