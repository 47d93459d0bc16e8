"""From whatever a caller predicts for to a matrix, stratum labels and offsets."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Floats, Ints, Matrix, MatrixLike
from survopt.base.errors import DataError, listing, unknown_name
from survopt.data import Schema, SurvivalData
from survopt.data.checks import (
    as_labels,
    as_matrix,
    as_vector,
    column_names,
    rows_where,
    warn_of_indexes,
)
from survopt.data.strata import level_name
from survopt.data.tables import NewRows, read_features

Predictors: TypeAlias = MatrixLike | SurvivalData | NewRows
"""Rows to predict for: an array, a sparse matrix, a data frame, or a table that has been read."""


class Covariates(NamedTuple):
    """Rows in the columns of a fit, with their stratum labels and offsets if they have any."""

    X: Matrix
    strata: NDArray[Any] | None
    offset: Floats | None
    frailty: Floats | float = 0.0


def read_rows(
    X: Predictors, strata: ArrayLike | None, offset: ArrayLike | None, schema: Schema, named: bool
) -> Covariates:
    """The rows in the columns of the fit. `strata` and `offset` override those that X holds."""
    warn_of_indexes({"X": X, "strata": strata, "offset": offset})
    if isinstance(X, SurvivalData):
        rows = _from_data(X, schema, named, strata is None)
    elif isinstance(X, NewRows):
        rows = Covariates(X.X, X.strata, X.offset)
    elif named and (names := column_names(X)) is not None:
        wanted = replace(
            schema,
            strata=schema.strata if strata is None else (),
            offset=schema.offset if offset is None else None,
        )
        rows = _from_frame(X, names, wanted)
    elif len(schema.columns) > 1 and _is_flat(X):
        raise DataError(
            "X must have two dimensions, rows and columns. For one row use X[[k]], or "
            "frame.iloc[[k]]."
        )
    else:
        rows = Covariates(as_matrix(X), None, None)
    n, p = rows.X.shape
    if p != len(schema.columns):
        raise DataError(
            f"X has {p} columns, but the model has {len(schema.columns)}: "
            f"{listing(map(repr, schema.columns))}. Give every column of the fit, in its order."
        )
    return Covariates(
        rows.X,
        rows.strata if strata is None else as_labels(_each(strata, n), "strata", n),
        rows.offset if offset is None else as_vector(_each(offset, n), "offset", n),
    )


def read_periods(
    rows: Predictors, schema: Schema, named: bool
) -> tuple[Covariates, NDArray[Any] | None, Floats | None, Floats | None]:
    """The rows in the columns of the fit, and the subject, entry and time of each, if known."""
    if not isinstance(rows, SurvivalData | NewRows):
        if column_names(rows) is None:
            return read_rows(rows, None, None, schema, named), None, None, None
        rows = read_features(cast(Any, rows), schema, periods=True)
    return read_rows(rows, None, None, schema, named), rows.subject, rows.entry, rows.time


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return all(map(np.isscalar, X))
    return getattr(X, "ndim", None) == 1


def _each(value: Any, n_rows: int) -> Any:
    return np.full(n_rows, value) if np.ndim(value) == 0 else value


def _positions(wanted: tuple[str, ...], names: tuple[str, ...]) -> Ints:
    places = {name: k for k, name in enumerate(names)}
    for name in wanted:
        if name not in places:
            raise DataError(unknown_name("column", name, names) + " The model needs it.")
    if len(places) < len(names):
        repeated = {name for k, name in enumerate(names) if places[name] != k} & set(wanted)
        if repeated:
            raise DataError(f"Column names are repeated: {listing(sorted(repeated))}. Rename them.")
    return np.array([places[name] for name in wanted])


def _from_data(data: SurvivalData, schema: Schema, named: bool, own_strata: bool) -> Covariates:
    if data.schema is not None:
        levels = {feature.name: feature.levels for feature in schema.features}
        recoded = any(levels.get(f.name, f.levels) != f.levels for f in data.schema.features)
        cuts = [[part.cuts for part in s.strata] for s in (schema, data.schema)]
        recoded |= None not in (schema.formula, data.schema.formula) and (
            schema.formula != data.schema.formula
        )
        if recoded or (own_strata and all(cuts) and cuts[0] != cuts[1]):
            raise DataError(
                "These data were read with other levels or cut points, or other knots, than those "
                "of the fit. Use read_features(table, model.schema) or read_cohort, or pass the "
                "data frame."
            )
        same = [f.name for f in schema.features] == [f.name for f in data.schema.features]
        if data.incomplete is not None and schema.imputes and same:
            return Covariates(schema.expand(data.incomplete.cells), data.strata, data.offset)
    if not (named and data.named) or data.feature_names == schema.columns:
        return Covariates(data.X, data.strata, data.offset)
    return Covariates(
        data.X[:, _positions(schema.columns, data.feature_names)], data.strata, data.offset
    )


def _from_frame(frame: Any, names: tuple[str, ...], schema: Schema) -> Covariates:
    # Strata and offsets may be absent: the model says so if the prediction needs them.
    present = {name.strip().casefold() for name in names}
    if not all(part.name.casefold() in present for part in schema.strata):
        schema = replace(schema, strata=())
    if schema.offset is not None and schema.offset.casefold() not in present:
        schema = replace(schema, offset=None)
    sources = {feature.name.casefold() for feature in schema.features}
    as_read = (schema.imputes or schema.formula is not None) and sources <= present
    encoded = set(schema.columns) <= set(names) and not as_read
    if encoded and not schema.strata and schema.offset is None:
        chosen = [frame.columns[k] for k in _positions(schema.columns, names)]
        return Covariates(as_matrix(frame[chosen]), None, None)
    rows = read_features(frame, schema)
    return Covariates(rows.X, rows.strata, rows.offset)


def stratum_numbers(
    labels: NDArray[Any], known: tuple[Any, ...], noun: str = "stratum", nouns: str = "strata"
) -> Ints:
    """The position of each label among those of the fit, in which 1, 1.0 and "1" are the same."""
    places = {level_name(label): k for k, label in enumerate(known)}
    found, codes = np.unique(labels, return_inverse=True)
    numbers = np.array([places.get(level_name(label), -1) for label in found.tolist()], np.int64)
    if (numbers < 0).any():
        raise DataError(
            f"The fit did not see {noun} {listing(map(repr, found[numbers < 0].tolist()))}, at "
            f"{rows_where(numbers[codes] < 0)}. Its {nouns} are {listing(map(repr, known), 12)}."
        )
    return numbers[codes]
