"""The checked, immutable data of a fit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Bools, Floats, Ints, Matrix, read_only
from survopt.base.errors import DataError, listing
from survopt.data.checks import as_event, as_labels, as_matrix, as_vector, column_names, rows_where
from survopt.data.origin import Origin
from survopt.data.schema import Schema

_PER_ROW = ("time", "event", "strata", "weights", "offset", "entry")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class SurvivalData:
    """Covariates and right-censored times.

    Args:
        X: An array, a pandas or polars frame, or a scipy.sparse matrix. It is copied, except that
            a float64 array of 128 MB or more is held as a view: do not change that one afterwards.
        time: The time of the event or of censoring.
        event: Booleans, 0/1 or R's 1/2; or any codes, with `event_value`.
        strata: A label for each row.
        weights: Case weights. A weight of 2 is a repeated row, and 0 a removed one.
        offset: A known part of the linear predictor.
        entry: The time at which each row comes under observation.
        feature_names: Names for the columns; by default the frame's, or x0, x1, ...
        event_value: The code in `event` that marks an event.
        schema: How a table became `X`; set by `read_table`.
        notes: What reading the table changed or left out; set by `read_table`.
        origin: Where each row stands in the table; set by `read_table`.
    """

    X: Matrix
    time: Floats
    event: Bools
    strata: NDArray[Any] | None
    weights: Floats
    offset: Floats | None
    entry: Floats | None
    feature_names: tuple[str, ...]
    named: bool
    schema: Schema | None
    notes: tuple[str, ...]
    origin: Origin | None

    def __init__(
        self,
        X: Matrix,
        time: ArrayLike,
        event: ArrayLike,
        strata: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        feature_names: Sequence[str] | None = None,
        event_value: object = None,
        schema: Schema | None = None,
        notes: Sequence[str] = (),
        origin: Origin | None = None,
    ) -> None:
        names = column_names(X) if feature_names is None else tuple(map(str, feature_names))
        matrix = as_matrix(X, names)
        n, p = matrix.shape
        if n == 0:
            raise DataError("There are no rows.")
        if p == 0:
            raise DataError("X has no columns.")
        if names and len(set(names)) < p:
            repeated = [repr(name) for name, count in Counter(names).items() if count > 1]
            raise DataError(f"Column names are repeated: {listing(repeated)}. Rename them.")
        weights = np.ones(n) if weights is None else weights
        vars(self).update(
            X=matrix,
            time=as_vector(time, "time", n, signed=False),
            event=as_event(event, n, event_value, "Give event_value, the code of an event."),
            strata=None if strata is None else as_labels(strata, "strata", n),
            weights=as_vector(weights, "weights", n, signed=False),
            offset=None if offset is None else as_vector(offset, "offset", n),
            entry=None if entry is None else as_vector(entry, "entry", n, signed=False),
            feature_names=names or tuple(f"x{k}" for k in range(p)),
            named=names is not None,
            schema=schema,
            notes=tuple(notes),
            origin=origin,
        )
        if self.entry is not None and (self.entry >= self.time).any():
            raise DataError(
                f"entry is not before time at {self.where(self.entry >= self.time)}. "
                "Such a row is never at risk: correct or drop it."
            )
        self.require_events()

    def require_events(self) -> None:
        if not self.event.any():
            raise DataError("There are no events: every row is censored. Check the event coding.")
        if not self.weights[self.event].any():
            raise DataError("There are no events with positive weight. Check the weights.")

    @property
    def n_rows(self) -> int:
        return len(self.time)

    @property
    def n_features(self) -> int:
        return len(self.feature_names)

    @property
    def n_events(self) -> int:
        return int(np.count_nonzero(self.event))

    @cached_property
    def shares(self) -> Floats:
        """The case weights scaled to sum to 1: the `w` of every objective."""
        return read_only(self.weights / self.weights.sum())

    @cached_property
    def stratum_codes(self) -> Ints:
        """Each row's stratum as 0, 1, ... in the order of the sorted labels."""
        if self.strata is None:
            return read_only(np.zeros(self.n_rows, np.int64))
        return read_only(np.unique(self.strata, return_inverse=True)[1].astype(np.int64))

    def where(self, rows: Bools) -> str:
        """The first few of the rows, in words: by their lines, if they were read from a file."""
        return rows_where(rows) if self.origin is None else str(self.origin[rows])

    def take(self, rows: Ints | Bools) -> Self:
        """The given rows. Unlike new data, they need not hold an event."""
        present = {name: getattr(self, name) for name in (*_PER_ROW, "origin")}
        return self._with(
            X=self.X[rows], **{k: v[rows] for k, v in present.items() if v is not None}
        )

    def weighted_rows(self) -> Self:
        """The rows with positive weight: those that a fit sees."""
        return self if self.weights.all() else self.take(self.weights > 0)

    def reweighted(self, weights: ArrayLike) -> Self:
        """The same rows with other case weights. Unlike `replace`, it does not copy `X`."""
        return self._with(weights=as_vector(weights, "weights", self.n_rows, signed=False))

    def select(self, columns: Ints) -> Self:
        """The given columns."""
        names = tuple(self.feature_names[k] for k in columns)
        return self._with(X=self.X[:, columns], feature_names=names, schema=None)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some arguments of the constructor changed."""
        kept = {name: getattr(self, name) for name in ("X", *_PER_ROW, "notes")}
        if "X" not in changes:
            kept["feature_names"] = self.feature_names if self.named else None
            kept["origin"] = self.origin
            if not changes.keys() & {"strata", "offset", "feature_names"}:
                kept["schema"] = self.schema
        return type(self)(**(kept | changes))

    def _with(self, **changes: object) -> Self:
        copy = object.__new__(type(self))
        copy.__setstate__(self.__getstate__() | changes)
        return copy

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __setstate__(self, state: Mapping[str, object]) -> None:
        for name, value in state.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        parts = [f"{self.n_rows} rows", f"{self.n_events} events", f"{self.n_features} columns"]
        if self.strata is not None:
            parts.append(f"{self.stratum_codes.max() + 1} strata")
        return f"SurvivalData({', '.join(parts)})"
