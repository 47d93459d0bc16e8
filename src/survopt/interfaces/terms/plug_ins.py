"""A user's own losses and penalties, from entry points or by `module:Class`."""

import os
import sys
from collections.abc import Callable
from functools import cache, reduce
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from survopt.base.errors import ParameterError, unknown_name

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUPS = {"loss": "survopt.losses", "penalty": "survopt.penalties"}

source_files: set[str] = set()
"""The files of the plug-ins loaded so far."""


@cache
def entry_points(role: str) -> dict[str, "EntryPoint"]:
    from importlib import metadata

    return {point.name: point for point in metadata.entry_points(group=GROUPS[role])}


def from_entry_point(role: str, name: str) -> Any:
    point = entry_points(role)[name]
    what = f"{name!r} (the entry point {point.value})"
    return _member(_imported(role, what, lambda: import_module(point.module)), point.attr or "")


def from_module(role: str, text: str) -> Any:
    """The object at `module:Class` or `folder/module.py:Class`."""
    module, _, attribute = (part.strip() for part in text.rpartition(":"))
    folder = os.getcwd()
    if is_file := module.endswith(".py"):
        if not os.path.isfile(path := os.path.abspath(os.path.expanduser(module))):
            raise ParameterError(f"Cannot load the {role} {text!r}: there is no file {path}.")
        folder, module = os.path.split(path.removesuffix(".py"))
    if not module or not attribute:
        raise ParameterError(f"Cannot load the {role} {text!r}. Write it as module:Class.")
    found = _imported(role, repr(text), lambda: _import_from(folder, module))
    if is_file and not os.path.samefile(getattr(found, "__file__", None) or folder, path):
        raise ParameterError(
            f"Cannot load the {role} {text!r}: another module is already named {module!r}. "
            "Rename the file."
        )
    return _member(found, attribute)


def _import_from(folder: str, module: str) -> ModuleType:
    """The folder comes first for this import. It then stays last, for workers and late imports."""
    sys.path.insert(0, folder)
    try:
        return import_module(module)
    finally:
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


def _imported(role: str, what: str, load: Callable[[], ModuleType]) -> ModuleType:
    try:
        module = load()
    except Exception as error:
        advice = ""
        if isinstance(error, ModuleNotFoundError):
            advice = " Install that module, or put it in the current folder."
        raise ParameterError(
            f"Cannot load the {role} {what}: {type(error).__name__}: {error}.{advice}"
        ) from error
    if (file := getattr(module, "__file__", None)) and not module.__name__.startswith("survopt."):
        source_files.add(file)
    return module


def _member(module: ModuleType, attribute: str) -> Any:
    try:
        return reduce(getattr, filter(None, attribute.split(".")), module)
    except AttributeError:
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        where = getattr(module, "__file__", None) or module.__name__
        problem = unknown_name("class", attribute, classes) if classes else "There is no class."
        raise ParameterError(f"In {where}: {problem}") from None
