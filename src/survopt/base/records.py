"""Copies of frozen dataclasses, for code that makes one at every alpha of a path."""

from typing import TypeVar

Record = TypeVar("Record")


def altered(record: Record, **changes: object) -> Record:
    """`dataclasses.replace` at a fifth of its cost, since `__init__` is not run.

    So nothing is checked, and any cached attribute is carried over: it must not depend on the
    fields that change.
    """
    copy = object.__new__(type(record))
    object.__setattr__(copy, "__dict__", record.__dict__ | changes)
    return copy
