"""Fits by one backend or by all. Two certified fits agree, so the certificate is the judge."""

from collections.abc import Sequence
from typing import TypeAlias

from survopt.backends import Backend, get, names
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.losses import Loss
from survopt.penalties import Penalty
from survopt.problem import Problem
from survopt.solving.certify import certify
from survopt.solving.pilot import with_pilot
from survopt.solving.solution import Solution
from survopt.solving.solve import solve, solve_frozen
from survopt.testing.checklist import Checklist, Fault

Backends: TypeAlias = str | Backend | Sequence[str | Backend] | None

TIME_LIMIT = 120.0  # seconds for one small fit, compiling included


def chosen_backends(backends: Backends) -> list[Backend]:
    if isinstance(backends, str | Backend):
        backends = [backends]
    return [get(backend) for backend in (names() if backends is None else backends)]


def require_instance(given: object, kind: type) -> None:
    if not isinstance(given, kind):
        raise ParameterError(f"Expected an instance of {kind.__name__}, not {given!r:.60}.")


def check_agreement(
    checklist: Checklist,
    parts: tuple[SurvivalData, Loss, Penalty],
    backends: list[Backend],
    case: str,
) -> None:
    """Every backend that takes the problem must reach the certified optimum."""
    lead = None
    with checklist.check("fit", case):
        # A loop is run for a few rounds, and the backends are compared on the last.
        problem = with_pilot(Problem(*parts))
        rounds = 3 if problem.iterated else None
        lead = solve(problem, max_iter=rounds, time_limit=TIME_LIMIT, warn=False)
        if not (lead.status.settled or problem.iterated):
            raise Fault(f"The fit ended as {lead.status}. {lead.message}")
    if lead is None:
        return
    for backend in backends:
        name = f"agreement of {backend.name}"
        if reason := backend.refusal(problem.task(lead.coef, lead.extra)) or backend.missing():
            checklist.skipped[name] = reason
            continue
        with checklist.check(name, case):
            fit = solve_frozen(
                problem, lead.coef, backend, time_limit=TIME_LIMIT, warn=False, extra=lead.extra
            )
            check_certified(fit)


def check_certified(fit: Solution) -> None:
    if fit.status != "optimal":
        raise Fault(f"The fit ended as {fit.status}, with a gap of {fit.gap:.1e}. {fit.message}")


def check_optimal(fit: Solution, tol: float) -> None:
    """Tell wrong coefficients from right ones that the backend fails to prove."""
    judged = certify(fit.problem.replace(), fit.coef)
    if judged.gap > 2 * tol:
        raise Fault(
            f"Its answer is wrong: the objective is {judged.objective:.9g}, but the optimum is "
            f"{judged.lower_bound:.9g}."
        )
    if fit.status == "inaccurate":
        raise Fault(
            f"Its coefficients are optimal, but its own answer proves only a gap of {fit.gap:.1e}. "
            "Check the sign and scale of its dual point, or leave that out."
        )
    check_certified(fit)
