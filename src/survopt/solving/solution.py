"""The result of one fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from survopt.backends import Candidate
from survopt.base.arrays import Floats, floats, read_only
from survopt.base.caching import cached
from survopt.base.errors import UnsupportedError
from survopt.base.result import Result
from survopt.base.status import Status
from survopt.data.blocks import BlockData
from survopt.data.labels import printed_names
from survopt.losses.components import Description
from survopt.penalties.centered import refuse_centered
from survopt.penalties.frailty import variance_of
from survopt.problem import Problem
from survopt.solving.divergence import Divergence
from survopt.solving.dual_points import minorant_slope
from survopt.solving.frailties import frailties_at
from survopt.solving.selection.result import SetFinder, SolutionSet

# Printing looks for other minimisers only up to this size of X, and for no longer than this.
PRINTED_ENTRIES, PRINTED_SECONDS = 2_000_000, 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """Coefficients, with the certificate of how good they are. Prints as a table.

    Attributes:
        problem: What was solved, with any adaptive pilot frozen.
        coef: One for each column, in the units of X.
        intercept: That of a least-squares loss; 0 for a loss without one.
        objective: The loss plus the penalty at `coef`.
        lower_bound: A number that no coefficients can get below.
        gap: The relative distance between the two.
        status: "optimal" only if the gap is within the tolerance; see `Status`.
        backend: The name of the solver.
        seconds: The time taken, certificate included.
        message: Why the fit fell short, if it did.
        raw_gap: The gap of the solver's own point, before survopt rounded it. Above 1e-4, or the
            tolerance if that is larger, the fit is not optimal.
        scale: That of the error in a parametric model; None for any other loss.
        extra: The loss's further parameters, as its `extra_names` lists them.
        method: The algorithm that the backend chose, if it has several, as "native" does.
        divergence: What runs to infinity, if the status is "diverged"; otherwise None.
        canonical: Whether `coef` was chosen as the minimiser of least norm; see `solve`.

    Examples:
        >>> import survopt as so
        >>> problem = so.Problem(so.datasets.load_wpbc(), so.losses.Cox(), so.penalties.L1(0.05))
        >>> fit = so.solve(problem)
        >>> fit.status, fit.backend, fit.divergence
        ('optimal', 'native', None)
        >>> fit.lower_bound <= fit.objective
        True
    """

    problem: Problem
    coef: Floats
    intercept: float
    objective: float
    lower_bound: float
    gap: float
    status: Status
    backend: str
    seconds: float = 0.0
    message: str = ""
    raw_gap: float = np.nan
    scale: float | None = None
    extra: Floats = field(default_factory=lambda: np.zeros(0))
    method: str = ""
    divergence: Divergence | None = None
    canonical: bool = field(default=False, kw_only=True)
    _slope: Floats | None = field(default=None, kw_only=True)
    _answer: Candidate | None = field(default=None, kw_only=True)

    @classmethod
    def failed(cls, problem: Problem, backend: str, message: str, seconds: float = 0.0) -> Self:
        """The record of a backend that left no coefficients. It holds NaN in their place."""
        coef = np.full(problem.data.n_features, np.nan)
        extra = np.full(problem.lowering.coordinates.n_extra, np.nan)
        no_bound = np.inf, -np.inf, np.inf
        return cls(
            problem, coef, np.nan, *no_bound, Status.FAILED, backend, seconds, message, extra=extra
        )

    @cached
    def dual(self) -> Floats:
        """The slope of the certificate's affine minorant of the loss, in each row's predictor.

        It has an entry for each row of `problem.data`, which is 0 if the row has no weight. It is
        taken before dual scaling, and `certify` accepts it as `dual`. For a parametric model the
        predictor is `X coef / scale`. A fit that did not keep it, such as one of a path, works it
        out on first use.
        """
        problem, slope = self.problem, self._slope
        if slope is None:
            task = problem.task(problem.checked(self.coef), self.extra)
            slope = minorant_slope(task, problem.lowering.complete(self.coef, self.extra))
        weighted = np.flatnonzero(problem.data.weights > 0)
        dual = np.zeros(problem.data.n_rows)
        dual[weighted] = slope[: len(weighted)]
        return read_only(dual)

    @property
    def coef_matrix(self) -> Floats:
        """`coef` as blocks by original columns, in which a shared coefficient is repeated.

        The blocks are those of `by_group`, `by_period`, `by_cause` or `by_transition`. Any other
        fit has one row.
        """
        return self.problem.data.as_matrix(self.coef)

    @cached
    def unique(self) -> bool | None:
        """Whether every minimiser has the same coefficients, or None if that cannot be decided.

        It is worked out on first use. `solution_set` gives each coefficient's range, or the reason
        for None. For a fixed-point loss or a non-convex penalty it is about the last convex
        problem.
        """
        known = self._known_set
        return known.unique if known else self._finder().unique()

    def _finder(self, time_limit: float | None = None) -> SetFinder:
        return SetFinder(self.problem, self.coef, self.extra, self.status, self._answer, time_limit)

    @property
    def _known_set(self) -> SolutionSet | None:
        return vars(self).get("_kept_set")

    def _solution_set(self, time_limit: float | None = None) -> SolutionSet:
        """The set of minimisers. It is kept, unless more time might decide more."""
        found = self._known_set or self._finder(time_limit).solution_set(vars(self).get("unique"))
        if time_limit is None or not found.message:
            vars(self)["_kept_set"] = found
        return found

    @cached
    def _quickly_found_set(self) -> SolutionSet | None:
        data = self.problem.data
        if "unique" not in vars(self) and data.n_rows * data.n_features > PRINTED_ENTRIES:
            return None
        with suppress(Exception):  # a user's loss or penalty may raise, and printing must not
            finder = self._finder(PRINTED_SECONDS)
            if (self.unique if "unique" in vars(self) else finder.unique()) is False:
                return finder.solution_set(known_unique=False)
        return None

    @cached
    def frailties(self) -> Floats | None:
        """Each cluster's random intercept, in the order of the sorted labels.

        It is None unless the penalty has a `Frailty`. A cluster with no weight has 0.
        """
        return frailties_at(self.problem, self.coef)

    @property
    def frailty_variance(self) -> float | None:
        """The variance of the `Frailty`, as given or estimated; None without one."""
        return variance_of(self.problem.penalty)

    @property
    def _other_minimisers(self) -> SolutionSet | None:
        """The solution set, if it is more than a point and is known or quickly found."""
        found = self._known_set or self._quickly_found_set
        return found if found and found.unique is False else None

    @property
    def standardized_coef(self) -> Floats:
        """`s x coef`, which the penalty sees."""
        return self.problem.lowering.standardized(self.coef, self.extra)

    @property
    def rescaled_coef(self) -> Floats:
        """Zou and Hastie's elastic net: each coefficient times one plus its ridge weight."""
        problem = self.problem
        task = problem.task()
        if not task.loss.differentiable:
            raise UnsupportedError(
                "The elastic-net rescaling is defined for least squares and Cox, not for "
                f"{Description.of(problem.loss).label}. Use coef."
            )
        refuse_centered(problem.penalty, "The elastic-net rescaling")
        ridge = 0.0 if problem.penalty is None else problem.penalty.form(problem.columns).ridge
        return floats(self.coef * (1 + np.where(self.coef != 0, ridge, 0.0)))

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        if isinstance(data := self.problem.data, BlockData):
            return data.layout.table(self.coef)
        support = np.flatnonzero(self.coef)
        return {
            "column": [self.problem.data.feature_names[k] for k in support],
            "coef": self.coef[support],
            "standardised": (self.coef * self.problem.deviation)[support],
        }

    def _labels(self) -> Mapping[str, str]:
        return printed_names(self.problem.data)

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        headings, rows = super()._cells()
        others, by_block = self._other_minimisers, isinstance(self.problem.data, BlockData)
        if others and "sometimes" in others.selected and not by_block:
            marks = others.selected[np.flatnonzero(self.coef)].tolist()
            rows = [(*row, mark) for row, mark in zip(rows, marks, strict=True)]
            headings = [*headings, "selected"]
        return headings, rows

    def caption(self) -> str:
        lines = [f"{np.count_nonzero(self.coef)} of {len(self.coef)} coefficients are not zero"]
        if self.intercept:
            lines[0] += f"; intercept {self.intercept:.6g}"
        if self.scale is not None:
            lines[0] += f"; scale {self.scale:.6g}"
        if (variance := self.frailty_variance) is not None:
            clusters = self.problem.data.n_clusters
            lines[0] += f"; frailty variance {variance:.4g} over {clusters:,} clusters"
        lines.append(
            f"objective {self.objective:.8g}, duality gap {self.gap:.1e}, "
            f"status {self.status}, backend {self.backend}"
        )
        if others := self._other_minimisers:
            lines.append(others.verdict(self.canonical))
        return "\n".join(filter(None, [*lines, self.message]))
