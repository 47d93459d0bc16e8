"""What a report is made from."""

from dataclasses import dataclass

from survopt.analysis.inference.standard_errors import Summary
from survopt.analysis.validation.out_of_fold import OutOfFold
from survopt.interfaces.tuned import Tuned
from survopt.solving.paths.path import Path
from survopt.solving.solution import Solution


@dataclass(frozen=True)
class Study:
    """A fit and all that was found around it. A part that could not be found is None.

    Attributes:
        source: The table's path.
        checksum: Its SHA-256.
        outcome: The names of the time and event columns.
        tuned: How alpha was chosen, or None if it was given.
        held_out: Scores of rows that took no part in the fit or the tuning that scored them.
        command: What reproduces the page.
        notes: Every note and warning of the run.
    """

    source: str
    checksum: str | None
    outcome: tuple[str, str]
    solution: Solution
    tuned: Tuned | None
    path: Path | None
    summary: Summary | None
    held_out: OutOfFold | None
    seed: int
    command: str
    notes: tuple[str, ...]
