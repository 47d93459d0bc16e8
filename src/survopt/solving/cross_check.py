"""Every backend on one problem, side by side."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from survopt.backends import Backend, get, names
from survopt.backends.registry import choose
from survopt.base.errors import ParameterError, SolverError, UnsupportedError
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.losses.components import Description
from survopt.penalties.columns import FrozenMap
from survopt.problem import Problem
from survopt.solving.frailties import with_variance
from survopt.solving.mismatch import mismatch
from survopt.solving.pilot import with_pilot
from survopt.solving.selection.result import SetFinder, SolutionSet
from survopt.solving.solution import Solution
from survopt.solving.solve import solve, solve_frozen

AGREEMENT = 1e-6  # the gap that outside solvers reach by default, so objectives may differ by it
FINISHED = (Status.OPTIMAL, Status.INACCURATE)
SAME_COEF = 1e-3  # coefficients are fixed only to the root of the objective's accuracy
ZERO_COEF = 1e-9  # added to that allowance, which would vanish for a fit that is all zeros


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Result):
    """The fits of several backends, none of which saw another's answer. Prints as a table.

    Attributes:
        solutions: Each backend's fit, by name. One that left no coefficients has the status
            "failed".
        skipped: Why each other backend did not run, by name.
        excess: How far each objective is above the best, relative as the duality gap is.
        distance: Each fit's largest difference from the best fit's standardised coefficients.
        tol: The largest excess that counts as agreement.
        mismatch: How far the loss that the backends were given is from the loss's own `value`,
            relative as the gap is. None if the loss has no `value`.
        solution_set: The range of each coefficient over all the minimisers.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> check = so.cross_check(problem, ["native", "highs"])
        >>> list(check.solutions), check.outliers, check.uncertified
        (['native', 'highs'], [], [])
    """

    solutions: Mapping[str, Solution]
    skipped: Mapping[str, str]
    excess: Mapping[str, float]
    distance: Mapping[str, float]
    tol: float
    mismatch: float | None = None
    solution_set: SolutionSet | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("solutions", "skipped", "excess", "distance"):
            vars(self)[name] = FrozenMap(getattr(self, name).items())

    @property
    def best(self) -> Solution:
        """The fit with the lowest objective."""
        return min(self.solutions.values(), key=lambda fit: fit.objective)

    @property
    def outliers(self) -> list[str]:
        """The backends whose objective is not within `tol` of the best."""
        return [name for name, excess in self.excess.items() if not excess <= self.tol]

    @property
    def outside(self) -> Mapping[str, float]:
        """How far each backend's own standardised coefficients lie outside their ranges.

        It is NaN where the ranges are undecided, and for a backend that left no coefficients.
        """
        found = self.solution_set

        def distance(fit: Solution) -> float:
            if found is None:
                return np.nan
            beyond = np.maximum(found.lower - fit.coef, fit.coef - found.upper).clip(0)
            return float((beyond * fit.problem.deviation).max())

        return FrozenMap((name, distance(fit)) for name, fit in self.solutions.items())

    @property
    def strays(self) -> list[str]:
        """The backends that are `outside` by more than 0.1% of the largest coefficient."""
        return [name for name, distance in self.outside.items() if distance > self._same_coef]

    @property
    def _same_coef(self) -> float:
        best = self.best
        return SAME_COEF * float(np.abs(best.coef * best.problem.deviation).max()) + ZERO_COEF

    @property
    def uncertified(self) -> list[str]:
        """The backends whose fit is not "optimal"."""
        return [name for name, fit in self.solutions.items() if fit.status != Status.OPTIMAL]

    @property
    def agree(self) -> bool:
        """Whether all fits are certified and their objectives agree. The coefficients need not."""
        return self.verdict in ("agree", "non-unique")

    @property
    def verdict(self) -> Literal["agree", "non-unique", "disagree", "inconclusive"]:
        """The outcome in a word.

        "disagree" if a backend finished at another objective, or all were given the wrong loss.
        Otherwise "inconclusive" if a fit is not certified, and "non-unique" if the problem has many
        minimisers. If that is undecided, it is "non-unique" where the coefficients differ.
        """
        if self._dissenters or self._misstated:
            return "disagree"
        if self.uncertified:
            return "inconclusive"
        unique = self.solution_set and self.solution_set.unique
        if unique is None:
            unique = not max(self.distance.values()) > self._same_coef
        return "agree" if unique else "non-unique"

    @property
    def _dissenters(self) -> list[str]:
        return [name for name in self.outliers if self.solutions[name].status in FINISHED]

    @property
    def _misstated(self) -> bool:
        return self.mismatch is not None and not self.mismatch <= AGREEMENT

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        fits = list(self.solutions.values())
        return {
            "backend": list(self.solutions),
            "objective": [_Shown(fit.objective, "#.10g") for fit in fits],
            "gap": [_Shown(fit.gap, ".0e") for fit in fits],
            "raw gap": [_Shown(fit.raw_gap, ".0e") for fit in fits],
            "non-zero": [int(np.count_nonzero(np.abs(fit.coef) > 0)) for fit in fits],
            "above best": [_Shown(value, ".0e") for value in self.excess.values()],
            "coef from best": [_Shown(value, ".0e") for value in self.distance.values()],
            "seconds": [_Shown(fit.seconds, ".2f") for fit in fits],
            "status": [str(fit.status) for fit in fits],
        }

    def caption(self) -> str:
        lines = [f"Skipped {name}: {reason}" for name, reason in self.skipped.items()]
        lines += [f"{name}: {fit.message}" for name, fit in self.solutions.items() if fit.message]
        return "\n".join([*lines, *self._findings()])

    def _findings(self) -> Iterator[str]:
        count, within = len(self.solutions), f"within {self.tol:g} of the best objective"
        if self._misstated:
            label = Description.of(self.best.problem.loss).label
            yield (
                f"The backends DISAGREE with the loss: the form that they were given is "
                f"{self.mismatch:.1e} away from {label}.value. One of the two is wrong."
            )
        if self._dissenters:
            yield f"The backends DISAGREE. Not {within}: {', '.join(self._dissenters)}."
        if self.verdict == "inconclusive":
            fits = (f"{name} ({self.solutions[name].status})" for name in self.uncertified)
            yield f"The check is INCONCLUSIVE. Not certified: {', '.join(fits)}."
        elif self.agree and count == 1:
            yield "Only one backend ran, so nothing was compared."
        elif self.agree:
            yield f"All {count} backends agree: each is certified, and {within}."
        if self.agree:
            yield from self._on_coefficients()

    def _on_coefficients(self) -> Iterator[str]:
        found = self.solution_set
        if found:
            yield found.verdict()
        if not found or found.unique is None:
            if self.verdict == "non-unique":
                yield "Their coefficients differ, so the solution is not unique, or nearly so."
        elif self.strays:
            each = ", ".join(f"{name} ({self.outside[name]:.0e})" for name in self.strays)
            yield (
                f"Standardised coefficients lie outside the minimisers' ranges for {each}. The "
                "objective is nearly flat there; a smaller tol brings them closer."
            )
        elif not (found.unique or found.message):
            yield "Each backend's own coefficients lie within the ranges of the minimisers."


class _Shown(float):
    """A number that a table shows in a format of its own."""

    def __new__(cls, value: float, form: str) -> "_Shown":
        return super().__new__(cls, value)

    def __init__(self, value: float, form: str) -> None:
        self.form = form

    def __format__(self, spec: str) -> str:
        return float(self).__format__(self.form)


def cross_check(
    problem: Problem,
    backends: Iterable[str | Backend] | None = None,
    tol: float | None = None,
    *,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], object] | None = None,
) -> CrossCheck:
    """Solve a problem on every backend that takes it, and compare the answers.

    A fixed-point loss or a non-convex penalty is first run to its end by the "auto" backend. The
    backends are then compared on that loop's last convex problem, each from a cold start. The
    form that they all solve is compared with the loss's own `value`, and each backend's own
    coefficients with their ranges over all the minimisers.

    Args:
        problem: What to minimise.
        backends: Names or configured instances; by default all that `survopt.backends.names` lists.
        tol: The duality gap asked of each backend; by default each has its own. Objectives must
            agree to the larger of this and 1e-6.
        max_iter: A limit on each backend's iterations; by default its own.
        time_limit: A limit in seconds for each backend; by default there is none.
        progress: Called with each backend's name before it runs, if given.

    Returns:
        Each backend's fit, and a verdict on whether they agree.

    Raises:
        UnsupportedError: If none of the backends takes the problem.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(30, 8, seed=0).data
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.05))
        >>> check = so.cross_check(problem, ["native", "highs"])
        >>> check.agree
        True
    """
    problem = with_variance(with_pilot(problem))
    if isinstance(backends, str | Backend):
        raise ParameterError(f"backends must be a list, such as [{backends!r}, 'highs'].")
    task, able, skipped = problem.task(), dict[str, Backend](), dict[str, str]()
    for entry in names() if backends is None else backends:
        backend = choose(entry, task) if entry == "auto" else get(entry)
        name = stem = entry if isinstance(entry, str) and entry != "auto" else backend.name
        repeats = 1
        while name in able or name in skipped:
            name = f"{stem} {(repeats := repeats + 1)}"
        if reason := backend.refusal(task) or backend.missing():
            skipped[name] = reason
        else:
            able[name] = backend
    if not able:
        reasons = "; ".join(skipped.values()) or "the list of backends is empty"
        raise UnsupportedError(f"There is no backend to run: {reasons}.")

    limits: dict[str, Any] = {"max_iter": max_iter, "time_limit": time_limit, "warn": False}
    at, extra = np.zeros(problem.data.n_features), problem.lowering.coordinates.start
    if problem.iterated:
        lead = solve(problem, **limits)
        at, extra = lead.coef, lead.extra
    fits = {}
    for name, backend in able.items():
        if progress:
            progress(name)
        started = time.perf_counter()
        try:
            fits[name] = solve_frozen(problem, at, backend, tol, extra=extra, **limits)
        except SolverError as error:
            seconds = time.perf_counter() - started
            fits[name] = Solution.failed(problem, backend.name, str(error), seconds)

    best = min(fits.values(), key=lambda fit: fit.objective)
    frozen = problem.task(at, extra)
    excess, distance = {}, {}
    for name, fit in fits.items():
        above = fit.objective - best.objective if fit.objective < np.inf else np.inf
        unit = frozen.gap_unit(best.objective) if above < np.inf else 1.0
        excess[name] = 0.0 if above <= frozen.loss.rounding else above / (unit or 1.0)
        distance[name] = float(np.abs((fit.coef - best.coef) * problem.deviation).max())
    near = (best.coef, best.extra) if best.objective < np.inf else (at, extra)
    off = mismatch(problem, frozen, at, problem.lowering.complete(*near))
    start = min(fits.values(), key=lambda fit: (fit.status != Status.OPTIMAL, fit.gap))
    found = SetFinder(problem, at, extra, start.status, start._answer, time_limit).solution_set()
    agreement = max(tol or 0, AGREEMENT)
    return CrossCheck(fits, skipped, excess, distance, agreement, off, solution_set=found)
