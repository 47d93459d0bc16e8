"""What is installed, and what each backend takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survopt.backends.base import Backend
from survopt.backends.capabilities import PART_NAMES, PARTS_HELD
from survopt.backends.registry import get, names
from survopt.base.result import Result
from survopt.forms import Hinges, LossForm, Ranks, RiskSets, Squares

KEY = (
    'Losses: "ranks" are Gehan and log-rank, "hinges" any piecewise-linear loss, "squares" least',
    'squares, and "smooth" Cox and any other twice-differentiable loss.',
    'Penalties: "budget" is the L1 ball.',
    'Programs: "linear" holds the fused and generalised lasso and, except in lad and irwls, SLOPE',
    'and linear constraints. "quadratic" holds the graph ridge, "conic" overlapping groups, and',
    '"prox" a norm of your own that is known by its proximal operator.',
)


class Entry(NamedTuple):
    """One backend. `missing` is its install command, or None if it is installed."""

    name: str
    missing: str | None
    losses: tuple[str, ...]
    penalties: tuple[str, ...]

    @property
    def programs(self) -> tuple[str, ...]:
        """The kinds of program in which it takes any other atom."""
        return tuple(kind for kind in PARTS_HELD if kind in get(self.name).programs)


@dataclass(frozen=True, eq=False, repr=False)
class Overview(Result):
    """The backends, in the order in which "auto" tries them. Prints as a table."""

    entries: tuple[Entry, ...]

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        return {
            "backend": [entry.name for entry in self.entries],
            "installed": ["no" if entry.missing else "yes" for entry in self.entries],
            "losses": [", ".join(entry.losses) for entry in self.entries],
            "penalties": [", ".join(entry.penalties) for entry in self.entries],
            "programs": [", ".join(entry.programs) for entry in self.entries],
        }

    def caption(self) -> str:
        return "\n".join([*KEY, *(entry.missing for entry in self.entries if entry.missing)])


def describe() -> Overview:
    """Every backend, whether it is installed, and the forms that it takes. No solver is loaded.

    Returns:
        A result that prints as a table, with an entry for each backend.

    Examples:
        >>> import survopt as so
        >>> first = so.backends.describe().entries[0]
        >>> first.name, first.missing
        ('native', None)
    """
    one, event = np.ones(1), np.ones(1, bool)
    samples: dict[str, LossForm] = {
        "ranks": Ranks(one, one, event),
        "hinges": Hinges(np.ones((1, 1)), one, one),
        "squares": Squares(one, one),
        "smooth": RiskSets(one, event, one, np.zeros(1, np.int64), efron=False),
    }

    def entry(name: str, backend: Backend) -> Entry:
        losses = tuple(kind for kind, form in samples.items() if backend.route(form))
        parts = tuple(part for part in PART_NAMES if part in backend.penalties)
        return Entry(name, backend.missing(), losses, parts)

    return Overview(tuple(entry(name, get(name)) for name in names()))
