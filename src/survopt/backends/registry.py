"""Backends by name: the built-in ones, those registered by hand, and those of entry points."""

from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points

from survopt.backends.base import Backend
from survopt.base.errors import MissingExtraError, ParameterError, UnsupportedError, unknown_name
from survopt.forms import Task

# In the order in which "auto" tries them.
BUILT_IN = {
    "native": "Native",
    "highs": "Highs",
    "cvxpy": "Cvxpy",
    "ortools": "ORTools",
    "lad": "LAD",
    "osqp": "OSQP",
    "irwls": "IRWLS",
}

_registered: dict[str, Backend] = {}


@cache
def _plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="survopt.backends")}


def register(backend: Backend) -> None:
    """Make a backend known by its name, to `solve`, "auto" and `cross_check`, in this process.

    Args:
        backend: An instance. It replaces any that was registered under the same name.

    Examples:
        >>> import survopt as so
        >>> class Mine(so.backends.Highs):
        ...     name = "mine"
        >>> so.backends.register(Mine())
        >>> "mine" in so.backends.names()
        True
        >>> so.backends.unregister("mine")
    """
    if not isinstance(backend, Backend):
        raise ParameterError(f"register takes an instance of Backend, not {backend!r}.")
    if backend.name in ("auto", *BUILT_IN):
        raise ParameterError(f"The name {backend.name!r} is taken. Give the backend another.")
    _registered[backend.name] = backend


def unregister(name: str) -> None:
    """Forget a backend that `register` added.

    Args:
        name: Its name.

    Examples:
        >>> import survopt as so
        >>> class Mine(so.backends.Highs):
        ...     name = "mine"
        >>> so.backends.register(Mine())
        >>> "mine" in so.backends.names()
        True
        >>> so.backends.unregister("mine")
        >>> "mine" in so.backends.names()
        False
    """
    if _registered.pop(name, None) is None:
        raise ParameterError(f"No backend was registered as {name!r}.")


def names() -> list[str]:
    """The name of every backend, installed or not.

    Returns:
        The built-in ones in the order in which "auto" tries them, and then all others.

    Examples:
        >>> import survopt as so
        >>> so.backends.names()[:3]
        ['native', 'highs', 'cvxpy']
    """
    return list(dict.fromkeys([*BUILT_IN, *_registered, *_plugins()]))


def get(backend: str | Backend) -> Backend:
    """The backend of that name, with its default settings.

    Args:
        backend: A name from `names()`, or an instance, which is returned as it is. "cvxpy:SCS" and
            "ortools:pdlp" also name a solver.

    Returns:
        An instance. Its solver need not be installed.

    Examples:
        >>> import survopt as so
        >>> so.backends.get("cvxpy:SCS").solver
        'SCS'
    """
    if isinstance(backend, Backend):
        return backend
    if not isinstance(backend, str):
        raise ParameterError(f"backend must be a name or an instance of Backend, not {backend!r}.")
    family, _, solver = backend.partition(":")
    found: object
    if solver and family in ("cvxpy", "ortools"):
        found = replace(get(family), solver=solver)  # type: ignore[type-var]
    elif backend in BUILT_IN:
        found = _built_in(backend)
    elif backend in _registered:
        found = _registered[backend]
    elif backend in _plugins():
        found = _plugins()[backend].load()
    else:
        raise ParameterError(unknown_name("backend", backend, ["auto", *names()]))
    instance = found() if callable(found) else found
    if not isinstance(instance, Backend):
        raise ParameterError(f"The entry point {backend!r} gives {instance!r}, not a Backend.")
    return instance


@cache
def _built_in(name: str) -> type[Backend]:
    """Each is imported when it is first asked for, which keeps start-up short."""
    module = name if name == "native" else f"external.{name}"
    kind: type[Backend] = getattr(import_module(f"survopt.backends.{module}"), BUILT_IN[name])
    return kind


def choose(backend: str | Backend, task: Task) -> Backend:
    """The backend that will solve a task. "auto" is the first that is installed and takes it."""
    if backend == "auto":
        for name in BUILT_IN:
            if (option := get(name)).refusal(task) is None and option.missing() is None:
                return option
        options = [get(name) for name in names()]
        able = [option for option in options if option.refusal(task) is None]
        if not able:
            said: dict[str, str] = {}  # one backend speaks for all that give the same reason
            for option in options:
                refusal = str(option.refusal(task))
                said.setdefault(refusal.removeprefix(option.name), refusal)
            reasons = "; ".join(said.values())
            raise UnsupportedError(f"No backend takes this problem: {reasons}.")
        chosen = min(able, key=lambda option: option.missing() is not None)
    else:
        chosen = get(backend)
    if reason := chosen.refusal(task):
        others = [name for name in names() if get(name).refusal(task) is None]
        advice = f"Use {' or '.join(others)}." if others else "Nor does any other backend."
        raise UnsupportedError(f"The backend {reason}. {advice}")
    if hint := chosen.missing():
        raise MissingExtraError(hint)
    return chosen
