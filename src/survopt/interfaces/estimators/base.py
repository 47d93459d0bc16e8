"""What the two estimators share: parameters, input checks, prediction and scoring."""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from survopt.analysis.prediction.model import Model
from survopt.base.arrays import Floats, Matrix, MatrixLike
from survopt.base.errors import DataError, ParameterError, warn
from survopt.data import SurvivalData
from survopt.data.checks import as_matrix, as_vector, warn_of_indexes
from survopt.interfaces.estimators import terms
from survopt.interfaces.estimators.curve import SurvivalCurve
from survopt.interfaces.estimators.target import BESIDE, read_target
from survopt.metrics.outcome import Outcome
from survopt.metrics.ranking import NO_PAIRS, concordant_share
from survopt.problem import Problem
from survopt.solving.solution import Solution

_ROLES = ("loss", "penalty")
_IN_A_SEARCH = (
    "A search such as GridSearchCV passes it to fit alone: make it a column of y, or call "
    "sklearn.set_config(enable_metadata_routing=True)."
)


class SurvivalEstimator(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A subclass stores its arguments and supplies `_solve`."""

    # With metadata routing, these arrive without a call of `set_fit_request`.
    __metadata_request__fit: ClassVar = dict.fromkeys(BESIDE, True)
    __metadata_request__score: ClassVar = dict.fromkeys(set(BESIDE) - {"groups", "cluster"}, True)
    __metadata_request__predict: ClassVar = {"strata": True, "offset": True}

    @abstractmethod
    def _solve(self, problem: Problem) -> Solution: ...

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        competing: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Args:
            X: An array, a pandas or polars frame, or a scipy.sparse matrix.
            y: scikit-survival's structured array, or two columns: time, then event; or two
                named lower and upper, for intervals. It may hold the arguments from `strata` on
                too, as columns of those names.
            sample_weight: Case weights.
            strata: A label for each row, for `StratifiedGehan` and `Cox`.
            offset: A known part of the linear predictor.
            entry: Times of delayed entry, for `Cox`.
            groups: Each row's subject, whose rows stay together in the folds of tuning.
            competing: True for the rows that ended by another cause.
            cluster: Each row's family or centre, if that is the independent unit. Its rows stay
                together in the folds of tuning, and share a `Frailty` if the penalty has one.
        """
        self.__dict__.pop("model_", None)  # a failed refit must not pair old results with new names
        target = read_target(
            y,
            strata=strata,
            offset=offset,
            entry=entry,
            groups=groups,
            competing=competing,
            cluster=cluster,
        )
        X = self._matrix(X, reset=True, y=y)
        if sample_weight is not None and not as_vector(sample_weight, "sample_weight").any():
            raise DataError("Every sample weight is zero, so there are no rows to fit.")
        names = getattr(self, "feature_names_in_", None)
        data = SurvivalData(X, weights=sample_weight, feature_names=names, **target)
        loss, penalty = (terms.resolve(role, getattr(self, role)) for role in _ROLES)
        self.solution_ = fit = self._solve(Problem(data, loss, penalty, self.standardize))
        self.model_ = Model(fit.problem, fit, rescale=self.rescale)
        self.coef_, self.intercept_ = np.array(self.model_.coef), self.model_.intercept
        self.unique_times_ = np.unique(data.time[data.weights > 0])
        return self

    def predict(
        self,
        X: MatrixLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Floats:
        """The risk score of each row. For every loss, higher means an earlier event.

        Under a frailty, `cluster` gives the rows of known clusters their frailties, here and in the
        other predictions. Without it every row is predicted at a frailty of 0.
        """
        X = self._matrix(X, strata=strata, offset=offset, cluster=cluster)
        return self.model_.risk(X, strata=strata, offset=offset, cluster=cluster)

    def predict_time(
        self,
        X: MatrixLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        quantile: float = 0.5,
        cluster: ArrayLike | None = None,
    ) -> Floats:
        """The median time to the event, or another quantile; infinite if a curve ends above it."""
        X = self._matrix(X, strata=strata, offset=offset, cluster=cluster)
        return self.model_.quantile_time(X, quantile, strata=strata, offset=offset, cluster=cluster)

    def predict_survival_function(
        self,
        X: MatrixLike,
        times: ArrayLike | None = None,
        *,
        return_array: bool = False,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Floats | NDArray[np.object_]:
        """Each row's chance of surviving beyond a time.

        Returns:
            With `times`, an array of rows by times; with `return_array`, that at `unique_times_`.
            Otherwise, as in scikit-survival, an array that holds a function of time for each row.
        """
        given: dict[str, Any] = {"strata": strata, "offset": offset, "cluster": cluster}
        rows = self._matrix(X, **given)
        if isinstance(times, bool):  # scikit-survival has return_array in this place
            times, return_array = None, times
        if times is not None or return_array:
            at = self.unique_times_ if times is None else times
            return self.model_.survival(rows, at, **given)
        # Bad arguments are refused now, and not when a curve is first called.
        self.model_.survival(rows, self.unique_times_[:1], **given)
        per_row = {
            name: np.broadcast_to(np.ravel(v), rows.shape[0])
            for name, v in given.items()
            if v is not None
        }
        curves = np.empty(rows.shape[0], object)
        for k in range(len(curves)):
            own: dict[str, Any] = {name: values[[k]] for name, values in per_row.items()}
            survival = partial(self.model_.survival, rows[[k]], **own)
            curves[k] = SurvivalCurve(self.unique_times_, survival)
        return curves

    def predict_incidence(
        self,
        X: MatrixLike,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Floats:
        """Each row's chance of the event by each time; among competing causes, for `FineGray`."""
        X = self._matrix(X, strata=strata, offset=offset, cluster=cluster)
        return self.model_.incidence(X, times, strata=strata, offset=offset, cluster=cluster)

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        competing: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance of the risk score; with `strata`, over pairs within a stratum.

        Raises:
            DataError: The fit had strata and these rows have none.
        """
        target = read_target(y, strata=strata, offset=offset, entry=entry, competing=competing)
        warn_of_indexes({"X": X, "y": y})
        risk = self.predict(X, offset=target.pop("offset"))
        fitted = self.solution_.problem.data
        if fitted.strata is not None and target["strata"] is None:
            raise DataError(
                "The fit had strata, and its risk scores cannot be compared across them, so score "
                f"needs strata= too. {_IN_A_SEARCH}"
            )
        for name in ("entry", "competing"):
            if getattr(fitted, name) is not None and target[name] is None:
                warn(f"The fit had {name}=, but the rows are scored without it. {_IN_A_SEARCH}")
        upper = target.pop("time_upper", None)
        target.pop("cluster", None)  # it bears on an interval, not on the estimate
        if upper is None:
            outcome = Outcome.checked(weights=sample_weight, **target)
        else:
            outcome = Outcome.of(
                SurvivalData(risk[:, None], weights=sample_weight, time_upper=upper, **target)
            )
        share = concordant_share(outcome, as_vector(risk, "X", len(outcome.time)))
        if np.isnan(share):
            warn(NO_PAIRS)
        return share

    def _matrix(self, X: Any, *, reset: bool = False, **beside: Any) -> Matrix:
        warn_of_indexes({"X": X, **beside})
        if not reset:
            check_is_fitted(self)
        try:
            X = validate_data(
                self, X, reset=reset, accept_sparse=["csc", "csr"], ensure_all_finite=False
            )
        except ValueError as error:
            raise DataError(str(error)) from None
        names = getattr(self, "feature_names_in_", None)
        return X if reset else as_matrix(X, None if names is None else list(names))

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """The parameters; if `deep`, with those of the loss and penalty, as `penalty__alpha`."""
        params: dict[str, Any] = super().get_params(deep)
        for role in _ROLES if deep else ():
            with suppress(ParameterError):  # an unknown name is for fit to report
                own = terms.arguments(terms.resolve(role, params[role]))
                params |= {f"{role}__{name}": value for name, value in own.items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Set parameters. `penalty__alpha` replaces the penalty with a changed copy."""
        for role in _ROLES:
            nested = [key for key in params if key.startswith(f"{role}__")]
            if changes := {key.partition("__")[2]: params.pop(key) for key in nested}:
                params[role] = terms.changed(role, params.get(role, getattr(self, role)), changes)
        super().set_params(**params)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.single_output = False  # y is a time and an event
        tags.regressor_tags.poor_score = True  # the score is no R squared
        return tags
