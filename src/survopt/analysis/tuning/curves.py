"""The results of cross-validation."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from survopt.analysis.shortfall import empty_model
from survopt.analysis.tuning.folds import Split
from survopt.base.arrays import Floats, Ints
from survopt.base.result import Result
from survopt.penalties import Penalty
from survopt.released.paths import keep_old_names
from survopt.solving.paths.path import Path
from survopt.solving.solution import Solution

keep_old_names(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class ScoreCurve(Result):
    """The scores along one path.

    Attributes:
        l1_ratio: The value from `l1_ratios`, or None.
        ridge: The value from `ridges`, or None.
        alphas: Falling.
        scores: The mean over the folds, each weighted by its share of the rows. It is NaN where a
            fold has no fit.
        errors: The standard error of that mean within one repeat.
        fold_scores: A row for each fold of each repeat.
        n_nonzero: The number of selected columns in the fit to all rows.
        steps: How many times a column has entered or left that fit.
        gamma: With `relax`, the penalised fit's share of the blend that was scored; else None.
        penalty: The candidate penalty, as it was given. The path replaces its alpha.
    """

    l1_ratio: float | None
    ridge: float | None
    alphas: Floats
    scores: Floats
    errors: Floats
    fold_scores: Floats
    n_nonzero: Ints
    steps: Ints
    gamma: float | None = field(default=None, kw_only=True)
    penalty: Penalty | None = field(default=None, kw_only=True)

    def table(self) -> dict[str, NDArray[np.generic]]:
        return {
            "alpha": self.alphas,
            "score": self.scores,
            "standard error": self.errors,
            "columns": self.n_nonzero,
        }


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(ScoreCurve):
    """The result of `cross_validate`: the best curve of scores, and the fits chosen from it.

    It has the attributes of that `ScoreCurve` too: `alphas`, `scores`, `errors`, `fold_scores`,
    `n_nonzero`, `steps`, and the winning `penalty`, `l1_ratio`, `ridge` and `gamma`.

    Attributes:
        index: The position of the best score.
        index_1se: That of the largest alpha whose score is within one standard error of it.
        path: The fits to all rows.
        curves: The curve of each candidate penalty, and under `relax` of each of its blends.
        score: The name of the score.
        label: The same in words.
        greater_is_better: Whether the best score is the highest.
        splits: The (train, test) row numbers of each fold.
        seed: The seed that gives these folds again.
        notes: The `shortfalls`, and a sentence each if the best model is empty and if the best
            alpha is at an end of the grid.
        shortfalls: What fell short, as the warnings gave it.
        gamma_1se: The blend that goes with `alpha_1se`: the largest within the standard error.
        chosen: `solution` and `solution_1se`, which need not lie on `path` under `relax`.
        grid_note: The sentence of `notes` on an end of the grid, or "" if alpha is inside it.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(100, 10, seed=0).data
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(1))
        >>> cv = so.cross_validate(problem, n_alphas=10, seed=0)
        >>> cv.fold_scores.shape, cv.alpha_1se >= cv.alpha
        ((5, 10), True)
    """

    index: int
    index_1se: int
    path: Path
    curves: tuple[ScoreCurve, ...]
    score: str
    label: str
    greater_is_better: bool
    splits: tuple[Split, ...]
    seed: int
    notes: tuple[str, ...]
    shortfalls: tuple[str, ...] = ()
    gamma_1se: float | None = None
    chosen: tuple[Solution, Solution] | None = None
    grid_note: str = ""

    @property
    def solution(self) -> Solution:
        """The fit to all rows at `alpha`; with `relax`, its blend at `gamma`."""
        return self.chosen[0] if self.chosen else self.path[self.index]

    @property
    def solution_1se(self) -> Solution:
        """The same at `alpha_1se`."""
        return self.chosen[1] if self.chosen else self.path[self.index_1se]

    @property
    def alpha(self) -> float:
        """The alpha with the best score."""
        return float(self.alphas[self.index])

    @property
    def alpha_1se(self) -> float:
        """The largest alpha whose score is within one standard error of the best."""
        return float(self.alphas[self.index_1se])

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        header, rows = super()._cells()
        best, simple = rows[self.index], rows[self.index_1se]
        if self.gamma is None:
            return ["choice", *header], [("best", *best), ("1se", *simple)]
        blends = (curve for curve in self.curves if curve.penalty is self.penalty)
        curve = next(curve for curve in blends if curve.gamma == self.gamma_1se)
        simple = (*curve._cells()[1][self.index_1se], self.gamma_1se)
        return ["choice", *header, "gamma"], [("best", *best, self.gamma), ("1se", *simple)]

    def caption(self) -> str:
        setting = {"l1_ratio": self.l1_ratio, "ridge": self.ridge}
        chosen = "".join(f" Best {k}: {v:g}." for k, v in setting.items() if v is not None)
        if not chosen and any(curve.penalty is not self.penalty for curve in self.curves):
            assert self.penalty is not None
            chosen = f" Best penalty: {self.penalty.with_alpha(self.alpha)}."
        first = (
            f"Score: {self.label} over {len(self.splits)} folds; "
            f"{'higher' if self.greater_is_better else 'lower'} is better.{chosen} "
            "The best of many scores is optimistic: out_of_fold estimates performance."
        )
        notes = self.notes
        if empty_model(self.solution_1se) and not empty_model(self.solution):
            notes += ("The one-standard-error rule ends on the empty model.",)
        return "\n".join([first, *notes])


def steps_along(coefs: Floats) -> Ints:
    """For each fit of a path, how many times a column has entered or left up to it."""
    return np.cumsum(np.diff((coefs > 0) | (coefs < 0), axis=0, prepend=False).sum(axis=1))


def mean_and_error(fold_scores: Floats, weights: Floats, repeats: float) -> tuple[Floats, Floats]:
    """Repeats reuse the same rows, so they steady the error but do not shrink it."""
    shares = (weights / weights.sum())[:, None]
    mean = (shares * fold_scores).sum(axis=0)
    variance = (shares * (fold_scores - mean) ** 2).sum(axis=0)
    return mean, np.sqrt(variance / max(len(weights) / repeats - 1, 1))
