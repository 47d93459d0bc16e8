"""The choice of alpha from one path, by a criterion that charges for degrees of freedom."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.analysis.arguments import SolverArguments, check_tunable, one_of
from survopt.analysis.shortfall import empty_model, shortfall
from survopt.analysis.tuning.candidates import (
    Candidates,
    checked_cap,
    first_least,
    grid_end,
    within_cap,
)
from survopt.analysis.tuning.freedom import counted, degrees_of_freedom
from survopt.base.arrays import Floats
from survopt.base.errors import (
    ConvergenceWarning,
    DataError,
    ParameterError,
    UnsupportedError,
    warn,
)
from survopt.base.result import Result
from survopt.base.threads import blas_threads_for
from survopt.losses.components import Description, ExtraParameters, FoldScores
from survopt.losses.loss import summands
from survopt.penalties.base import non_negative
from survopt.penalties.frailty import refuse_frailty
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.selection.canonical import canonical_fit
from survopt.solving.solution import Solution
from survopt.solving.solve import solve

Criterion: TypeAlias = Literal["gcv", "gcv-aic", "cp", "aic", "bic"]
CRITERIA = get_args(Criterion)
NO_RESIDUAL = 1e-12  # a loss below this share of the empty model's is an exact fit


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """The result of `select_alpha`: a criterion along a path, and the fit at which it is least.

    Attributes:
        criterion: Its name.
        values: Its value at each of `alphas`.
        df: The degrees of freedom of each fit, an intercept or a scale included.
        index: The position of the chosen fit.
        path: All the fits.
        grid_note: A sentence if the chosen alpha is at an end of the grid, or else "".

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(1))
        >>> selection = so.select_alpha(problem, "aic", n_alphas=10)
        >>> selection.index == int(selection.values.argmin())
        True
    """

    criterion: str
    values: Floats
    df: Floats
    index: int
    path: Path
    grid_note: str = ""
    _canonical: Solution | None = field(default=None, kw_only=True)

    @property
    def alphas(self) -> Floats:
        """The alphas of the path, falling."""
        return self.path.alphas

    @property
    def alpha(self) -> float:
        """The chosen alpha."""
        return float(self.alphas[self.index])

    @property
    def solution(self) -> Solution:
        """The fit at `alpha`."""
        return self._canonical or self.path[self.index]

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence each if the chosen model is empty and if alpha is at an end of the grid."""
        return tuple(filter(None, [empty_model(self.solution), self.grid_note]))

    def table(self) -> dict[str, NDArray[np.generic]]:
        sizes = {"df": self.df, "columns": self.path.n_nonzero}
        return {"alpha": self.alphas, self.criterion: self.values, **sizes}

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header, rows = super()._cells()
        return header, [rows[self.index]]

    def caption(self) -> str:
        first = f"This is the fit with the lowest {self.criterion} among {len(self.values)} alphas."
        return "\n".join([first, *self.notes])


def _loss_and_freedom(problem: Problem, fit: Solution, kinks: bool) -> tuple[float, float]:
    task, inner = problem.task(fit.coef, fit.extra), problem.lowering.complete(fit.coef, fit.extra)
    factors = sum(factor for factor, _ in summands(problem.loss))
    return task.loss.value(task.design.dot(inner)) / factors, degrees_of_freedom(task, inner, kinks)


def _full_model_variance(problem: Problem, n: float) -> float:
    free = problem.with_penalty(None)
    if len(free.lowering.kept) + 1 < np.count_nonzero(free.data.weights):
        loss, df = _loss_and_freedom(free, solve(free, warn=False), kinks=False)
        if loss > NO_RESIDUAL * free.task().null_loss and n - df >= 0.5:
            return 2 * n * loss / (n - df)
    raise DataError(
        "Cp needs the error variance, and the unpenalised fit leaves no residual to estimate it "
        'from. Give variance=, or use "gcv" or cross_validate.'
    )


