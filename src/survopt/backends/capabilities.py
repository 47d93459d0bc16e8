"""What a backend's declarations imply: the losses and the penalties that it can be given."""

from collections.abc import Callable, Set
from typing import Protocol

from survopt.forms import Hinges, LossForm, PenaltyForm, Ranks, Squares, Total

PART_NAMES = {
    "l1": "an L1 penalty",
    "ridge": "a ridge penalty",
    "bounds": "bounds",
    "groups": "a group penalty",
    "budget": "an L1 ball",
}
"""The parts of the `core` of a penalty form, and what messages call them."""

PARTS_HELD = {
    "linear": {"l1", "bounds", "budget"},
    "quadratic": {"ridge"},
    "conic": {"groups"},
    "prox": set[str](),
}
"""The kinds of program, and the parts that each holds."""


class _Declaring(Protocol):
    @property
    def programs(self) -> Set[str]: ...


class PartsOfPrograms:
    """The default of `Backend.penalties`, on a class or an instance: what its `programs` hold."""

    def __get__(self, backend: _Declaring | None, owner: _Declaring) -> frozenset[str]:
        programs = (owner if backend is None else backend).programs
        return frozenset().union(*(PARTS_HELD.get(kind, ()) for kind in programs))


def reachable_form(
    loss: LossForm,
    declared: tuple[type[LossForm], ...],
    programs: Set[str],
    route: Callable[[LossForm], type[LossForm] | None],
) -> type[LossForm] | None:
    """The declared form that a loss has, or that a reduction gives it; None if there is none.

    `route` is the backend's answer to the same question, which is asked of each part of a sum.
    """
    loss = loss.standard
    for form in declared:
        if isinstance(loss, form):
            return form
    if isinstance(loss, Ranks) and Hinges in declared:
        return Hinges
    if isinstance(loss, Total):
        # Newton's method turns the smooth parts of a sum into a quadratic term of the penalty.
        takes_hinges = all(route(form) is Hinges for _, form, _ in loss.kinked)
        return Hinges if takes_hinges and (not loss.smooth or "quadratic" in programs) else None
    return Squares if loss.differentiable and Squares in declared else None


def refused_terms(penalty: PenaltyForm, parts: Set[str], programs: Set[str]) -> list[str]:
    """What messages call each term of a penalty that is outside these parts and programs."""
    names = [PART_NAMES[part] for part in sorted(penalty.core.parts - parts)]
    for atom in penalty.split:
        if (kind := atom.program_kind or "prox") not in programs:
            only_the_ridge = kind == "quadratic" and "linear" in programs
            names.append(PART_NAMES["ridge"] if only_the_ridge else atom.description)
    return list(dict.fromkeys(names))
