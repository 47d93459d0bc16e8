"""Prints the import paths and the public signatures of the survopt on the path, as JSON.

To record a release, run this with its `src` on PYTHONPATH, and keep the output beside this file.
"""

import inspect
import json
import pkgutil
from importlib import import_module

import survopt

PUBLIC = [
    "",
    *(
        [
            ".backends",
            ".datasets",
            ".forms",
            ".losses",
            ".metrics",
            ".penalties",
            ".plots",
            ".testing",
        ]
    ),
]


def parameters(function):
    """Their names, with a star before the keyword-only; None if there is no signature."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return ["*" * (p.kind == p.KEYWORD_ONLY) + p.name for p in listed if p.kind != p.VAR_KEYWORD]


def members(kind):
    """The public attributes that the package itself gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("survopt")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def record():
    names = {}
    for module in (import_module(f"survopt{suffix}") for suffix in PUBLIC):
        for name in module.__all__:
            if inspect.ismodule(found := getattr(module, name)):
                continue
            path = f"{getattr(found, '__module__', module.__name__)}:{name}"
            names[f"{module.__name__}:{name}"] = None
            names[path if path.startswith("survopt") else f"{module.__name__}:{name}"] = parameters(
                found
            )
            for member in members(found) if inspect.isclass(found) else ():
                own = getattr(found, member, None)  # some are members of instances only
                names[f"{path}.{member}"] = parameters(own) if inspect.isroutine(own) else None
    modules = [module.name for module in pkgutil.walk_packages(survopt.__path__, "survopt.")]
    return {"modules": [m for m in modules if not m.endswith("__main__")], "names": names}


if __name__ == "__main__":
    print(json.dumps(record(), separators=(",", ":")))
