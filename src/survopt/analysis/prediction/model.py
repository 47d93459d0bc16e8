"""Prediction from a fit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt import losses
from survopt.analysis.arguments import fraction
from survopt.analysis.fitted import product
from survopt.analysis.prediction.along import survival_along
from survopt.analysis.prediction.attributes import attributes
from survopt.analysis.prediction.model_file import PLAIN_MEANING, read_model, write_model
from survopt.analysis.prediction.new_rows import (
    Covariates,
    read_periods,
    read_rows,
    stratum_numbers,
)
from survopt.base import errors
from survopt.base.arrays import Floats, Ints, dense
from survopt.base.errors import DataError, ParameterError, UnsupportedError
from survopt.base.files import FilePath
from survopt.base.result import Result
from survopt.data.checks import rows_where
from survopt.data.schema import Schema
from survopt.data.survival_data import overlapping
from survopt.losses import Loss
from survopt.losses.curves import Curve
from survopt.metrics.interval import normal_quantile
from survopt.metrics.outcome import as_time, as_times
from survopt.problem import Problem

CAUSE_SPECIFIC = (
    "The competing causes counted as censored, so the curves are cause-specific: one minus a curve "
    "is not a risk."
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Result):
    """Risk scores, survival curves and times for new rows. It holds no training rows.

    Every method takes `X` as an array, a sparse matrix, `SurvivalData`, the result of
    `read_features`, or a data frame whose columns are matched by name. `strata` and `offset` hold
    one value for each row or one for all; by default they come from `X`, if it has them.
    Those that give curves or times warn of a time past the training follow-up, and of a curve that
    is cause-specific, unless `warn` is False.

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
        scale: That of a parametric model, or None.
        ratio: What `exp(coef)` is called, or None if it is no ratio.
        meaning: What a positive coefficient means.
        competing: "incidence" if the loss models the incidence among competing causes,
            "cause-specific" if it counted them as censored, or None if there were none.
        follow_up: The last time in the training data; None in a file of version 1.
        has_periods: Whether the training rows were periods `(entry, time]` of subjects.
        loss_arguments: Those of a built-in loss, or None for any other.
        covariance: For `survival_interval`, over the non-zero coefficients and the loss's own
            parameters; None unless the fit is an unpenalised Cox or parametric one.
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
    baselines: tuple[Curve, ...]
    scale: float | None = None
    ratio: str | None = None
    meaning: str = ""
    competing: str | None = None
    follow_up: float | None = None
    has_periods: bool = False
    loss_arguments: dict[str, Any] | None = None
    covariance: Floats | None = None

    def __init__(self, problem: Problem, fit: Any, rescale: bool = False) -> None:
        self.__setstate__(attributes(problem, fit, rescale))

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each coefficient."""
        return self.schema.columns

    @property
    def has_curves(self) -> bool:
        """Whether the model gives more than `risk`."""
        return bool(self.baselines)

    def rebuilt_loss(self) -> Loss | None:
        """The loss, if it is one built-in loss and the model's file records its arguments."""
        if self.loss_arguments is None or self.loss not in losses.__all__:
            return None
        try:
            loss: Loss = getattr(losses, self.loss)(**self.loss_arguments)
        except (TypeError, ParameterError):
            return None
        return loss

    def risk(self, X: Any, strata: Any = None, offset: Any = None) -> Floats:
        """A score that is higher for an earlier event, comparable within a stratum.

        It is the linear predictor for a model of the hazard, and minus that for one of time.
        """
        rows = self._read(X, strata, offset)
        if rows.strata is not None:
            stratum_numbers(rows.strata, self.strata or ())
        return self._predictor(rows) if self.models == "hazard" else 0 - self._predictor(rows)

    def survival(
        self, X: Any, times: ArrayLike, strata: Any = None, offset: Any = None, *, warn: bool = True
    ) -> Floats:
        """The chance of outliving each of `times`, with shape (rows, times).

        After its last step a curve stays level, unless it is parametric. Under `FineGray` it is the
        chance of not having had the event, whether or not another cause came first.
        """
        grid, rows = as_times(times), self._read(X, strata, offset)
        found = self._by_stratum(rows, lambda curve, eta: curve.survival(eta, grid), len(grid))
        self._note(grid, warn)
        return found

    def incidence(
        self, X: Any, times: ArrayLike, strata: Any = None, offset: Any = None, *, warn: bool = True
    ) -> Floats:
        """The chance of the event by each of `times`, with shape (rows, times).

        Raises:
            UnsupportedError: If the fit counted competing causes as censored.
        """
        if self.competing == "cause-specific":
            raise UnsupportedError(
                f"This {self.loss} model counted the competing causes as censored, so one minus "
                "its curve overstates the risk. Fit FineGray (fine-gray), or give a Cox model of "
                "each cause to CauseSpecific."
            )
        return 1 - self.survival(X, times, strata, offset, warn=warn)

    def survival_interval(
        self,
        X: Any,
        times: ArrayLike,
        strata: Any = None,
        offset: Any = None,
        *,
        level: float = 0.95,
        warn: bool = True,
    ) -> tuple[Floats, Floats]:
        """Pointwise lower and upper limits of `survival`, on the log-log scale.

        Raises:
            UnsupportedError: Unless the fit is an unpenalised Cox or parametric one.
        """
        z = normal_quantile(level)
        if (covariance := self.covariance) is None:
            raise UnsupportedError(
                f"This model ({self.loss}, {self.penalty}) has no intervals. They need a "
                "converged, unpenalised Cox, Weibull, LogNormal or LogLogistic fit whose columns "
                "are not collinear; and a model file must have been saved with them."
            )
        grid, rows = as_times(times), self._read(X, strata, offset)
        eta, columns = self._predictor(rows), dense(rows.X[:, np.flatnonzero(self.coef)])
        limits = np.empty((2, len(eta), len(grid)))
        for curve, part in self._parts(rows):
            error = curve.log_error(eta[part], columns[part], grid, covariance)
            powers = np.exp(np.multiply.outer([z, -z], error).clip(-700, 700))
            limits[:, part] = curve.survival(eta[part], grid) ** powers
        self._note(grid, warn)
        return limits[0], limits[1]

    def survival_along(self, rows: Any, times: ArrayLike, *, warn: bool = True) -> Floats:
        """One curve for each subject, whose covariates change from one period to the next.

        A subject meets the hazard of each of its periods `(entry, time]`, and none outside them, as
        in R's `survfit(id=)`.

        Args:
            rows: `SurvivalData` with `entry` and `subject`, the result of `read_features` with
                `periods=True`, or a data frame with the columns of the fit.
            times: The times.
            warn: Whether to give notes.

        Returns:
            A row for each of `subjects(rows)`, and a column for each time.
        """
        grid, (covariates, subject, entry, time) = as_times(times), self._periods(rows)
        parts, eta = self._parts(self._checked(covariates)), self._predictor(covariates)
        curves = survival_along(parts, eta, subject, entry, time, grid, warn)
        self._note(grid, warn)
        return curves

    def subjects(self, rows: Any) -> NDArray[Any]:
        """The labels of the curves of `survival_along`: the subjects, as they first appear."""
        subject: NDArray[Any] = self._periods(rows)[1]
        return subject[np.sort(np.unique(subject, return_index=True)[1])]

    def median_time(
        self, X: Any, strata: Any = None, offset: Any = None, *, warn: bool = True
    ) -> Floats:
        """The first time at which each curve is at most one half; infinite if it never is."""
        return self.quantile_time(X, 0.5, strata, offset, warn=warn)

    def quantile_time(
        self, X: Any, q: float, strata: Any = None, offset: Any = None, *, warn: bool = True
    ) -> Floats:
        """The first time at which each curve is at most `1 - q`; infinite if it never is."""
        q = fraction(q, "q")
        rows = self._read(X, strata, offset)
        found = self._by_stratum(rows, lambda curve, eta: curve.quantile(eta, q))
        self._note(found[np.isfinite(found) & (self.scale is not None)], warn)
        return found

    def restricted_mean(
        self, X: Any, horizon: float, strata: Any = None, offset: Any = None, *, warn: bool = True
    ) -> Floats:
        """The mean time without an event up to `horizon`: the area under each curve."""
        end, rows = as_time(horizon, "horizon"), self._read(X, strata, offset)
        found = self._by_stratum(rows, lambda curve, eta: curve.restricted_mean(eta, end))
        self._note(np.array([end]), warn)
        return found

    def curves_for(
        self, X: Any, strata: Any = None, offset: Any = None
    ) -> tuple[Floats, list[tuple[Curve, Ints]]]:
        """The linear predictor, and each of `baselines` that applies with its rows."""
        rows = self._read(X, strata, offset)
        return self._predictor(rows), self._parts(rows)

    def save(
        self, path: FilePath, inputs: Iterable[FilePath] = (), *, intervals: bool = True
    ) -> None:
        """Write the model as JSON: whole or not at all, and never over one of `inputs`.

        Args:
            intervals: Whether to keep what `survival_interval` needs. For Cox that includes the
                mean covariates at risk at each event, from which single rows can be worked out.
        """
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        write_model(state if intervals else state | {"covariance": None}, path, inputs)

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
        scale = "" if self.scale is None else f", and a scale of {self.scale:.4g}"
        return (
            f"{self.loss} model with {np.count_nonzero(self.coef)} of {len(self.coef)} columns"
            f"{scale}. A positive coefficient means {self.meaning or PLAIN_MEANING[self.models]}."
            + f" {CAUSE_SPECIFIC}"
            * (self.competing == "cause-specific")
        )

    def _note(self, times: Floats, wanted: bool) -> None:
        if not wanted:
            return
        if self.competing == "cause-specific":
            errors.warn(f"{CAUSE_SPECIFIC} For risks use FineGray or CauseSpecific.")
        note_follow_up(times, self.follow_up)

    def _periods(self, rows: Any) -> tuple[Covariates, NDArray[Any], Floats, Floats]:
        covariates, subject, entry, time = read_periods(rows, self.schema, self.named)
        if subject is None or entry is None or time is None:
            raise DataError(
                "Each row needs its subject and its period (entry, time]. Give SurvivalData with "
                "entry and subject, or a table with the columns that held them in the fit."
            )
        if (twice := overlapping(np.unique(subject, return_inverse=True)[1], entry, time)).any():
            raise DataError(
                f"The periods of a subject overlap at {rows_where(twice)}. Correct them."
            )
        return covariates, subject, entry, time

    def _read(self, X: Any, strata: Any, offset: Any) -> Covariates:
        return self._checked(read_rows(X, strata, offset, self.schema, self.named))

    def _checked(self, rows: Covariates) -> Covariates:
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
        self, rows: Covariates, predict: Callable[[Curve, Floats], Floats], *shape: int
    ) -> Floats:
        eta = self._predictor(rows)
        result = np.empty((len(eta), *shape))
        for curve, part in self._parts(rows):
            result[part] = predict(curve, eta[part])
        return result

    def _parts(self, rows: Covariates) -> list[tuple[Curve, Ints]]:
        """Each curve that is needed, with its rows."""
        if not self.baselines:
            raise UnsupportedError(
                f"{self.loss} gives risk scores but no curves. A loss has curves if it supplies "
                "survival_curves, or derives from TimeLoss and keeps that class's y."
            )
        if self.strata is None:
            return [(self.baselines[0], np.arange(rows.X.shape[0]))]
        if rows.strata is None:
            names = " and ".join(repr(part.name) for part in self.schema.strata)
            raise DataError(
                f"The model has a curve for each stratum{names and f' of {names}'}. Pass strata=."
            )
        numbers = stratum_numbers(rows.strata, self.strata)
        return [(self.baselines[k], np.flatnonzero(numbers == k)) for k in np.unique(numbers)]


def note_follow_up(times: Floats, follow_up: float | None) -> None:
    if follow_up is not None and (last := times.max(initial=0)) > follow_up * (1 + 1e-8):
        errors.warn(
            f"Time {last:g} is past the end of the training follow-up, at {follow_up:g}. The data "
            "say nothing of it: the prediction only carries the model's curve onwards."
        )
