"""A fit tuned by cross-validation, as an estimator."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.tuning.cross_validation import cross_validate
from survopt.analysis.tuning.folds import Folds
from survopt.analysis.tuning.scores import Score
from survopt.backends.base import Backend
from survopt.base.errors import DataError
from survopt.interfaces.estimators.base import SurvivalEstimator
from survopt.interfaces.terms.names import choice
from survopt.losses import Loss
from survopt.penalties import Penalty
from survopt.problem import Problem
from survopt.solving.solution import Solution


class SurvivalRegressorCV(SurvivalEstimator):
    """`SurvivalRegressor` with alpha chosen by cross-validation along a path.

    It has the arguments and attributes of `SurvivalRegressor`, and those below. The penalty's own
    alpha is replaced.

    Args:
        cv: A number of folds, balanced on events and strata; "loo"; a scikit-learn splitter; or
            (train, test) pairs of row numbers. The `groups` of `fit` stay whole in them.
        repeats: How many times to draw the folds.
        alphas: The alphas to try. By default `n_alphas` of them, from `alpha_max` down.
        n_alphas: The length of the default grid, as in `cross_validate`.
        min_ratio: Its last alpha over its first.
        l1_ratios: For an elastic net, the mixes to choose among too.
        scoring: "loss", "difference", "concordance", "uno" or "auc"; by default the loss's own.
        horizon: The time at which "auc" is taken.
        rule: "min" for the best score, or "1se" for the largest alpha within a standard error.
        seed: Fixes the folds. None draws new ones at each fit.
        n_jobs: How many folds to fit at once.
        relax: Whether to tune a blend with the unpenalised refit too, as in `cross_validate`.

    Attributes:
        alpha_: The chosen alpha.
        l1_ratio_: The chosen mix, or None.
        gamma_: With `relax`, the penalised fit's share of the blend; else None.
        alphas_: The alphas that were tried.
        cv_: The whole `CrossValidation`, for printing and plotting.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc()
        >>> y = np.column_stack([data.time, data.event])
        >>> model = so.SurvivalRegressorCV("cox", "lasso", n_alphas=10).fit(data.X, y)
        >>> model.alpha_ in model.alphas_
        True
    """

    def __init__(
        self,
        loss: Loss | str = "gehan",
        penalty: Penalty | str = "lasso",
        backend: Backend | str = "auto",
        *,
        cv: Folds = 5,
        repeats: int = 1,
        alphas: ArrayLike | None = None,
        n_alphas: int | None = None,
        min_ratio: float | None = None,
        l1_ratios: Sequence[float] | None = None,
        scoring: Score | None = None,
        horizon: float | None = None,
        rule: Literal["min", "1se"] = "min",
        seed: int | None = 0,
        n_jobs: int | None = None,
        standardize: bool = True,
        rescale: bool = False,
        tol: float | None = None,
        time_limit: float | None = None,
        relax: bool = False,
        canonical: bool = False,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.backend = backend
        self.cv = cv
        self.repeats = repeats
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.min_ratio = min_ratio
        self.l1_ratios = l1_ratios
        self.scoring = scoring
        self.horizon = horizon
        self.rule = rule
        self.seed = seed
        self.n_jobs = n_jobs
        self.standardize = standardize
        self.rescale = rescale
        self.tol = tol
        self.time_limit = time_limit
        self.relax = relax
        self.canonical = canonical

    def _solve(self, problem: Problem) -> Solution:
        if problem.data.n_rows == 1:
            raise DataError("One sample cannot be split: n_samples=1. Use SurvivalRegressor.")
        best = choice("rule", str(self.rule), ("min", "1se")) == "min"
        self.cv_ = tuned = cross_validate(
            problem,
            5 if self.cv is None else self.cv,  # as everywhere in scikit-learn
            self.repeats,
            self.seed,
            self.n_jobs,
            score=self.scoring,
            horizon=self.horizon,
            alphas=self.alphas,
            n_alphas=self.n_alphas,
            min_ratio=self.min_ratio,
            l1_ratios=self.l1_ratios,
            rescale=self.rescale,
            progress=False,
            backend=self.backend,
            tol=self.tol,
            time_limit=self.time_limit,
            relax=self.relax,
            canonical=self.canonical,
        )
        self.alpha_ = tuned.alpha if best else tuned.alpha_1se
        self.gamma_ = tuned.gamma if best else tuned.gamma_1se
        self.alphas_, self.l1_ratio_ = np.array(tuned.alphas), tuned.l1_ratio
        return tuned.solution if best else tuned.solution_1se
