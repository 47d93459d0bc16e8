"""Runs checks one after another, whatever each finds, and reports them together."""

import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from survopt.base.calculus import Fault as Fault
from survopt.base.errors import SurvoptError, SurvoptWarning
from survopt.base.result import Result


class CheckError(SurvoptError, AssertionError):
    """A checker found faults. The message lists them all.

    Attributes:
        faults: What is wrong, by the name of the check that found it.
    """

    def __init__(self, subject: str, faults: Mapping[str, str]) -> None:
        super().__init__(subject, dict(faults))
        self.subject, self.faults = subject, dict(faults)

    def __str__(self) -> str:
        lines = [f"- {check}: {fault}" for check, fault in self.faults.items()]
        count = f"{len(lines)} check{'s' if len(lines) > 1 else ''}"
        return "\n".join([f"{self.subject} fails {count}:", *lines])


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Result):
    """What a checker did, when it found no fault.

    Attributes:
        subject: What was checked.
        passed: The names of the checks that ran.
        skipped: The reason for each that did not.
    """

    subject: str
    passed: tuple[str, ...]
    skipped: Mapping[str, str]

    def table(self) -> dict[str, list[str]]:
        outcomes = ["passed"] * len(self.passed) + ["skipped"] * len(self.skipped)
        return {"check": [*self.passed, *self.skipped], "outcome": outcomes}

    def caption(self) -> str:
        reasons = [f"Skipped {check}: {reason}." for check, reason in self.skipped.items()]
        return "\n".join([f"{self.subject} passes {len(self.passed)} checks.", *reasons])


class Checklist:
    """A check may run on several cases. Its first fault is kept."""

    def __init__(self, subject: object) -> None:
        plain = type(subject).__repr__ is object.__repr__
        self.subject = type(subject).__name__ if plain else repr(subject)
        self.faults: dict[str, str] = {}
        self.skipped: dict[str, str] = {}
        self._ran: dict[str, None] = {}

    @contextmanager
    def check(self, name: str, case: str = "") -> Iterator[None]:
        """Record a `Fault` or any other error that the block raises, and go on."""
        self._ran[name] = None
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", SurvoptWarning)
                yield
        except Exception as error:
            self.faults.setdefault(name, _described(error) + (f" [{case}]" if case else ""))

    def finish(self) -> Checks:
        if self.faults:
            raise CheckError(self.subject, self.faults)
        skipped = {name: why for name, why in self.skipped.items() if name not in self._ran}
        return Checks(self.subject, tuple(self._ran), skipped)


def _described(error: Exception) -> str:
    if isinstance(error, Fault | SurvoptError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    package = Path(__file__).parents[1]
    last = next((f for f in frames if not Path(f.filename).is_relative_to(package)), frames[-1])
    return f"{last.name} raised {error!r} at {Path(last.filename).name}:{last.lineno}."
