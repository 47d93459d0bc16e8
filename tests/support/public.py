"""The public interface: the modules that docs/api.md lists, and the names that they export."""

import inspect
import re
from importlib import import_module
from pathlib import Path

API_PAGE = Path(__file__).resolve().parents[2] / "docs/api.md"
MODULES = re.findall(r"^::: (\S+)", API_PAGE.read_text(), re.MULTILINE)


def public_objects():
    """Each public function and class, by its name where it is first exported."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                found.setdefault(value, f"{module.__name__}.{name}")
    return {name: value for value, name in found.items()}
