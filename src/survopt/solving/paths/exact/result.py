"""The knots of an exact path, and the fits between them."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survopt.base.arrays import Floats, Ints, Sparse, read_only
from survopt.base.counts import as_index
from survopt.base.errors import ParameterError
from survopt.base.result import Columns, Result
from survopt.base.status import Status
from survopt.certificate import Certificate, grade
from survopt.penalties.base import non_negative
from survopt.problem import Problem
from survopt.solving.solution import Solution

SHOWN = 20  # the most knots that are printed


@dataclass(frozen=True, eq=False, repr=False)
class ExactPath(Result):
    """Every knot of a lasso path. `path[k]` is the `Solution` at `alphas[k]`.

    Attributes:
        problem: What was solved, with any adaptive pilot frozen.
        alphas: The knots, falling from `alpha_max`. Row 0 holds at every larger alpha.
        sparse_coefs: `coefs` as a sparse array.
        intercepts: Those of a least-squares loss, or 0.
        budgets: The weighted L1 norm of each row's standardised coefficients.
        losses: The loss of each row, without the penalty.
        objectives: The objective of each row at its own alpha.
        lower_bounds: A bound on the least objective at each alpha.
        gaps: The relative duality gaps. If `stepwise`, the worse end of each row's interval.
        stepwise: True for the Gehan lasso, where row `k` holds from `alphas[k]` up to
            `alphas[k-1]`. Otherwise the coefficients are linear in alpha between knots.
        tol: The gap up to which a knot counts as optimal.
        seconds: The time taken, certificates included.
        duals: For a Gehan loss with a ridge, the dual point of each knot; otherwise None.
    """

    problem: Problem
    alphas: Floats
    sparse_coefs: Sparse
    intercepts: Floats
    budgets: Floats
    losses: Floats
    objectives: Floats
    lower_bounds: Floats
    gaps: Floats
    stepwise: bool
    tol: float
    seconds: float
    duals: Floats | None = None

    @cached_property
    def coefs(self) -> Floats:
        """One row for each knot, in the units of X."""
        return read_only(self.sparse_coefs.toarray())

    @property
    def standardized_coefs(self) -> Floats:
        """`s x coefs`, which the penalty sees."""
        return self.problem.lowering.standardized(self.coefs)

    @property
    def n_nonzero(self) -> Ints:
        """The number of non-zero coefficients at each knot."""
        return np.asarray(np.diff(self.sparse_coefs.indptr), np.int64)

    @property
    def statuses(self) -> tuple[Status, ...]:
        """For each knot, "optimal" or "inaccurate"."""
        return tuple(map(self._status, self.gaps))

    def __len__(self) -> int:
        return len(self.alphas)

    def __getitem__(self, k: int) -> Solution:
        return self.at(float(self.alphas[as_index(k, "A position on the path")]))

    def at(self, alpha: float) -> Solution:
        """The certified fit at any alpha that the path reaches."""
        if non_negative(alpha, "alpha") < self.alphas[-1]:
            raise ParameterError(
                f"The path ends at alpha {self.alphas[-1]:.6g}, above {alpha:.6g}. Compute it "
                "with a lower min_ratio."
            )
        return self._between(-self.alphas, -alpha, alpha)

    def at_budget(self, budget: float) -> Solution:
        """The fit with the least loss among those whose weighted L1 norm is at most `budget`.

        Its problem is the penalised one, at an alpha for which that fit is optimal.
        """
        if non_negative(budget, "budget") > self.budgets[-1] and self.alphas[-1] > 0:
            raise ParameterError(
                f"The path ends at the budget {self.budgets[-1]:.6g}, below {budget:.6g}. Compute "
                "it with a lower min_ratio."
            )
        return self._between(self.budgets, budget, None)

    def _between(self, rising: Floats, value: float, alpha: float | None) -> Solution:
        """The fit where `rising`, which has an entry for each knot, equals `value`."""
        after = min(int(np.searchsorted(rising, value)), len(self) - 1)
        knots, share = [max(after - 1, 0), after], 1.0
        if after and value < rising[after] and not (self.stepwise and alpha is not None):
            share = (value - rising[after - 1]) / (rising[after] - rising[after - 1])
        mix = np.array([1 - share, share])
        if alpha is None:
            alpha = self.alphas[after - (share < 1)] if self.stepwise else mix @ self.alphas[knots]
        problem = self.problem.with_alpha(float(alpha))
        coef, intercept = mix @ self.sparse_coefs[knots], float(mix @ self.intercepts[knots])
        task, inner = problem.task(), problem.lowering.to_task(coef)
        if self.stepwise:  # the least objective is concave in alpha, so chords lie below it
            bound = np.interp(-alpha, -self.alphas, self.lower_bounds)
            judged = Certificate.of(task, task.objective(inner), float(bound))
        else:
            inner[len(problem.lowering.kept) :] = task.loss.best_shift(task.design.dot(inner))
            dual = None if self.duals is None else mix @ self.duals[knots]
            judged = grade(task, inner, dual, self.tol)
        figures = judged.objective, judged.lower_bound, judged.gap
        return Solution(problem, coef, intercept, *figures, self._status(judged.gap), "exact_path")

    def _status(self, gap: float) -> Status:
        return Status.OPTIMAL if gap <= self.tol else Status.INACCURATE

    def table(self) -> Columns:
        return {
            "knot": np.arange(len(self)),
            "alpha": self.alphas,
            "nonzero": self.n_nonzero,
            "budget": self.budgets,
            "loss": self.losses,
            "gap": self.gaps,
        }

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header, rows = super()._cells()
        shown = np.linspace(0, len(rows) - 1, min(len(rows), SHOWN)).round()
        return header, [rows[int(k)] for k in shown]

    def caption(self) -> str:
        counts = ", ".join(f"{n:,} {status}" for status, n in Counter(self.statuses).items())
        some = f" ({SHOWN} shown; to_frame() has all)" if len(self) > SHOWN else ""
        return f"Exact path with {len(self):,} knots{some}: {counts}"
