"""One fit, as an estimator."""

from survopt.backends.base import Backend
from survopt.interfaces.estimators.base import SurvivalEstimator
from survopt.losses import Loss
from survopt.penalties import Penalty
from survopt.problem import Problem
from survopt.solving.solution import Solution
from survopt.solving.solve import solve


class SurvivalRegressor(SurvivalEstimator):
    """Penalised regression for censored times, as a scikit-learn estimator.

    The arguments of the loss and the penalty are parameters too, as in `penalty__alpha`.

    Args:
        loss: One of `survopt.losses`, your own, a sum, or its name on the command line.
        penalty: The same for `survopt.penalties`, or None. A name stands for alpha 0.01.
        backend: A backend's name, or a configured instance.
        standardize: Whether the penalty sees the coefficients of standardised columns.
        rescale: Whether to predict with Zou and Hastie's rescaled elastic-net coefficients.
        tol: The relative duality gap to reach; by default the backend's.
        time_limit: When to stop the solver, in seconds.
        canonical: Whether to take the minimiser of least norm where there are many, as in `solve`.

    Attributes:
        coef_: The coefficients, in the units of X.
        intercept_: The intercept of a loss that has one; otherwise 0.
        solution_: The fit with its certificate. It holds the training rows.
        model_: What predicts. It holds no training rows, and can be saved as JSON.
        unique_times_: The distinct training times.
        n_features_in_: The number of columns.
        feature_names_in_: Their names, if X was a frame.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc()
        >>> y = np.column_stack([data.time, data.event])
        >>> model = so.SurvivalRegressor("cox", so.penalties.L1(0.05)).fit(data.X, y)
        >>> model.solution_.status
        'optimal'
        >>> model.predict_survival_function(data.X[:2], times=[12, 24, 60]).shape
        (2, 3)
    """

    def __init__(
        self,
        loss: Loss | str = "gehan",
        penalty: Penalty | str | None = "lasso",
        backend: Backend | str = "auto",
        *,
        standardize: bool = True,
        rescale: bool = False,
        tol: float | None = None,
        time_limit: float | None = None,
        canonical: bool = False,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.backend = backend
        self.standardize = standardize
        self.rescale = rescale
        self.tol = tol
        self.time_limit = time_limit
        self.canonical = canonical

    def _solve(self, problem: Problem) -> Solution:
        return solve(
            problem, self.backend, self.tol, time_limit=self.time_limit, canonical=self.canonical
        )
