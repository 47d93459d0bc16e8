"""Checks on the JSON values of a saved schema."""

from collections.abc import Collection
from sys import float_info
from typing import Any

from survopt.base.errors import DataError


def expect(holds: bool, where: str, expected: str) -> None:
    if not holds:
        raise DataError(
            f"The saved schema is damaged: {where} must be {expected}. Save the model again."
        )


def entries(saved: Any, where: str, *keys: str, optional: Collection[str] = ()) -> list[Any]:
    """The values of the keys, and then of the optional ones, which are None if absent."""
    whole = isinstance(saved, dict) and set(saved) - set(optional) == set(keys)
    expect(whole, where, f"an object with the keys {', '.join(keys)}")
    return [saved.get(key) for key in (*keys, *optional)]


def items(saved: Any, where: str) -> list[tuple[Any, str]]:
    """Each item of a list, and where it stands."""
    expect(isinstance(saved, list), where, "a list")
    return [(item, f"{where}[{k}]") for k, item in enumerate(saved)]


def text(saved: Any, where: str) -> str:
    expect(isinstance(saved, str), where, "a text")
    return str(saved)


def texts(saved: Any, where: str) -> tuple[str, ...]:
    return tuple(text(*item) for item in items(saved, where))


def levels(saved: Any, where: str) -> tuple[str, ...] | None:
    if saved is None:
        return None
    found = texts(saved, where)
    expect(0 < len(set(found)) == len(found), where, "a list of distinct texts")
    return found


def is_finite(saved: Any) -> bool:
    return type(saved) in (int, float) and abs(saved) <= float_info.max
