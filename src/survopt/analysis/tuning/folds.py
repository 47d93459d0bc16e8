"""Splits of the rows into those that a fit learns from and those that judge it."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from survopt.analysis.arguments import stream, whole_number
from survopt.base.arrays import Ints, read_only
from survopt.base.errors import DataError, ParameterError
from survopt.data import SurvivalData
from survopt.data.checks import as_labels

_KINDS = 'a number of folds, "loo", a label for each row, or (train, test) pairs of row numbers'


class Split(NamedTuple):
    """The row numbers of a training set and of its test set."""

    train: Ints
    test: Ints


def _dealing_order(data: SurvivalData, rng: np.random.Generator) -> Ints:
    """Rows at random within each stratum: the events, then the censored, then the weightless."""
    strata = rng.permutation(data.stratum_codes.max() + 1)[data.stratum_codes]
    # The censored run through the strata backwards, which evens out the strata's totals too.
    keys = (rng.random(data.n_rows), np.where(data.event, strata, -strata))
    return np.lexsort((*keys, ~data.event, data.weights == 0))


def _n_events(data: SurvivalData) -> int:
    return int(np.count_nonzero(data.weights[data.event]))


def _split(held_out: Any) -> Split:
    return Split(read_only(np.flatnonzero(~held_out)), read_only(np.flatnonzero(held_out)))


def make_folds(data: SurvivalData, folds: Any, repeats: int, seed: int) -> tuple[Split, ...]:
    """The folds of every repeat in turn."""
    n, events = data.n_rows, _n_events(data)
    if events < 2:
        raise DataError(
            "Cross-validation needs two events or more, and there is one. Choose alpha yourself."
        )
    whole_number(repeats, "repeats")
    if isinstance(folds, Number) and whole_number(folds, "folds", 2) != n:
        count = whole_number(folds, "folds", 2)
        if count > events:
            raise DataError(
                f"There are {events} events, too few for {count} folds with an event in each. "
                f'Use at most {events} folds, or folds="loo".'
            )
        places = [np.argsort(_dealing_order(data, stream(seed, k))) for k in range(repeats)]
        return tuple(_split(place % count == k) for place in places for k in range(count))
    if repeats > 1:
        raise ParameterError("These folds are not random, so repeats would be copies. Leave it 1.")
    if isinstance(folds, Number) or (isinstance(folds, str) and folds == "loo"):
        return tuple(_split(np.arange(n) == k) for k in range(n))
    return given_splits(data, folds, "folds")


def random_splits(data: SurvivalData, count: int, share: float, seed: int) -> tuple[Split, ...]:
    """Splits that hold out `share` of the events and of the censored rows of each stratum."""
    events = _n_events(data)
    if events * min(share, 1 - share) < 1:
        raise DataError(
            f"There are {events} events, too few to leave one on each side with test_share "
            f"{share:g}. Move it towards 0.5, or use more rows."
        )
    splits = []
    for k in range(count):
        rng = stream(seed, k)
        place = np.argsort(_dealing_order(data, rng)) * share + rng.random()
        splits.append(_split(np.floor(place + share) > np.floor(place)))
    return tuple(splits)


def given_splits(data: SurvivalData, given: Any, what: str) -> tuple[Split, ...]:
    """Splits from labels, from pairs of row numbers, or from a scikit-learn splitter."""
    if isinstance(given, str) or not (isinstance(given, Iterable) or hasattr(given, "split")):
        raise ParameterError(f"{what} must be {_KINDS}, not {given!r:.60}.")
    entries = _from_splitter(data, given, what) if hasattr(given, "split") else list(given)
    if (
        entries
        and isinstance(entries[0], Sequence | np.ndarray)
        and not isinstance(entries[0], str)
    ):
        splits = tuple(_checked_pair(pair, data.n_rows, what) for pair in entries)
    else:
        labels = as_labels(entries, what, data.n_rows)
        splits = tuple(_split(labels == label) for label in np.unique(labels))
    for k, split in enumerate(splits):
        if not (data.weights * data.event)[split.train].any():
            raise DataError(
                f"Split {k} (counting from 0) of {what} leaves no event to train on. Spread the "
                "events over two folds or more."
            )
    return splits


def _from_splitter(data: SurvivalData, splitter: Any, what: str) -> list[Any]:
    try:
        return list(splitter.split(data.X, data.event))
    except ValueError as error:
        raise ParameterError(
            f"{type(splitter).__name__} cannot split these rows: {str(error).rstrip('.')}. If it "
            f"needs groups, give list(splitter.split(X, event, groups)) as {what}."
        ) from None


def _checked_pair(pair: Any, n_rows: int, what: str) -> Split:
    try:
        train, test = (np.arange(n_rows)[np.asarray(rows)] for rows in pair)
    except (IndexError, TypeError, ValueError) as error:
        raise ParameterError(f"{what} must be {_KINDS}: {error}.") from None
    if train.ndim != 1 or test.ndim != 1 or not len(test):
        raise ParameterError(f"{what} must be {_KINDS}, with a row or more in each test set.")
    if len(shared := np.intersect1d(train, test)):
        raise ParameterError(
            f"{what} has row {shared[0]} in a training set and in its test set. Keep it in one."
        )
    return Split(read_only(train), read_only(test))
