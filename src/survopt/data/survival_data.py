"""The checked, immutable data of a fit."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from survopt.base.arrays import Bools, DenseOrSparse, Floats, Ints, Matrix, MatrixLike, read_only
from survopt.base.counts import as_index
from survopt.base.errors import DataError, ParameterError, listing, unknown_name
from survopt.data.checks import (
    Labels,
    as_event,
    as_labels,
    as_lower_ends,
    as_mask,
    as_matrix,
    as_upper_ends,
    as_vector,
    column_names,
    in_days,
    one_for_each_coefficient,
    rows_where,
    warn_of_indexes,
)
from survopt.data.imputation import Incomplete
from survopt.data.model_terms import ModelTerm
from survopt.data.origin import Origin
from survopt.data.schema import Feature, Schema
from survopt.data.ties import tie_times

_PER_ROW = (
    *("time", "event", "strata", "weights", "offset", "entry"),
    *("subject", "cluster", "competing", "time_upper"),
)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class SurvivalData:
    """The covariates and censored times of a fit, checked and immutable.

    Each row is a subject, or a period of one. No row is ever dropped: what cannot be used is an
    error. For interval censoring see `from_intervals`, and for files and tables `read_table`.

    Args:
        X: An array, a pandas or polars frame, or a scipy.sparse matrix. It is copied as float64.
            A read-only memory map keeps its type and is not copied, nor is an array of 128 MB or
            more: do not change that one afterwards.
        time: The time of the event or of censoring. Durations are read as days.
        event: Booleans, 0/1 or R's 1/2; or any codes, with `event_value`.
        strata: A label for each row.
        weights: Case weights. A weight of 2 is a repeated row, and 0 a removed one. Weights that
            are not all whole numbers are sampling weights, whose scale means nothing.
        offset: A known part of the linear predictor.
        entry: The time at which each row comes under observation.
        subject: A label for each row that names the individual whom it describes. With `entry`,
            a subject's rows are periods, which must not overlap within a stratum.
        cluster: A label for each row that names its independent unit, such as a family or a
            centre, for robust standard errors, folds and resampling. It defaults to the subject.
            All the rows of a subject must lie in one cluster.
        competing: True for the rows that ended by another cause than the event.
        time_upper: The upper ends of interval-censored times, of which `time` holds the lower;
            set by `from_intervals`. It is None if every row is exact or right-censored.
        timefix: Tie the times that differ only by rounding, within a relative 1.5e-8.
        feature_names: Names for the columns; by default the frame's, or x0, x1, ...
        event_value: The code in `event` that marks an event.
        schema: How a table became `X`; set by `read_table`.
        notes: What reading the table changed or left out; set by `read_table`.
        origin: Where each row stands in the table; set by `read_table`.
        incomplete: The cells behind `X`, if some were imputed; set by `read_table`.
        cells: The values behind `X`, if a formula made it; set by `read_table`.
        kept: Further columns by name, which follow the rows but are no part of a fit; set by
            `read_table` from its `keep`.

    Attributes:
        named: Whether the covariates were given names.
        unit: What the independent units are called: `"cluster"` if clusters were given, and
            otherwise `"subject"`, in which case `cluster` holds the subjects' labels.

    Raises:
        DataError: A value is missing, infinite or out of range, or there is no event.

    Examples:
        >>> import survopt as so
        >>> X = [[61, 1], [55, 0], [70, 1], [48, 0]]
        >>> data = so.SurvivalData(X, [5, 8, 2, 9], [1, 0, 1, 1], cluster=["a", "a", "b", "b"])
        >>> data.n_rows, data.n_events, data.n_clusters
        (4, 3, 2)
    """

    X: DenseOrSparse
    time: Floats
    event: Bools
    strata: Labels | None
    weights: Floats
    offset: Floats | None
    entry: Floats | None
    feature_names: tuple[str, ...]
    named: bool
    schema: Schema | None
    notes: tuple[str, ...]
    origin: Origin | None
    # With defaults, so that data pickled before these existed still load.
    subject: Labels | None = None
    cluster: Labels | None = None
    unit: Literal["subject", "cluster"] = "subject"
    competing: Bools | None = None
    time_upper: Floats | None = None
    timefix: bool = True
    incomplete: Incomplete | None = None
    cells: Floats | None = None
    kept: Mapping[str, Labels] = field(default_factory=dict)

    def __init__(
        self,
        X: MatrixLike,
        time: ArrayLike,
        event: ArrayLike,
        strata: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        subject: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        competing: ArrayLike | None = None,
        time_upper: ArrayLike | None = None,
        timefix: bool = True,
        feature_names: Sequence[str] | None = None,
        event_value: object = None,
        schema: Schema | None = None,
        notes: Sequence[str] = (),
        origin: Origin | None = None,
        incomplete: Incomplete | None = None,
        cells: Floats | None = None,
        kept: Mapping[str, ArrayLike] | None = None,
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
        given = [time, event, strata, weights, offset, entry]
        given += [subject, cluster, competing, time_upper]
        warn_of_indexes({"X": X, **dict(zip(_PER_ROW, given, strict=True))})
        weights = np.ones(n) if weights is None else weights
        ends = (
            as_vector(in_days(time, "time"), "time", n, signed=False),
            None if entry is None else as_vector(in_days(entry, "entry"), "entry", n, signed=False),
            None if time_upper is None else as_upper_ends(time_upper, n),
        )
        lower, entered, upper = tie_times(*ends) if timefix else ends
        subjects = None if subject is None else as_labels(subject, "subject", n)
        vars(self).update(
            X=matrix,
            time=lower,
            event=as_event(event, n, event_value, "Give event_value, the code of an event."),
            strata=None if strata is None else as_labels(strata, "strata", n),
            weights=as_vector(weights, "weights", n, signed=False),
            offset=None if offset is None else as_vector(offset, "offset", n),
            entry=entered,
            subject=subjects,
            cluster=subjects if cluster is None else as_labels(cluster, "cluster", n),
            unit="subject" if cluster is None else "cluster",
            competing=None if competing is None else as_mask(competing, "competing", n),
            time_upper=upper,
            timefix=timefix,
            feature_names=names or tuple(f"x{k}" for k in range(p)),
            named=names is not None,
            schema=schema,
            notes=tuple(notes),
            origin=origin,
            incomplete=incomplete,
            cells=cells,
            kept={name: as_labels(column, name, n) for name, column in (kept or {}).items()},
        )
        self._check_outcome()
        self._check_subjects()
        if upper is not None and (upper == lower)[self.event].all():
            vars(self)["time_upper"] = None
        self.require_events()

    @classmethod
    def from_intervals(
        cls, X: MatrixLike, lower: ArrayLike, upper: ArrayLike, **more: object
    ) -> Self:
        """Data whose events are known to lie in `(lower, upper]`.

        The result has the lower ends in `time` and the upper in `time_upper`; `event` marks the
        rows with a finite upper end.

        Args:
            X: The covariates.
            lower: The lower ends. 0 or minus infinity is left censoring.
            upper: The upper ends. Infinity or NaN is right censoring, and `lower` an exact time.
            **more: Other arguments of the constructor, such as `weights`.

        Examples:
            >>> import numpy as np
            >>> import survopt as so
            >>> data = so.SurvivalData.from_intervals([[1], [0], [2]], [0, 3, 6], [3, 6, np.inf])
            >>> data.event.tolist()
            [True, True, False]
        """
        warn_of_indexes({"X": X, "lower": lower, "upper": upper})
        advice = "Give 0 as the lower end of a left-censored row."
        lower = as_vector(as_lower_ends(lower), "lower", signed=False, advice=advice)
        ends = as_upper_ends(upper, len(lower))
        others: dict[str, Any] = more
        return cls(X, lower, np.isfinite(ends), time_upper=ends, **others)

    def _check_outcome(self) -> None:
        def refuse(rows: Bools, fault: str, advice: str) -> None:
            if rows.any():
                raise DataError(f"{fault} at {self.where(rows)}. {advice}")

        if self.entry is not None:
            advice = "Such a row is never at risk: correct or drop it."
            refuse(self.entry >= self.time, "entry is not before time", advice)
        if self.time_upper is not None:
            advice = "Correct or drop those rows."
            refuse(self.time > self.time_upper, "The lower end is above the upper", advice)
            fault = "event does not mark the rows with a finite upper end"
            advice = "Use SurvivalData.from_intervals."
            refuse(self.event != np.isfinite(self.time_upper), fault, advice)
        if self.competing is not None:
            fault = "A row is marked as both an event and a competing one"
            refuse(self.event & self.competing, fault, "A row ends by one cause: choose it.")

    def _check_subjects(self) -> None:
        subject = self.subject
        if subject is None:
            return

        def refuse(rows: Bools, fault: str, advice: str) -> None:
            if rows.any():
                names = listing(map(repr, np.unique(subject[rows]).tolist()))
                raise DataError(f"{fault.format(names)} at {self.where(rows)}. {advice}")

        if self.unit == "cluster":
            refuse(
                in_several_clusters(self.subject_codes, self.cluster_codes),
                "Subject {} is in more than one cluster,",
                "Correct the clusters. If each cluster numbers its own subjects, give every "
                "subject a label that is not used in another cluster.",
            )
        if self.entry is not None:
            subject_in_stratum = self.stratum_codes * self.n_subjects + self.subject_codes
            refuse(
                overlapping(subject_in_stratum, self.entry, self.time),
                "The periods (entry, time] of subject {} overlap",
                "A subject is at risk once at a time: correct entry or time. If the labels name "
                "groups such as families, give them as cluster=. If the rows are independent, give "
                "no subject (to read_table, an empty one).",
            )

    def require_events(self) -> None:
        """Raise a `DataError` unless some row with a positive weight has an event."""
        if not self.event.any():
            raise DataError("There are no events: every row is censored. Check the event coding.")
        if not (self.event & (self.weights > 0)).any():
            raise DataError("There are no events with positive weight. Check the weights.")

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.time)

    @property
    def n_features(self) -> int:
        """The number of covariates, which are the columns of `X`."""
        return len(self.feature_names)

    @property
    def n_events(self) -> int:
        """The number of rows that end in an event, whatever their weights."""
        return int(np.count_nonzero(self.event))

    @property
    def n_subjects(self) -> int:
        """The number of subjects: of rows, if there is no `subject`."""
        return int(self.subject_codes.max(initial=-1)) + 1

    @cached_property
    def subject_codes(self) -> Ints:
        """Each row's subject as 0, 1, ... in the order of the sorted labels; else its number."""
        if self.subject is None:
            return read_only(np.arange(self.n_rows, dtype=np.int64))
        return read_only(np.unique(self.subject, return_inverse=True)[1].astype(np.int64))

    @property
    def n_clusters(self) -> int:
        """The number of independent units: clusters if given, or else subjects, or else rows."""
        return int(self.cluster_codes.max(initial=-1)) + 1

    @cached_property
    def cluster_codes(self) -> Ints:
        """Each row's independent unit as 0, 1, ... in the order of the sorted labels."""
        if self.cluster is None or self.unit == "subject":
            return self.subject_codes
        return read_only(np.unique(self.cluster, return_inverse=True)[1].astype(np.int64))

    @cached_property
    def has_sampling_weights(self) -> bool:
        """Whether some weight is not a whole number, so that the weights cannot be counts."""
        return bool((self.weights != np.rint(self.weights)).any())

    @cached_property
    def effective_weights(self) -> Floats:
        """The weights as counts of rows. Sampling weights are scaled to sum to Kish's effective
        sample size, `sum(w)^2 / sum(w^2)`, which does not depend on their scale."""
        if not self.has_sampling_weights:
            return self.weights
        return read_only(self.shares / (self.portions @ self.shares**2))

    @property
    def effective_n(self) -> float:
        """The sum of `effective_weights`, in which the pieces of a row count once."""
        return float((self.portions * self.effective_weights).sum())

    @property
    def blocks(self) -> tuple[Hashable, ...] | None:
        """The groups, periods, causes or transitions that have their own coefficients.

        It is None unless the data come from `by_group`, `by_period`, `by_cause` or `by_transition`.
        """
        return None

    def as_matrix(self, values: ArrayLike) -> Floats:
        """One value for each coefficient, such as its standard error, as blocks by covariates.

        A shared value is repeated, and data without blocks give one row. Leading axes, such as the
        alphas of a path, are kept.
        """
        return one_for_each_coefficient(values, self.n_features)[..., None, :].copy()

    @cached_property
    def portions(self) -> Floats:
        """Each row's part of an original row: 1, or with blocks one over that row's pieces."""
        return read_only(np.ones(self.n_rows))

    @cached_property
    def total_weight(self) -> float:
        """What a loss is divided by: the sum of the weights, with a row's pieces counted once."""
        return float((self.portions * self.weights).sum())

    @property
    def has_given_clusters(self) -> bool:
        """Whether the caller gave subjects or clusters, which call for robust standard errors."""
        return self.cluster is not None

    @property
    def upper(self) -> Floats:
        """The latest time at which each row's event may lie: infinite if it is right-censored."""
        if self.time_upper is None:
            return np.where(self.event, self.time, np.inf)
        return self.time_upper

    @cached_property
    def shares(self) -> Floats:
        """The case weights over `total_weight`: the `w` of every objective. Without blocks they
        sum to 1."""
        return read_only(self.weights / self.total_weight)

    @cached_property
    def stratum_codes(self) -> Ints:
        """Each row's stratum as 0, 1, ... in the order of the sorted labels."""
        if self.strata is None:
            return read_only(np.zeros(self.n_rows, np.int64))
        return read_only(np.unique(self.strata, return_inverse=True)[1].astype(np.int64))

    @cached_property
    def model_terms(self) -> tuple[ModelTerm, ...]:
        """The terms in the order of the columns. In data from arrays, each column is a term."""
        return self.schema_or_columns.model_terms

    @property
    def column_labels(self) -> tuple[str, ...]:
        """`feature_names` for display, in which a level such as `>50` cannot be misread."""
        return self.feature_names if self.schema is None else self.schema.column_labels

    def covariate(self, name: str) -> Labels:
        """One covariate in its own units, or as its levels, with imputed values filled in.

        `name` is a column of the table, as in the `variables` of `model_terms`.
        """
        schema = self.schema_or_columns
        names = [feature.name for feature in schema.features]
        if name not in names:
            raise ParameterError(unknown_name("covariate", name, names))
        k = names.index(name)
        if schema.formula is not None:
            if self.cells is None:
                raise DataError("These data hold only the formula's columns. Read the table again.")
            return Schema(schema.features[k : k + 1]).values(self.cells[:, [k]])[name]
        part: Matrix = self.X[:, list(self.model_terms[k].positions)]
        columns = np.asarray(part.toarray() if sparse.issparse(part) else part, np.float64)
        if (levels := schema.features[k].levels) is None:
            return columns[:, 0]
        return np.array(levels)[(columns @ np.arange(1, len(levels))).astype(np.int64)]

    def encode(
        self, variable: str, values: ArrayLike, given: Mapping[str, ArrayLike] | None = None
    ) -> Floats:
        """Rows of `X` for some values of one variable. See `Schema.encode`."""
        return self.schema_or_columns.encode(variable, values, given)

    @property
    def schema_or_columns(self) -> Schema:
        """`schema`, or for data from arrays one in which each column is a covariate."""
        return self.schema or Schema(tuple(map(Feature, self.feature_names)))

    def where(self, rows: Bools) -> str:
        """The first few of the rows, in words: by their lines, if they were read from a file."""
        return rows_where(rows) if self.origin is None else str(self.origin[rows])

    def take(self, rows: Ints | Bools) -> Self:
        """The given rows. Unlike new data, they need not hold an event."""
        rows = as_index(rows, "rows")
        present = {
            name: getattr(self, name) for name in (*_PER_ROW, "origin", "incomplete", "cells")
        }
        taken = {name: values[rows] for name, values in present.items() if values is not None}
        kept = {name: read_only(column[rows]) for name, column in self.kept.items()}
        return self._with(X=self.X[rows], kept=kept, **taken)

    def imputed_from(self, train: Ints | Bools) -> Self:
        """All the rows, with their missing cells imputed from the `train` rows alone.

        Call it before taking a training and a test set. Data without imputed cells are returned
        as they are.
        """
        if self.incomplete is None:
            return self
        train = as_index(train, "train")
        X, schema = self.incomplete.imputed(train, self.weights[train])
        return self._with(X=X, schema=self.schema and schema)

    def split(self, train: Ints | Bools, test: Ints | Bools) -> tuple[Self, Self]:
        """A training and a test set, both imputed from the training rows alone."""
        data = self.imputed_from(train)
        return data.take(train), data.take(test)

    def weighted_rows(self) -> Self:
        """The rows with positive weight: those that a fit sees."""
        return self if self.weights.all() else self.take(self.weights > 0)

    def reweighted(self, weights: ArrayLike) -> Self:
        """The same rows with other case weights. Unlike `replace`, it does not copy `X`."""
        return self._with(weights=as_vector(weights, "weights", self.n_rows, signed=False))

    def select(self, columns: Ints) -> Self:
        """The same rows with only the covariates at the given positions."""
        columns = as_index(columns, "columns")
        names = tuple(self.feature_names[k] for k in columns)
        incomplete = self.incomplete and self.incomplete.select(columns)
        return self._with(
            X=self.X[:, columns],
            feature_names=names,
            schema=None,
            incomplete=incomplete,
            cells=None,
        )

    def with_columns(self, added: Floats, names: Sequence[str]) -> Self:
        """The same rows with further covariates after their own."""
        if sparse.issparse(self.X):
            X = sparse.hstack([self.X, added], "csc")
        else:
            X = np.hstack([self.X, added])
        return self.replace(X=X, feature_names=(*self.feature_names, *names))

    def replace(self, **changes: object) -> Self:
        """A checked copy with some arguments of the constructor changed."""
        names = ("X", *_PER_ROW, "notes", "timefix")
        kept: dict[str, Any] = {name: getattr(self, name) for name in names}
        if self.unit == "subject":
            del kept["cluster"]  # so that it follows a new subject
        if "X" not in changes or getattr(changes["X"], "shape", ())[:1] == (self.n_rows,):
            kept["kept"] = self.kept
        if "X" not in changes:
            kept["feature_names"] = self.feature_names if self.named else None
            kept |= {"origin": self.origin, "incomplete": self.incomplete, "cells": self.cells}
            if not changes.keys() & {"strata", "offset", "feature_names"}:
                kept["schema"] = self.schema
        kept.update(changes)
        return type(self)(**kept)

    def _with(self, **changes: object) -> Self:
        copy = object.__new__(type(self))
        copy.__setstate__(self.__getstate__() | changes)
        return copy

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __setstate__(self, state: Mapping[str, object]) -> None:
        absent_in_old_pickles = {"cluster": state.get("subject"), "kept": {}}
        for name, value in {**absent_in_old_pickles, **state}.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        parts = [f"{self.n_rows} rows", f"{self.n_events} events", f"{self.n_features} covariates"]
        if self.unit == "cluster":
            parts.insert(1, f"{self.n_clusters} clusters")
        if self.subject is not None:
            parts.insert(1, f"{self.n_subjects} subjects")
        if self.competing is not None:
            parts.insert(-1, f"{np.count_nonzero(self.competing)} competing")
        if self.time_upper is not None:
            inexact = np.count_nonzero(self.event & (self.time < self.time_upper))
            parts.insert(-1, f"{inexact} in intervals")
        if self.strata is not None:
            parts.append(f"{self.stratum_codes.max() + 1} strata")
        return f"SurvivalData({', '.join(parts)})"


def in_several_clusters(subject: Ints, cluster: Ints) -> Bools:
    """The rows of the subjects that have rows in two clusters or more. Both are given as codes."""
    one_of_its_clusters = np.empty(subject.max(initial=-1) + 1, np.int64)
    one_of_its_clusters[subject] = cluster
    return np.isin(subject, subject[one_of_its_clusters[subject] != cluster])


def overlapping(subject: Ints, entry: Floats, time: Floats) -> Bools:
    """The rows whose period `(entry, time]` overlaps the next or the last of the same subject."""
    order = np.lexsort((time, entry, subject))
    first, second = order[:-1], order[1:]
    clash = (subject[first] == subject[second]) & (entry[second] < np.nextafter(time[first], 0))
    rows = np.zeros(len(time), bool)
    rows[first[clash]] = rows[second[clash]] = True
    return rows
