"""The checked outcomes that every metric starts from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.errors import DataError, ParameterError
from survopt.data import KaplanMeier, SurvivalData, kaplan_meier
from survopt.data.checks import as_event, as_labels, as_vector, rows_where


@dataclass(frozen=True, eq=False)
class Outcome:
    """Times and events without covariates. `strata` are codes 0, 1, ..."""

    time: Floats
    event: Bools
    weights: Floats
    strata: Ints
    entry: Floats | None = None

    @classmethod
    def checked(
        cls,
        time: ArrayLike,
        event: ArrayLike,
        weights: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> Self:
        times = as_vector(time, "time", signed=False)
        if not (n := len(times)):
            raise DataError("There are no rows.")
        entries = None if entry is None else as_vector(entry, "entry", n, signed=False)
        if entries is not None and (late := entries >= times).any():
            raise DataError(f"entry is not before time at {rows_where(late)}. Correct or drop it.")
        counts = np.ones(n) if weights is None else as_vector(weights, "weights", n, signed=False)
        if not counts.any():
            raise DataError("Every weight is 0, so there are no rows. Check the weights.")
        labels = np.zeros(n) if strata is None else as_labels(strata, "strata", n)
        codes = np.unique(labels, return_inverse=True)[1].astype(np.int64)
        return cls(times, as_event(event, n), counts, codes, entries)

    @classmethod
    def of(cls, data: SurvivalData) -> Self:
        return cls(data.time, data.event, data.weights, data.stratum_codes, data.entry)

    def take(self, rows: Ints | Bools) -> Self:
        entry = None if self.entry is None else self.entry[rows]
        return type(self)(
            self.time[rows], self.event[rows], self.weights[rows], self.strata[rows], entry
        )

    def stratum_rows(self) -> Iterator[Ints]:
        """The rows with positive weight of each stratum that has some."""
        rows = np.flatnonzero(self.weights)
        rows = rows[np.argsort(self.strata[rows], kind="stable")]
        yield from np.split(rows, np.flatnonzero(np.diff(self.strata[rows])) + 1)

    @cached_property
    def curve(self) -> KaplanMeier:
        return kaplan_meier(self.time, self.event, self.weights)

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
        """`1 / G` at the time of each event, and 0 for the other rows.

        `G(t-)` stands in where `G(t)` is 0; where that is 0 too the weight is NaN.
        """
        before = curve.censoring_at(self.time, before=True)
        chance = before if left_limit else curve.censoring_at(self.time)
        inverse = ratio(1.0, np.where(chance > 0, chance, before))
        return np.where(self.event & (self.weights > 0), inverse, 0.0)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """The quotient, or NaN where `bottom` is not positive."""
    result: Floats = np.asarray(top, float) / np.where(np.asarray(bottom) > 0, bottom, np.nan)
    return result


def training_curve(train: Any) -> KaplanMeier | None:
    """The Kaplan-Meier estimate of a metric's `train` argument."""
    if train is None:
        return None
    if isinstance(train, SurvivalData):
        if train.entry is not None:
            raise ParameterError("train has delayed entry, which censoring weights do not allow.")
        return Outcome.of(train).curve
    if not isinstance(train, tuple | list) or len(train) not in (2, 3):
        raise ParameterError("train must be SurvivalData, (time, event) or (time, event, weights).")
    return Outcome.checked(*train).curve


def as_times(times: Any, what: str = "times", *, signed: bool = False) -> Floats:
    """One or more times, in the order given."""
    return as_vector(np.atleast_1d(times), what, signed=signed)


def as_time(time: Any, what: str) -> float:
    if np.ndim(time) != 0 or time is None:
        raise ParameterError(f"{what} must be one time, not {time!r:.60}.")
    return float(as_times(time, what)[0])
