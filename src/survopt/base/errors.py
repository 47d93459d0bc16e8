"""The errors and warnings of the package."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from types import FrameType


class SurvoptError(Exception):
    """The base of every error that survopt raises on purpose."""


class DataError(SurvoptError, ValueError):
    """The data cannot be used as given."""


class ParameterError(DataError):
    """An argument is out of range, or does not match the data."""


class UnsupportedError(SurvoptError):
    """The backend or method does not take this problem. The message names those that do."""


class MissingExtraError(UnsupportedError, ImportError):
    """An optional dependency is not installed. The message gives the install command."""


class SolverError(SurvoptError):
    """A solver failed and left no coefficients to judge."""


class SurvoptWarning(UserWarning):
    """The base of every warning that survopt gives."""


class DataWarning(SurvoptWarning):
    """The data were read in a way that you should know of, or make the fit fragile."""


class ConvergenceWarning(SurvoptWarning):
    """A fit fell short of its certificate."""


def warn(message: str, category: type[SurvoptWarning] = DataWarning) -> None:
    """Warn at the first calling line outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("survopt.", "functools", "dataclasses")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    every = list(items)
    shown = ", ".join(str(item) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def unknown_name(kind: str, name: object, known: Sequence[str]) -> str:
    """A message for a name that is not among `known`, with the nearest that are."""
    folded = {other.casefold(): other for other in known}
    nearest = [repr(folded[near]) for near in get_close_matches(str(name).casefold(), folded)]
    if nearest:
        return f"There is no {kind} {name!r}. Did you mean {' or '.join(nearest)}?"
    return f"There is no {kind} {name!r}. The choices are {listing(map(repr, known), 12)}."