def select_alpha(
    problem: Problem,
    criterion: Criterion = "gcv",
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int | None = None,
    min_ratio: float | None = None,
    max_nonzero: int | None = None,
    variance: float | None = None,
    canonical: bool = False,
    **solver: Unpack[SolverArguments],
) -> Selection:
    """Choose alpha without refitting, for a loss that is a sum of squares or a likelihood.

    With `L` the loss and `n` the total weight; for sampling weights their effective number, and
    with subjects the number of those:

    | Criterion | Least squares | A likelihood |
    |---|---|---|
    | "gcv" | `2 L / (1 - df / n)^2` | `L / (1 - df / n)^2` |
    | "gcv-aic" | `log(gcv)` plus the number of covariates | The same |
    | "cp" | `2 n L / variance - n + 2 df` | Not defined |
    | "aic" | `n log(2 L) + 2 df` | `2 n L + 2 df` |
    | "bic" | `n log(2 L) + log(n) df` | `2 n L + log(events) df` |

    A parametric model has `exp(2 L)` for `L` in the GCVs. A sum of losses of one of the two kinds
    is divided by the sum of its factors.

    Args:
        problem: The data, the loss and the penalty, whose own alpha is replaced.
        criterion: One of the above; by default "gcv".
        alphas: The alphas to try; by default the grid of `path`.
        n_alphas: The size of that grid; by default as in `cross_validate`.
        min_ratio: Its smallest alpha over its largest; by default as in `path`.
        max_nonzero: Choose only among fits with at most this many covariates.
        variance: The error variance for "cp"; by default that of the unpenalised fit.
        canonical: Whether the chosen fit is the minimiser of least norm, as in `solve`; by default
            False. The choice of alpha, and `max_nonzero`, still go by the solver's own fits.
        **solver: `backend`, `tol`, `max_iter` and `time_limit`, as in `path`.

    Returns:
        The criterion at each alpha, the chosen `alpha`, and the `solution` there.

    References:
        Tibshirani (1997), The lasso method for variable selection in the Cox model, Statistics in
        Medicine 16, 385-395.

        Volinsky and Raftery (2000), Bayesian information criterion for censored survival models,
        Biometrics 56, 256-262.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 30, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(1))
        >>> round(so.select_alpha(problem, "bic", n_alphas=10).alpha, 3)
        0.05
    """
    check_tunable(problem)
    refuse_frailty(problem.penalty, "select_alpha", "Use cross_validate.")
    candidates, cap = (
        Candidates.checked(alphas, n_alphas, min_ratio, solver),
        checked_cap(max_nonzero),
    )
    one_of(criterion, "criterion", CRITERIA)
    (data, n), terms = counted(problem.data), summands(problem.loss)
    scales = {FoldScores.of(part).criterion_scale for _, part in terms}
    scale = scales.pop() if len(scales) == 1 else None
    squares, total = scale == "squares", data.total_weight
    if not (squares or (scale == "likelihood" and criterion != "cp")):
        also = "" if criterion == "cp" else " and the likelihoods, such as Cox"
        raise UnsupportedError(
            f"{criterion} is defined for the least-squares losses{also}, not for "
            f"{Description.of(problem.loss).label}. Use cross_validate or noise_rule."
        )
    if variance is not None and (criterion != "cp" or not non_negative(variance, "variance")):
        raise ParameterError('variance must be positive, and applies to "cp" only.')
    if criterion == "cp":
        variance = variance or _full_model_variance(problem, n)

    fits = candidates.fit(problem, cap=cap)
    if note := shortfall(fits.statuses, fits.divergences):
        warn(note, ConvergenceWarning)
    loss, df = np.full((2, len(fits)), np.nan)
    # A partial likelihood moves with the scale of the weights, so it is taken at the counted ones.
    judged = fits.problem if data is problem.data else fits.problem.with_data(data)
    with blas_threads_for(data.n_rows * data.n_features):
        for k in np.flatnonzero(np.isfinite(fits.coefs).all(axis=1)).tolist():
            at = judged.with_alpha(fits.alphas[k])
            loss[k], df[k] = _loss_and_freedom(at, fits[k], criterion.startswith("gcv"))
    # A density moves with the unit of time. Its exponential is the like of a variance, and scales.
    has_scale = ExtraParameters.of(problem.loss).has_scale
    misfit = np.exp(2 * loss) if has_scale else (1 + squares) * loss
    if criterion.startswith("gcv") and not squares and (misfit <= 0).any():
        raise UnsupportedError(
            f"{criterion} multiplies the loss, and that of {Description.of(problem.loss).label} "
            'is not positive here. Use "aic" or "bic".'
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        gcv = np.where(df >= n, np.inf, misfit / (1 - df / n) ** 2)
        deviance = n * np.log(2 * loss) if squares else 2 * total * loss
        values = {
            "gcv": gcv,
            "gcv-aic": np.log(gcv) + fits.n_nonzero,
            "cp": 2 * n * loss / (variance or np.nan) - n + 2 * df,
            "aic": deviance + 2 * df,
            "bic": deviance + np.log(n if squares else data.weights @ data.event) * df,
        }[criterion]
    costs = within_cap(values, fits, cap)
    index = first_least(costs, cap)
    if index == len(fits) - 1 > 0 and max_nonzero is None and data.n_features >= data.n_events:
        warn(
            f"{criterion} is least at the smallest alpha. With as many covariates as events it "
            "rewards a fit that interpolates: set max_nonzero, or use cross_validate."
        )
    capped = cap is not None and len(fits) < candidates.size(problem)
    at_end = grid_end(fits.alphas, costs, index, capped)
    limits = solver.get("tol"), solver.get("time_limit")
    chosen = canonical_fit(fits[index], *limits) if canonical else None
    return Selection(criterion, values, df, index, fits, at_end, _canonical=chosen)
