"""The minimisers of a problem, in the units of X."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from survopt.backends import Candidate, Request
from survopt.base.arrays import Floats
from survopt.base.caching import cached
from survopt.base.errors import SolverError, UnsupportedError, listing
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.base.text import plain
from survopt.base.threads import blas_threads_for
from survopt.data.labels import printed_names
from survopt.forms import Piecewise, Task
from survopt.problem import Problem
from survopt.solving.selection.minimisers import RESOLUTION, Minimisers
from survopt.solving.selection.optimality import REFINING_TOL, UndecidedError

NO_MINIMISER = {
    Status.DIVERGED: "the objective has no finite minimiser",
    Status.FAILED: "the solver left no coefficients",
    Status.MAX_ITER: "the fit ran out of iterations",
    Status.TIME_LIMIT: "the fit ran out of time",
}
NAMED = 8  # covariates that a sentence lists before it counts the rest


@dataclass(frozen=True, eq=False, repr=False)
class SolutionSet(Result):
    """The range of each coefficient over all the minimisers of a problem. Prints as a table.

    Attributes:
        problem: What was minimised, with any adaptive pilot frozen.
        unique: Whether all minimisers have the same coefficients; None if that is undecided. The
            intercept does not count.
        lower: Each coefficient's least value, in the units of X; NaN if it is undecided. An
            infinite end means that the objective is flat for ever in that direction.
        upper: Its greatest value.
        exchangeable: Sets of two or more columns, by position, that can trade their effect among
            themselves. No equation links the coefficients of different sets.
        tolerance: A range of a standardised coefficient that is narrower than this is one point.
        message: Why the answer is undecided, if it is.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc(clinical=True)
        >>> found = so.solution_set(so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05)))
        >>> found.unique, sorted(set(found.selected.tolist()))
        (True, ['always', 'never'])
    """

    problem: Problem
    unique: bool | None
    lower: Floats
    upper: Floats
    exchangeable: tuple[tuple[int, ...], ...] = ()
    tolerance: float = np.nan
    message: str = ""

    @property
    def selected(self) -> NDArray[np.str_]:
        """For each column: "always", "sometimes" or "never"; or "undecided".

        They say whether its coefficient is non-zero in all the minimisers, in some, or in none.
        """
        lower, upper = self.lower, self.upper
        cases = [(lower > 0) | (upper < 0), lower < upper, lower == upper]
        return np.select(cases, ["always", "sometimes", "never"], "undecided")

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        shown = np.flatnonzero(np.isin(self.selected, ["always", "sometimes"]))
        return {
            "column": [self.problem.data.feature_names[k] for k in shown],
            "lower": self.lower[shown],
            "upper": self.upper[shown],
            "selected": self.selected[shown].tolist(),
        }

    def _labels(self) -> Mapping[str, str]:
        return printed_names(self.problem.data)

    def verdict(self, canonical: bool = False) -> str:
        """Whether the minimiser is unique, and which covariates that affects, in words.

        Args:
            canonical: Whether to add that the fit at hand is the one of least norm.
        """
        subject = "minimiser of the last convex problem" if self.problem.iterated else "minimiser"
        if self.unique is None:
            return f"Whether the {subject} is unique is undecided, because {self.message}."
        if self.unique:
            return f"The {subject} is unique."
        text = f"The {subject} is not unique" + (
            "; this one has the least norm." * canonical or "."
        )
        if self.message:
            return f"{text} The ranges are undecided, because {self.message}."
        if len(sometimes := np.flatnonzero(self.selected == "sometimes")):
            return f"{text} Selected only sometimes: {self._names(sometimes.tolist())}."
        return f"{text} All minimisers select the same covariates."

    def _names(self, columns: Sequence[int]) -> str:
        return listing((plain(self.problem.data.column_labels[k]) for k in columns), NAMED)

    def caption(self) -> str:
        lines = [self.verdict()]
        lines += [f"Exchangeable: {self._names(each)}." for each in self.exchangeable[:NAMED]]
        if len(self.exchangeable) > NAMED:
            lines.append(f"There are {len(self.exchangeable) - NAMED} more exchangeable sets.")
        if not self.message:
            never = np.count_nonzero(self.selected == "never")
            lines.append(
                f"{never} of {len(self.lower)} covariates are never selected. Standardised ranges "
                f"under {self.tolerance:.0e} count as one point."
            )
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class SetFinder:
    """Works out the minimisers of the convex problem that a fit solved, or solved last.

    Attributes:
        coef: The fit's, with its `extra` parameters and its `status`.
        answer: The same in the terms of the task, with a dual point, if the fit kept it.
    """

    problem: Problem
    coef: Floats
    extra: Floats
    status: Status
    answer: Candidate | None = None
    time_limit: float | None = None

    @cached
    def minimisers(self) -> Minimisers:
        if reason := NO_MINIMISER.get(self.status):
            raise UndecidedError(reason)
        problem, lowering = self.problem, self.problem.lowering
        task = problem.task(self.coef, self.extra) if problem.iterated else problem.task()
        if self.answer is None or len(self.answer.coef) != task.size:
            start = Candidate(lowering.complete(self.coef, self.extra))
        else:
            start = self.answer if _suits(task, self.answer) else Candidate(self.answer.coef)
        seconds = np.inf if self.time_limit is None else self.time_limit
        request = Request(task, REFINING_TOL, time.monotonic() + seconds)
        return Minimisers(request, start, len(lowering.kept) + lowering.coordinates.scaled)

    @contextmanager
    def working(self) -> Iterator[Minimisers]:
        """The minimisers, with every failure of the numerics raised as an `UndecidedError`."""
        try:
            found = self.minimisers
            with blas_threads_for(found.task.entries), np.errstate(all="ignore"):
                if self.problem.lowering.coordinates.scaled and not found.unique:
                    lower, upper = (ends[found.size - 1] for ends in found.extent)
                    if lower < upper:  # the coefficients are then ratios of the task's
                        raise UndecidedError("the scale has no single best value")
                yield found
        except (SolverError, UnsupportedError, np.linalg.LinAlgError) as error:
            raise UndecidedError(f"a solver failed ({str(error).rstrip('.')})") from error

    def unique(self) -> bool | None:
        """See `Solution.unique`."""
        try:
            with self.working() as found:
                return found.unique
        except UndecidedError:
            return None

    def solution_set(self, known_unique: bool | None = None) -> SolutionSet:
        """The ranges. If they are undecided, the result still says whether the fit is unique."""
        unknown = np.full(len(self.coef), np.nan)
        result = SolutionSet(self.problem, known_unique, unknown, unknown)
        try:
            with self.working() as found:
                result = replace(result, unique=found.unique)
                lower, upper = (self._in_units_of_x(ends) for ends in self._extent(found))
                kept = self.problem.lowering.kept
                sets = () if found.unique else found.exchangeable()
                exchangeable = tuple(tuple(kept[each].tolist()) for each in sets)
                tolerance = RESOLUTION * found.units.coef
                return SolutionSet(
                    self.problem, found.unique, lower, upper, exchangeable, tolerance
                )
        except UndecidedError as error:
            return replace(result, message=str(error))

    @staticmethod
    def _extent(found: Minimisers) -> tuple[Floats, Floats]:
        return (found.point, found.point) if found.unique else found.extent

    def _in_units_of_x(self, ends: Floats) -> Floats:
        lowering, inner = self.problem.lowering, self.minimisers.point.copy()
        ends = ends[: len(lowering.kept)]
        endless = np.isinf(ends)  # which the rounding of a fit to its bounds cannot take
        np.copyto(inner[: len(ends)], ends, where=~endless)
        coef = lowering.estimate(inner).coef.copy()
        coef[lowering.kept[endless]] = ends[endless]
        return coef


def _suits(task: Task, answer: Candidate) -> bool:
    """Whether a dual point has the shape that a task calls for."""
    loss, dual, multipliers = task.loss, answer.dual, answer.multipliers
    if dual is not None and isinstance(loss, Piecewise) and len(dual) != loss.dual_size:
        return False
    sizes = [atom.size for atom in task.penalty.split]
    return multipliers is None or [len(v) for v in multipliers] == sizes
