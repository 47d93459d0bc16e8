"""Prediction from a fit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import fraction
from survopt.analysis.fitted import best_intercept, product, unpack
from survopt.analysis.prediction.baseline import Baseline, Breslow, Residuals
from survopt.analysis.prediction.model_file import read_model, write_model
from survopt.analysis.prediction.new_rows import Covariates, read_rows, stratum_numbers
from survopt.base.arrays import Floats
from survopt.base.errors import DataError, ParameterError, UnsupportedError
from survopt.base.files import FilePath
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.data.schema import Feature, Schema
from survopt.losses import Loss, TimeLoss
from survopt.metrics.outcome import Outcome, as_time, as_times
from survopt.problem import Problem


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Result):
    """Risk scores, survival curves and times for new rows. It holds no training rows.

    Every method takes `X` as an array, a sparse matrix, `SurvivalData`, the result of
    `read_features`, or a data frame whose columns are matched by name. `strata` and `offset` hold
    one value for each row or one for all; by default they come from `X`, if it has them.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        rescale: Use `fit.rescaled_coef`, Zou and Hastie's correction of the elastic net.

    Attributes:
        coef: The coefficients, in the units of X.
        intercept: The intercept, or 0 for a loss without one.
        loss: The name of the loss.
        penalty: The penalty, as text.
        models: "time" if a larger predictor means longer survival, "hazard" if shorter.
        strata: The labels of the strata, or None.
        has_offset: Whether the fit had an offset, so that a prediction needs one.
        schema: The columns that a table must have, for `read_features`.
        named: Whether the columns had names. If not, those of a frame are taken in order.
        baselines: The curve of each stratum.
    """

    coef: Floats
    intercept: float
    loss: str
    penalty: str
    models: str
    strata: tuple[Any, ...] | None
    has_offset: bool
    schema: Schema
    named: bool
    baselines: tuple[Baseline, ...]

    def __init__(self, problem: Problem, fit: Any, rescale: bool = False) -> None:
        problem, fitted = unpack(problem, fit)
        if rescale and not hasattr(fit, "problem"):
            raise ParameterError("rescale needs the Solution, not its coefficients alone.")
        coef = np.array(fit.rescaled_coef) if rescale else fitted
        if hasattr(fit, "intercept") and not rescale:
            intercept = float(fit.intercept)
        else:
            intercept = best_intercept(problem, coef, fitted)
        data = problem.data.weighted_rows()
        eta = product(data.X, coef) + intercept + (0 if data.offset is None else data.offset)
        state = {
            "coef": coef,
            "intercept": intercept,
            "loss": type(problem.loss).__name__,
            "penalty": " ".join(str(problem.penalty or "no penalty").split()),
            "models": problem.loss.models,
            "strata": None if data.strata is None else tuple(np.unique(data.strata).tolist()),
            "has_offset": data.offset is not None,
            "schema": data.schema or Schema(tuple(map(Feature, data.feature_names))),
            "named": data.named,
            "baselines": _baselines(data, problem.loss, eta),
        }
        self.__setstate__(state)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each coefficient."""
        return self.schema.columns

    def risk(self, X: Any, strata: Any = None, offset: Any = None) -> Floats:
        """A score that is higher for an earlier event, comparable within a stratum.

        It is the linear predictor for Cox, and minus the linear predictor for the other losses.
        """
        rows = self._read(X, strata, offset)
        if rows.strata is not None:
            stratum_numbers(rows.strata, self.strata or ())
        return self._predictor(rows) if self.models == "hazard" else 0 - self._predictor(rows)

    def survival(self, X: Any, times: ArrayLike, strata: Any = None, offset: Any = None) -> Floats:
        """The chance of outliving each of `times`, with shape (rows, times).

        After its last step a curve stays level.
        """
        grid, rows = as_times(times), self._read(X, strata, offset)
        return self._by_stratum(rows, lambda curve, eta: curve.survival(eta, grid), len(grid))

    def median_time(self, X: Any, strata: Any = None, offset: Any = None) -> Floats:
        """The first time at which each curve is at most one half; infinite if it never is."""
        return self.quantile_time(X, 0.5, strata, offset)

    def quantile_time(self, X: Any, q: float, strata: Any = None, offset: Any = None) -> Floats:
        """The first time at which each curve is at most `1 - q`; infinite if it never is."""
        q = fraction(q, "q")
        rows = self._read(X, strata, offset)
        return self._by_stratum(rows, lambda curve, eta: curve.quantile(eta, q))

    def restricted_mean(
        self, X: Any, horizon: float, strata: Any = None, offset: Any = None
    ) -> Floats:
        """The mean time without an event up to `horizon`: the area under each curve."""
        end, rows = as_time(horizon, "horizon"), self._read(X, strata, offset)
        return self._by_stratum(rows, lambda curve, eta: curve.restricted_mean(eta, end))

    def save(self, path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
        """Write the model as JSON: whole or not at all, and never over one of `inputs`."""
        write_model(vars(self), path, inputs)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a saved model. No code in the file is run.

        Raises:
            DataError: The file is missing, damaged, or from a newer release.
        """
        model = object.__new__(cls)
        model.__setstate__(read_model(path))
        return model

    def table(self) -> dict[str, Any]:
        used, names = np.flatnonzero(self.coef), self.feature_names
        return {"column": [names[k] for k in used], "coef": self.coef[used]}

    def caption(self) -> str:
        meaning = "a higher hazard" if self.models == "hazard" else "longer survival"
        return (
            f"{self.loss} model with {np.count_nonzero(self.coef)} of {len(self.coef)} columns. "
            f"A positive coefficient means {meaning}."
        )

    def _read(self, X: Any, strata: Any, offset: Any) -> Covariates:
        rows = read_rows(X, strata, offset, self.schema, self.named)
        if rows.strata is not None and self.strata is None:
            raise DataError("The model was fitted without strata. Leave them out.")
        if rows.offset is None and self.has_offset:
            column = f" (column {self.schema.offset!r})" if self.schema.offset else ""
            raise DataError(
                f"The model was fitted with an offset{column}. Pass offset=, which may be 0."
            )
        return rows

    def _predictor(self, rows: Covariates) -> Floats:
        offset = 0 if rows.offset is None else rows.offset
        return product(rows.X, self.coef) + self.intercept + offset

    def _by_stratum(
        self, rows: Covariates, predict: Callable[[Baseline, Floats], Floats], *shape: int
    ) -> Floats:
        if not self.baselines:
            raise UnsupportedError(
                f"{self.loss} does not regress on time or its logarithm, so it gives risk scores "
                "but no curves. Derive it from TimeLoss and keep that class's y."
            )
        eta = self._predictor(rows)
        if self.strata is None:
            return predict(self.baselines[0], eta)
        if rows.strata is None:
            names = " and ".join(repr(part.name) for part in self.schema.strata)
            raise DataError(
                f"The model has a curve for each stratum{names and f' of {names}'}. Pass strata=."
            )
        numbers, result = stratum_numbers(rows.strata, self.strata), np.empty((len(eta), *shape))
        for k in np.unique(numbers):
            result[numbers == k] = predict(self.baselines[k], eta[numbers == k])
        return result


def _baselines(data: SurvivalData, loss: Loss, eta: Floats) -> tuple[Baseline, ...]:
    outcome = Outcome.of(data)
    parts = [(outcome.take(rows), eta[rows]) for rows in outcome.stratum_rows()]
    if loss.models == "hazard":
        return tuple(Breslow.of(*part) for part in parts)
    if not isinstance(loss, TimeLoss) or not np.array_equal(loss.y(data), TimeLoss.y(loss, data)):
        return ()
    return tuple(Residuals.of(*part, log=loss.transform == "log") for part in parts)
