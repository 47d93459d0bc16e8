"""The checked outcomes that every metric starts from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError
from survopt.data import KaplanMeier, SurvivalData, kaplan_meier
from survopt.data.checks import (
    as_event,
    as_labels,
    as_mask,
    as_vector,
    in_days,
    rows_where,
    warn_of_indexes,
)
from survopt.data.ties import TOLERANCE, tie_times


class Measure(NamedTuple):
    """An estimate, and each row's influence on it: the derivative in the log of its weight."""

    value: float
    influence: Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """Times and events without covariates. `strata` and `subjects` are codes 0, 1, ...

    With `upper`, an event lies in `(time, upper]`.
    """

    time: Floats
    event: Bools
    weights: Floats
    strata: Ints
    entry: Floats | None = None
    competing: Bools | None = None
    subjects: Ints | None = None
    upper: Floats | None = None
    timefix: bool = True

    @classmethod
    def checked(
        cls,
        time: ArrayLike,
        event: ArrayLike,
        weights: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        competing: ArrayLike | None = None,
        subject: ArrayLike | None = None,
        *,
        timefix: bool = True,
        **predictions: object,
    ) -> Self:
        """A metric's arguments. The `predictions` are only checked for the order of their rows."""
        given = {"time": time, "event": event, "weights": weights, "strata": strata, "entry": entry}
        warn_of_indexes({**given, "competing": competing, "subject": subject, **predictions})
        times = as_vector(in_days(time, "time"), "time", signed=False)
        if not (n := len(times)):
            raise DataError("There are no rows.")
        entry = in_days(entry, "entry")
        entries = None if entry is None else as_vector(entry, "entry", n, signed=False)
        if entries is not None and (late := entries >= times).any():
            raise DataError(f"entry is not before time at {rows_where(late)}. Correct or drop it.")
        if timefix:
            times, entries, _ = tie_times(times, entries)
        counts = np.ones(n) if weights is None else as_vector(weights, "weights", n, signed=False)
        if not counts.any():
            raise DataError("Every weight is 0, so there are no rows. Check the weights.")
        events = as_event(event, n)
        others = None if competing is None else as_mask(competing, "competing", n)
        if others is not None and (both := events & others).any():
            raise DataError(
                f"A row is marked as both an event and a competing one at {rows_where(both)}. "
                "A row ends by one cause: choose it."
            )
        codes = np.zeros(n, np.int64) if strata is None else _codes(strata, "strata", n)
        subjects = None if subject is None else _codes(subject, "subject", n)
        return cls(times, events, counts, codes, entries, others, subjects, None, timefix)

    @classmethod
    def of(cls, data: SurvivalData) -> Self:
        subjects = None if data.subject is None else data.subject_codes
        more = (data.entry, data.competing, subjects, data.time_upper, data.timefix)
        return cls(data.time, data.event, data.weights, data.stratum_codes, *more)

    def take(self, rows: Ints | Bools) -> Self:
        columns: dict[str, Any] = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return type(self)(**{k: v[rows] if np.ndim(v) else v for k, v in columns.items()})

    def tied(self, at: float) -> float:
        """The time of a row that differs from `at` only by rounding, or else `at`."""
        nearest = float(self.time[np.abs(self.time - at).argmin()])
        return nearest if self.timefix and abs(nearest - at) <= TOLERANCE * nearest else at

    @property
    def ended(self) -> Bools:
        """The rows that are not censored: those with the event, or with another cause."""
        return self.event if self.competing is None else self.event | self.competing

    @property
    def rows_are_counts(self) -> bool:
        """Whether the rows are independent, and a weight counts repeats of one."""
        return self.subjects is None and bool((self.weights == np.rint(self.weights)).all())

    def by_unit(self, influence: Floats) -> Floats:
        """Independent terms, whose squares sum to the variance that the rows' influences give."""
        if self.subjects is not None:
            return np.bincount(self.subjects, influence).astype(float)
        if self.rows_are_counts:
            return np.asarray(influence / np.sqrt(np.maximum(self.weights, 1)), float)
        return influence

    def error(self, influence: Floats) -> float:
        """The standard error by the infinitesimal jackknife."""
        return float(np.linalg.norm(self.by_unit(influence)))

    def stratum_rows(self) -> Iterator[Ints]:
        """The rows with positive weight of each stratum that has some."""
        rows = np.flatnonzero(self.weights)
        rows = rows[np.argsort(self.strata[rows], kind="stable")]
        yield from np.split(rows, np.flatnonzero(np.diff(self.strata[rows])) + 1)

    @cached_property
    def curve(self) -> KaplanMeier:
        return kaplan_meier(self.time, self.event, self.weights)

    @cached_property
    def censoring(self) -> KaplanMeier:
        """The estimate that gives `G`, for which another cause is no censoring."""
        if self.competing is None:
            return self.curve
        return kaplan_meier(self.time, self.ended, self.weights)

    def deaths(self) -> tuple[Floats, Floats]:
        """The distinct times of events, and the weight of the events at each."""
        seen = self.curve.events > 0
        return self.curve.times[seen], self.curve.events[seen]

    def at_risk(self, times: Floats, values: Floats) -> Floats:
        """For each `t` of `times`, the sum of `values` over the rows with `entry < t <= time`."""

        def from_onwards(clock: Floats) -> Any:
            order = np.argsort(clock)
            tails = np.cumsum(values[order[::-1]])[::-1]
            return np.append(tails, 0)[np.searchsorted(clock[order], times)]

        total = from_onwards(self.time) - (0 if self.entry is None else from_onwards(self.entry))
        return np.asarray(total, float)

    def censoring_weights(self, curve: KaplanMeier, left_limit: bool = False) -> Floats:
        """`1 / G` at the time of each row that ended, and 0 for the censored.

        `G(t-)` stands in where `G(t)` is 0; where that is 0 too the weight is NaN.
        """
        before = curve.censoring_at(self.time, before=True)
        chance = before if left_limit else curve.censoring_at(self.time)
        inverse = ratio(1.0, np.where(chance > 0, chance, before))
        return np.where(self.ended & (self.weights > 0), inverse, 0.0)


def _codes(labels: ArrayLike, what: str, n_rows: int) -> Ints:
    return np.unique(as_labels(labels, what, n_rows), return_inverse=True)[1].astype(np.int64)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """The quotient, or NaN where `bottom` is not positive."""
    result: Floats = np.asarray(top, float) / np.where(np.asarray(bottom) > 0, bottom, np.nan)
    return result


def training_curve(train: Any, timefix: bool = True) -> KaplanMeier | None:
    """The Kaplan-Meier estimate of a metric's `train` argument."""
    if train is None:
        return None
    if isinstance(train, SurvivalData):
        if train.entry is not None:
            raise ParameterError("train has delayed entry, which censoring weights do not allow.")
        if train.time_upper is not None:
            raise ParameterError(
                "train is interval-censored, which censoring weights do not allow."
            )
        return Outcome.of(train).censoring
    if not isinstance(train, tuple | list) or len(train) not in (2, 3):
        raise ParameterError("train must be SurvivalData, (time, event) or (time, event, weights).")
    return Outcome.checked(*train, timefix=timefix).curve


def as_times(times: Any, what: str = "times", *, signed: bool = False) -> Floats:
    """One or more times, in the order given."""
    return as_vector(np.atleast_1d(times), what, signed=signed)


def as_time(time: Any, what: str) -> float:
    if np.ndim(time) != 0 or time is None:
        raise ParameterError(f"{what} must be one time, not {time!r:.60}.")
    return float(as_times(time, what)[0])
