"""Imports of optional dependencies."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from survopt.base.errors import MissingExtraError


def is_installed(module: str) -> bool:
    """Whether the module's package can be found. Nothing is imported."""
    try:
        return find_spec(module.partition(".")[0]) is not None
    except ModuleNotFoundError:
        return False


def install_hint(module: str, extra: str) -> str:
    return (
        f"{module.partition('.')[0]} is not installed. Install the extra survopt[{extra}]: "
        f'run pip install ".[{extra}]" in a clone of survopt.'
    )


def require(module: str, extra: str) -> ModuleType:
    """Import a module. A missing one gives its install command; a broken one, its own error."""
    if not is_installed(module):
        raise MissingExtraError(install_hint(module, extra))
    return import_module(module)
