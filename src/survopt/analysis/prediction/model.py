"""Prediction from a fit."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt import losses
from survopt.analysis.arguments import fraction
from survopt.analysis.fitted import Fit, product
from survopt.analysis.prediction.along import survival_along
from survopt.analysis.prediction.attributes import attributes
from survopt.analysis.prediction.blocks import (
    combined,
    moves_of,
    positions,
    read_grouped,
    states_of,
    without_blocks,
)
from survopt.analysis.prediction.combined import AcrossStates, by_piece
from survopt.analysis.prediction.frailties import cluster_labels, frailty_of_rows
from survopt.analysis.prediction.model_file import PLAIN_MEANING, read_model, write_model
from survopt.analysis.prediction.new_rows import (
    Covariates,
    Predictors,
    read_periods,
    read_rows,
    stratum_numbers,
)
from survopt.base import errors
from survopt.base.arrays import Floats, Ints, Matrix, dense
from survopt.base.errors import DataError, ParameterError, UnsupportedError
from survopt.base.files import FilePath
from survopt.base.result import Result
from survopt.data.blocks import BlockLayout, BlockMatrix
from survopt.data.blocks.builders import pieces_between
from survopt.data.checks import rows_where
from survopt.data.schema import Schema
from survopt.data.survival_data import overlapping
from survopt.data.ties import TOLERANCE
from survopt.losses import Loss
from survopt.losses.curves import Curve
from survopt.losses.curves.steps import LARGEST_LOG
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

    A model with blocks takes rows with the original columns. After `by_group`, `strata` is each
    row's group. After `by_period`, the curves add up the hazard across the periods. After
    `by_cause` or `by_transition`, see `incidence` and `state_probabilities`.

    Args:
        problem: The problem that was solved.
        fit: Its `Solution`, or coefficients in the units of X.
        rescale: Use `fit.rescaled_coef`, Zou and Hastie's correction of the elastic net; by default
            False.
        time_unit: What the times are measured in, such as "years", for plots and reports. By
            default it is the unit that `read_table` found, if it found one.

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
        baselines: The curve of each stratum; with periods, causes or transitions, of each block in
            each stratum.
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
        time_unit: The unit of time, or None if it is not known. It labels times, and converts none.
        layout: The blocks and the place of each coefficient among them, or None without blocks.
        stratum_groups: After `by_group`, the position among `blocks` of each stratum's group.
        clusters: The sorted labels of the clusters, if the fit had a `Frailty`; otherwise None.
        frailties: The frailty of each. A row of one of these clusters is predicted with its
            frailty. A row of a new cluster, or with no cluster given, is predicted at zero.
        frailty_variance: Their variance.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.load_wpbc()
        >>> problem = so.Problem(data, so.losses.Cox(), so.penalties.L1(0.05))
        >>> model = so.Model(problem, so.solve(problem), time_unit="months")
        >>> model.survival(data.X[:2], [24, 60]).round(2).tolist()
        [[0.84, 0.74], [0.76, 0.62]]
        >>> model.restricted_mean(data.X[:2], 60).round(1).tolist()
        [50.3, 45.3]
    """

    coef: Floats
    intercept: float
    loss: str
    penalty: str
    models: Literal["time", "hazard"]
    strata: tuple[object, ...] | None
    has_offset: bool
    schema: Schema
    named: bool
    baselines: tuple[Curve, ...]
    scale: float | None = None
    ratio: str | None = None
    meaning: str = ""
    competing: Literal["incidence", "cause-specific"] | None = None
    follow_up: float | None = None
    has_periods: bool = False
    loss_arguments: dict[str, str | float] | None = None
    covariance: Floats | None = None
    time_unit: str | None = None
    layout: BlockLayout | None = None
    stratum_groups: tuple[int, ...] | None = None
    clusters: tuple[object, ...] | None = None
    frailties: Floats | None = None
    frailty_variance: float | None = None

    def __init__(
        self, problem: Problem, fit: Fit, rescale: bool = False, *, time_unit: str | None = None
    ) -> None:
        self.__setstate__(attributes(problem, fit, rescale, time_unit))

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each coefficient."""
        return self.schema.columns if self.layout is None else self.layout.names

    @property
    def blocks(self) -> tuple[Hashable, ...] | None:
        """The groups, periods, causes or transitions that have their own coefficients, or None."""
        return None if self.layout is None else self.layout.labels

    @property
    def coef_matrix(self) -> Floats:
        """`coef` as blocks by original columns. A model without blocks has one row."""
        return self.coef[None] if self.layout is None else self.layout.as_matrix(self.coef)

    @property
    def states(self) -> tuple[Hashable, ...] | None:
        """The last axis of `state_probabilities`: the sorted states of the transitions, or
        "event-free" followed by the causes. None for any other model."""
        return states_of(self.layout)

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

    def risk(
        self,
        X: Predictors,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
    ) -> Floats:
        """A score that is higher for an earlier event, comparable within a stratum.

        It is the linear predictor for a model of the hazard, and minus that for one of time. With
        periods, causes or transitions it has a column for each block.

        Args:
            X: The rows to predict for.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
        """
        rows = self._read(X, strata, offset, cluster)
        if rows.strata is not None:
            stratum_numbers(rows.strata, self.strata or ())
        return self._predictor(rows) if self.models == "hazard" else 0 - self._predictor(rows)

    def survival(
        self,
        X: Predictors,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
        warn: bool = True,
    ) -> Floats:
        """The chance of outliving each of `times`, with shape (rows, times).

        After its last step a curve stays level, unless it is parametric. Under `FineGray` it is the
        chance of not having had the event, whether or not another cause came first. After
        `by_cause` it is that of escaping every cause, and after `by_transition` that of being in no
        absorbing state.

        Args:
            X: The rows to predict for.
            times: One time or more, in any order.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
            warn: Whether to warn of extrapolation and of cause-specific curves; by default True.
        """
        grid, rows = as_times(times), self._read(X, strata, offset, cluster)
        found = self._by_stratum(rows, lambda curve, eta: curve.survival(eta, grid), len(grid))
        self._note(grid, warn)
        return found

    def incidence(
        self,
        X: Predictors,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        cluster: ArrayLike | None = None,
        warn: bool = True,
    ) -> Floats:
        """The chance of the event by each of `times`, with shape (rows, times).

        Args:
            X: The rows to predict for.
            times: One time or more, in any order.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cause: After `by_cause`, the cause whose risk is wanted. After `by_transition`, an
                absorbing state.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
            warn: Whether to warn of extrapolation and of cause-specific curves; by default True.

        Raises:
            UnsupportedError: If the fit counted competing causes as censored.
        """
        if cause is not None or self.states is not None:
            place = self._ending(cause)
            found = self.state_probabilities(
                X, times, None, strata, offset, cluster=cluster, warn=warn
            )
            return found[..., place].copy()
        if self.competing == "cause-specific":
            raise UnsupportedError(
                f"This {self.loss} model counted the competing causes as censored, so one minus "
                "its curve overstates the risk. Fit FineGray (fine-gray), or give a Cox model of "
                "each cause to CauseSpecific."
            )
        return 1 - self.survival(X, times, strata, offset, cluster=cluster, warn=warn)

    def state_probabilities(
        self,
        X: Predictors,
        times: ArrayLike,
        start: Hashable | ArrayLike = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
        warn: bool = True,
    ) -> Floats:
        """The chance of being in each of `states`, with shape (rows, times, states).

        It is Aalen and Johansen's product of the hazards, on time since the origin. Where the jumps
        out of a state at one time sum to more than 1, they are scaled down to that.

        Args:
            X: The rows to predict for.
            times: One time or more, in any order.
            start: Each row's state at time 0, or one for all; by default the state in which most
                subjects of the fit started.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
            warn: Whether to warn of extrapolation; by default True.

        Raises:
            UnsupportedError: Unless the data came from `by_transition` or `by_cause`.

        Examples:
            >>> import survopt as so
            >>> data = so.datasets.simulate(200, 2, seed=0).data
            >>> problem = so.Problem(so.by_cause(data, ["relapse", "death"] * 100), so.losses.Cox())
            >>> model = so.Model(problem, so.solve(problem))
            >>> model.states, model.state_probabilities(data.X[:5], [0.5, 1.0]).shape
            (('event-free', 'death', 'relapse'), (5, 2, 3))
        """
        if (states := self.states) is None:
            raise UnsupportedError(
                "This model has one kind of event, and so no states. Use survival, or fit data "
                "from by_transition or by_cause."
            )
        grid, rows = as_times(times), self._read(X, strata, offset, cluster)
        eta, first = self._predictor(rows), None
        if start is not None:
            first = positions(start, states, "state")
            if len(first) not in (1, len(eta)):
                raise DataError(f"start has {len(first)} states for {len(eta)} rows.")
            first = np.resize(first, len(eta))
        found = np.empty((len(eta), len(grid), len(states)))
        for curve, part in self._parts(rows):
            assert isinstance(curve, AcrossStates)
            own = None if first is None else first[part]
            found[part] = curve.probabilities(eta[part], grid, own)
        self._note(grid, warn)
        return found

    def survival_interval(
        self,
        X: Predictors,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        level: float = 0.95,
        warn: bool = True,
    ) -> tuple[Floats, Floats]:
        """Pointwise lower and upper limits of `survival`, on the log-log scale.

        Args:
            X: The rows to predict for.
            times: One time or more, in any order.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            level: The confidence level; by default 0.95.
            warn: Whether to warn of extrapolation and of cause-specific curves; by default True.

        Raises:
            UnsupportedError: Unless the fit is an unpenalised Cox or parametric one.
        """
        z = normal_quantile(level)
        if (covariance := self.covariance) is None:
            raise UnsupportedError(
                f"This model ({self.loss}, {self.penalty}) has no intervals. They need a "
                "converged, unpenalised Cox, Weibull, LogNormal or LogLogistic fit whose "
                "covariates are not collinear, without periods, causes or transitions; and a "
                "model file must have been saved with them."
            )
        grid, rows = as_times(times), self._read(X, strata, offset)
        eta, columns = self._predictor(rows), dense(self._stacked(rows)[:, self.coef != 0])
        limits = np.empty((2, len(eta), len(grid)))
        for curve, part in self._parts(rows):
            error = curve.log_error(eta[part], columns[part], grid, covariance)
            powers = np.exp(np.multiply.outer([z, -z], error).clip(-LARGEST_LOG, LARGEST_LOG))
            limits[:, part] = curve.survival(eta[part], grid) ** powers
        self._note(grid, warn)
        return limits[0], limits[1]

    def survival_along(self, rows: Predictors, times: ArrayLike, *, warn: bool = True) -> Floats:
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
        if self.states is not None:
            raise UnsupportedError(
                "A model of causes or transitions predicts from the covariates at time 0. Use "
                "state_probabilities."
            )
        parts, eta = self._parts(self._checked(covariates)), self._predictor(covariates)
        if self.layout is not None and self.layout.kind == "period":
            whole, period, entry, time, _ = pieces_between(self.layout.cuts, entry, time)
            parts, eta = by_piece(parts, whole, period), eta[whole, period]
            subject = subject[whole]
        curves = survival_along(parts, eta, subject, entry, time, grid, warn)
        self._note(grid, warn)
        return curves

    def subjects(self, rows: Predictors) -> NDArray[np.generic]:
        """The labels of the curves of `survival_along`: the subjects, as they first appear."""
        subject: NDArray[np.generic] = self._periods(rows)[1]
        return subject[np.sort(np.unique(subject, return_index=True)[1])]

    def median_time(
        self,
        X: Predictors,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
        warn: bool = True,
    ) -> Floats:
        """The first time at which each curve is at most one half; infinite if it never is.

        Args:
            X: The rows to predict for.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
            warn: Whether to warn of extrapolation and of cause-specific curves; by default True.
        """
        return self.quantile_time(X, 0.5, strata, offset, cluster=cluster, warn=warn)

    def quantile_time(
        self,
        X: Predictors,
        q: float,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
        warn: bool = True,
    ) -> Floats:
        """The first time at which each curve is at most `1 - q`; infinite if it never is.

        Args:
            X: The rows to predict for.
            q: The chance of the event, between 0 and 1.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
            warn: Whether to warn of extrapolation and of cause-specific curves; by default True.
        """
        q = fraction(q, "q")
        rows = self._read(X, strata, offset, cluster)
        found = self._by_stratum(rows, lambda curve, eta: curve.quantile(eta, q))
        self._note(found[np.isfinite(found) & (self.scale is not None)], warn)
        return found

    def restricted_mean(
        self,
        X: Predictors,
        horizon: float,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
        warn: bool = True,
    ) -> Floats:
        """The mean time without an event up to `horizon`: the area under each curve.

        Args:
            X: The rows to predict for.
            horizon: The time up to which the area is taken.
            strata: Each row's stratum, or one for all; by default those in `X`.
            offset: Each row's offset, or one for all; by default those in `X`.
            cluster: Likewise each row's cluster, if the fit had a `Frailty`.
            warn: Whether to warn of extrapolation and of cause-specific curves; by default True.
        """
        end, rows = as_time(horizon, "horizon"), self._read(X, strata, offset, cluster)
        found = self._by_stratum(rows, lambda curve, eta: curve.restricted_mean(eta, end))
        self._note(np.array([end]), warn)
        return found

    def curves_for(
        self,
        X: Predictors,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        cluster: ArrayLike | None = None,
    ) -> tuple[Floats, list[tuple[Curve, Ints]]]:
        """The linear predictor, and each of `baselines` that applies with its rows."""
        rows = self._read(X, strata, offset, cluster)
        return self._predictor(rows), self._parts(rows)

    def save(
        self, path: FilePath, inputs: Iterable[FilePath] = (), *, intervals: bool = True
    ) -> None:
        """Write the model as JSON: whole or not at all, and never over one of `inputs`.

        Args:
            path: Where to write.
            inputs: Files that must not be replaced, such as the training table.
            intervals: Whether to keep what `survival_interval` needs. For Cox that includes the
                mean covariates at risk at each event, from which single rows can be worked out.

        Examples:
            >>> import tempfile
            >>> import survopt as so
            >>> problem = so.Problem(so.datasets.simulate(50, 3, seed=0).data, so.losses.Cox())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     so.Model(problem, so.solve(problem), time_unit="days").save(f"{folder}/m.json")
            ...     so.Model.load(f"{folder}/m.json").time_unit
            'days'
        """
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        write_model(state if intervals else state | {"covariance": None}, path, inputs)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a saved model. No code in the file is run.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.

        Raises:
            DataError: The file is missing, damaged, or from a newer release.
        """
        model = object.__new__(cls)
        model.__setstate__(read_model(path))
        return model

    def table(self) -> Mapping[str, Sequence[object] | NDArray[np.generic]]:
        if self.layout is not None:
            return self.layout.table(self.coef)
        used, names = np.flatnonzero(self.coef), self.feature_names
        return {"column": [names[k] for k in used], "coef": self.coef[used].tolist()}

    def _labels(self) -> Mapping[str, str]:
        return dict(zip(self.schema.columns, self.schema.column_labels, strict=True))

    def caption(self) -> str:
        scale = "" if self.scale is None else f", and a scale of {self.scale:.4g}"
        by = "" if self.layout is None else f" by {self.layout.kind},"
        first = (
            f"{self.loss} model{by} with {np.count_nonzero(self.coef)} of {len(self.coef)} "
            f"covariates{scale}. A positive coefficient means "
            f"{self.meaning or PLAIN_MEANING[self.models]}."
        )
        if self.clusters is not None:
            first += (
                f" It has frailties of variance {self.frailty_variance:.4g} for "
                f"{len(self.clusters):,} clusters."
            )
        return f"{first} {CAUSE_SPECIFIC}" if self.competing == "cause-specific" else first

    def _note(self, times: Floats, wanted: bool) -> None:
        if not wanted:
            return
        if self.competing == "cause-specific":
            errors.warn(f"{CAUSE_SPECIFIC} For risks use FineGray or CauseSpecific.")
        note_follow_up(times, self.follow_up)

    def _periods(self, rows: Predictors) -> tuple[Covariates, NDArray[np.generic], Floats, Floats]:
        plain = without_blocks(rows)
        covariates, subject, entry, time = read_periods(plain, self.schema, self.named)
        if self.stratum_groups is not None:
            covariates = self._read(rows, None, None)
        if subject is None or entry is None or time is None:
            raise DataError(
                "Each row needs its subject and its period (entry, time]. Give SurvivalData with "
                "entry and subject, or a table with the columns that held them in the fit."
            )
        if (twice := overlapping(np.unique(subject, return_inverse=True)[1], entry, time)).any():
            raise DataError(
                f"The periods of a subject overlap at {rows_where(twice)}. Correct them."
            )
        return self._with_frailties(covariates, plain, None), subject, entry, time

    def _read(
        self,
        X: Predictors,
        strata: ArrayLike | None,
        offset: ArrayLike | None,
        cluster: ArrayLike | None = None,
    ) -> Covariates:
        given = strata, offset, self.schema, self.named
        if self.layout is not None and self.layout.kind == "group":
            rows = read_grouped(X, *given, self.layout, self.strata or ())
        else:
            rows = read_rows(without_blocks(X), *given)
        return self._with_frailties(self._checked(rows), without_blocks(X), cluster)

    def _with_frailties(
        self, rows: Covariates, X: Predictors, cluster: ArrayLike | None
    ) -> Covariates:
        if self.clusters is None or self.frailties is None:
            if cluster is not None:
                raise DataError("The model was fitted without a frailty. Leave cluster out.")
            return rows
        if (labels := cluster_labels(X, cluster, self.schema, rows.X.shape[0])) is None:
            return rows
        return rows._replace(frailty=frailty_of_rows(labels, self.clusters, self.frailties))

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
        offset = rows.frailty + (0 if rows.offset is None else rows.offset)
        if self.layout is None or self.layout.kind == "group":
            return product(self._stacked(rows), self.coef) + self.intercept + offset
        return np.column_stack([product(rows.X, coef) + offset for coef in self.coef_matrix])

    def _stacked(self, rows: Covariates) -> Matrix:
        """The rows with a column for each coefficient, in a model with one hazard for each row."""
        if self.layout is None or self.stratum_groups is None or rows.strata is None:
            return rows.X
        groups = np.array(self.stratum_groups)[stratum_numbers(rows.strata, self.strata or ())]
        columns = self.layout.columns, self.layout.blocks
        return BlockMatrix(rows.X, np.arange(len(groups)), groups, *columns)

    def _ending(self, cause: Hashable) -> int:
        """The position among `states` of a cause or an absorbing state."""
        if self.layout is None or (states := self.states) is None:
            raise ParameterError("cause is for a model from by_cause or by_transition. Omit it.")
        places = np.flatnonzero(moves_of(self.layout).absorbing)
        endings = [states[k] for k in places]
        if cause is None and len(endings) == 1:
            return int(places[0])
        if cause is None or (cause in states and cause not in endings):
            raise ParameterError(
                f"Give the cause whose risk is wanted: {errors.listing(map(repr, endings), 12)}. "
                "For the chance of any other state, use state_probabilities."
            )
        return int(places[positions([cause], endings, "cause")[0]])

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
                f"{self.loss} gives risk scores but no curves. A loss has curves if it has a "
                "SurvivalCurves component, or derives from TimeLoss and keeps that class's y."
            )
        curves = self.baselines
        if self.layout is not None and self.layout.kind != "group":
            count = len(self.layout.labels)
            runs = (curves[first : first + count] for first in range(0, len(curves), count))
            curves = tuple(combined(self.layout, run) for run in runs)
        if self.strata is None:
            return [(curves[0], np.arange(rows.X.shape[0]))]
        if rows.strata is None:
            names = " and ".join(repr(part.name) for part in self.schema.strata)
            raise DataError(
                f"The model has a curve for each stratum{names and f' of {names}'}. Pass strata=."
            )
        numbers = stratum_numbers(rows.strata, self.strata)
        return [(curves[k], np.flatnonzero(numbers == k)) for k in np.unique(numbers)]


def note_follow_up(times: Floats, follow_up: float | None) -> None:
    if follow_up is not None and (last := times.max(initial=0)) > follow_up * (1 + TOLERANCE):
        errors.warn(
            f"Time {last:g} is past the end of the training follow-up, at {follow_up:g}. The data "
            "say nothing of it: the prediction only extrapolates the model's curve."
        )
