"""The checked outcomes that every metric starts from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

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

Train: TypeAlias = (
    SurvivalData | tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, ArrayLike] | None
)
"""The rows from which a metric estimates the censoring curve."""

# Sums of weights, and predictions from equal covariates, agree to this relative error.
ROUNDING = 1e-12


class Measure(NamedTuple):
    """An estimate, and each row's influence on it: the derivative in the log of its weight."""

    value: float
    influence: Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """Times and events without covariates. All labels are codes 0, 1, ...

    Attributes:
        subjects: The individual whom each row describes, if the data name them.
        upper: With interval censoring, an event lies in `(time, upper]`.
        clusters: The independent unit of each row: its cluster, or else its subject. Without
            either, the rows are independent.
        unit: What to call those units, "cluster" or "subject".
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
    clusters: Ints | None = None
    unit: str = "subject"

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
        cluster: ArrayLike | None = None,
        timefix: bool = True,
        **predictions: object,
    ) -> Self:
        """A metric's arguments. The `predictions` are only checked for the order of their rows."""
        given = {"time": time, "event": event, "weights": weights, "strata": strata, "entry": entry}
        given |= {"competing": competing, "subject": subject, "cluster": cluster}
        warn_of_indexes({**given, **predictions})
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
        clusters = subjects if cluster is None else _codes(cluster, "cluster", n)
        unit = "subject" if cluster is None else "cluster"
        return cls(
            times, events, counts, codes, entries, others, subjects, None, timefix, clusters, unit
        )

    @classmethod
    def of(cls, data: SurvivalData) -> Self:
        return cls(
            data.time,
            data.event,
            data.weights,
            data.stratum_codes,
            entry=data.entry,
            competing=data.competing,
            subjects=None if data.subject is None else data.subject_codes,
            upper=data.time_upper,
            timefix=data.timefix,
            clusters=None if data.cluster is None else data.cluster_codes,
            unit=data.unit,
        )

    def take(self, rows: Ints | Bools) -> Self:
        columns: dict[str, Any] = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return type(self)(**{k: v[rows] if np.ndim(v) else v for k, v in columns.items()})

    def abutting(self) -> tuple[Ints, Ints]:
        """The pairs of rows, earlier and later, in which one period of a subject continues another.

        The earlier one is censored where the later begins, and they share a stratum and a weight.
        A subject's pairs are in the order of time.
        """
        if self.entry is None or self.subjects is None:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        order = np.lexsort((self.entry, self.strata, self.subjects))
        earlier, later = order[:-1], order[1:]
        continued = (self.time[earlier] == self.entry[later]) & ~self.ended[earlier]
        for shared in (self.subjects, self.strata, self.weights):
            continued &= shared[earlier] == shared[later]
        return earlier[continued], later[continued]

    def merged(self, earlier: Ints, later: Ints) -> tuple[Self, Ints]:
        """The outcomes with some of the `abutting` pairs made one period, and the rows that remain.

        Each run of periods keeps its last row, with the entry time of its first.
        """
        rows = np.delete(np.arange(len(self.time)), earlier)
        if self.entry is None:
            return self, rows
        starts_run = earlier != np.append(-1, later[:-1])
        first = earlier[starts_run][np.cumsum(starts_run) - 1]
        entry = self.entry.copy()
        entry[later] = self.entry[first]
        return replace(self, entry=entry if entry[rows].any() else None).take(rows), rows

    def joined(self, *predictions: Floats) -> tuple[Self, Ints]:
        """`merged`, for the periods across which none of the `predictions` changes."""
        earlier, later = self.abutting()
        same = np.ones(len(earlier), bool)
        for values in predictions:
            table = values.reshape(len(values), -1)
            slack = ROUNDING * np.abs(np.nan_to_num(table)).max(axis=0)
            same &= ~(np.abs(table[earlier] - table[later]) > slack).any(axis=1)
        return self.merged(earlier[same], later[same])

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
        return self.clusters is None and bool((self.weights == np.rint(self.weights)).all())

    def by_unit(self, influence: Floats) -> Floats:
        """Independent terms, whose squares sum to the variance that the rows' influences give."""
        if self.clusters is not None:
            return np.bincount(self.clusters, influence).astype(float)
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


def training_curve(train: Train, timefix: bool = True) -> KaplanMeier | None:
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
    return Outcome.checked(train[0], train[1], *train[2:], timefix=timefix).curve


def as_times(times: Any, what: str = "times", *, signed: bool = False) -> Floats:
    """One or more times, in the order given."""
    return as_vector(np.atleast_1d(times), what, signed=signed)


def as_time(time: Any, what: str) -> float:
    if np.ndim(time) != 0 or time is None:
        raise ParameterError(f"{what} must be one time, not {time!r:.60}.")
    return float(as_times(time, what)[0])
