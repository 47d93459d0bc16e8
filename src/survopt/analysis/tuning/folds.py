"""Splits of the rows into those that a fit learns from and those that judge it.

The rows of one cluster always stay together. The clusters default to the subjects, and without
those each row is one.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Number
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import stream
from survopt.base.arrays import Bools, Ints, read_only
from survopt.base.counts import MOST_RESAMPLES, whole_number
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.data.blocks.layout import SHARED
from survopt.data.checks import as_labels

_KINDS = 'a number of folds, "loo", a label for each row, or (train, test) pairs of row numbers'


class Split(NamedTuple):
    """The row numbers of a training set and of its test set."""

    train: Ints
    test: Ints


class Splitter(Protocol):
    """A scikit-learn splitter, such as `GroupKFold`."""

    def split(self, X: ArrayLike, y: ArrayLike, /) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


GivenSplits: TypeAlias = Iterable[object] | Splitter
Folds: TypeAlias = int | Literal["loo"] | GivenSplits
"""A number of folds, "loo", a label for each row, (train, test) pairs, or a splitter."""


class _Clusters(NamedTuple):
    """Each cluster's stratum, and whether it has any weight, and an event with weight."""

    strata: Ints
    weighted: Bools
    event: Bools

    @classmethod
    def of(cls, data: SurvivalData) -> "_Clusters":
        codes, live = data.cluster_codes, data.weights > 0
        strata = np.zeros(data.n_clusters, np.int64)
        np.maximum.at(strata, codes, data.stratum_codes)
        weighted = np.bincount(codes, live) > 0
        return cls(strata, weighted, np.bincount(codes, data.event & (live | ~weighted[codes])) > 0)

    @property
    def n_events(self) -> int:
        return int(np.count_nonzero(self.event & self.weighted))

    def dealt(self, rng: np.random.Generator) -> Ints:
        """Places at random within each stratum: the events, the censored, then the weightless."""
        strata = rng.permutation(self.strata.max() + 1)[self.strata]
        # The censored run through the strata backwards, which evens out the strata's totals too.
        keys = (rng.random(len(strata)), np.where(self.event, strata, -strata))
        return np.argsort(np.lexsort((*keys, ~self.event, ~self.weighted)))


def _events(data: SurvivalData) -> str:
    return "events" if data.cluster is None else f"{data.unit}s with an event"


def _split(held_out: Bools) -> Split:
    return Split(read_only(np.flatnonzero(~held_out)), read_only(np.flatnonzero(held_out)))


def make_folds(data: SurvivalData, folds: Folds, repeats: int, seed: int) -> tuple[Split, ...]:
    """The folds of every repeat in turn."""
    clusters, n, codes = _Clusters.of(data), data.n_clusters, data.cluster_codes
    events = clusters.n_events
    if events < 2:
        raise DataError(
            f"Cross-validation needs two {_events(data)} or more, and there is one. Choose alpha "
            "yourself."
        )
    repeats = whole_number(repeats, "repeats", most=MOST_RESAMPLES)
    if isinstance(folds, Number) and (count := whole_number(folds, "folds", 2)) != n:
        if count > n and data.cluster is not None:
            raise DataError(
                f"There are {n} {data.unit}s "
                f"({listing(map(repr, np.unique(data.cluster).tolist()))}), fewer than the "
                f"{count:,} folds, and a {data.unit}'s rows stay in one fold. Use at most "
                f"{events} folds, or check the {data.unit} labels."
            )
        if count > events:
            raise DataError(
                f"There are {events} {_events(data)}, too few for {count:,} folds with an event "
                f'in each. Use at most {events} folds, or folds="loo".'
            )
        whole_number(count * repeats, "folds times repeats", most=MOST_RESAMPLES)
        places = [clusters.dealt(stream(seed, k))[codes] for k in range(repeats)]
        return tuple(_split(place % count == k) for place in places for k in range(count))
    if repeats > 1:
        raise ParameterError("These folds are not random, so repeats would be copies. Leave it 1.")
    if isinstance(folds, Number) or (isinstance(folds, str) and folds == "loo"):
        return tuple(_split(codes == k) for k in range(n))
    return given_splits(data, folds, "folds")


def untrained_blocks(data: SurvivalData, splits: Iterable[Split]) -> str:
    """A note on the blocks that have all their events in one test set; "" if there are none."""
    if not isinstance(data, BlockData) or (data.layout.blocks == SHARED).all():
        return ""
    ended, blocks, kind = data.event & (data.weights > 0), data.X.row_blocks, data.layout.kind
    untrained: set[int] = set()
    for train, test in splits:
        untrained |= set(blocks[test[ended[test]]]) - set(blocks[train[ended[train]]])
    if not untrained:
        return ""
    names = listing(repr(data.layout.titles[k]) for k in sorted(untrained))
    return (
        f"A fold holds out every event of the {kind} {names}, so it cannot estimate that {kind}'s "
        "own effects. Its score says little about alpha, unless the penalty ties those effects to "
        f"the others'. Use folds that divide each {kind}."
    )


def random_splits(data: SurvivalData, count: int, share: float, seed: int) -> tuple[Split, ...]:
    """Splits that hold out `share` of each stratum's clusters with an event, and of its others."""
    clusters = _Clusters.of(data)
    if clusters.n_events * min(share, 1 - share) < 1:
        raise DataError(
            f"There are {clusters.n_events} {_events(data)}, too few to leave one on each side "
            f"with test_share {share:g}. Move it towards 0.5, or use more rows."
        )
    splits = []
    for k in range(count):
        rng = stream(seed, k)
        place = clusters.dealt(rng)[data.cluster_codes] * share + rng.random()
        splits.append(_split(np.floor(place + share) > np.floor(place)))
    return tuple(splits)


def given_splits(data: SurvivalData, given: Any, what: str) -> tuple[Split, ...]:
    """Splits from labels, from pairs of row numbers, or from a scikit-learn splitter."""
    if isinstance(given, str) or not (isinstance(given, Iterable) or hasattr(given, "split")):
        raise ParameterError(f"{what} must be {_KINDS}, not {given!r:.60}.")
    entries = _from_splitter(data, given, what) if hasattr(given, "split") else list(given)
    if _are_pairs(entries):
        splits = tuple(_checked_pair(pair, data.n_rows, what) for pair in entries)
    else:
        if isinstance(data, BlockData) and data.n_rows != len(entries) == data.original.n_rows:
            entries = [entries[row] for row in data.X.rows]  # a piece goes with its row
        labels = as_labels(entries, what, data.n_rows)
        splits = tuple(_split(labels == label) for label in np.unique(labels))
    for k, split in enumerate(splits):
        if not (data.weights * data.event)[split.train].any():
            raise DataError(
                f"Split {k} (counting from 0) of {what} leaves no event to train on. Spread the "
                "events over two folds or more."
            )
        if divided := _divided(data, *split):
            raise DataError(
                f"Split {k} (counting from 0) of {what} has rows of {data.unit} "
                f"{listing(map(repr, divided))} on both sides, so a fit would be judged on a "
                f"{data.unit} that it has seen. Keep each {data.unit} whole, or give a number of "
                f"{what}."
            )
    return splits


def folds_within(folds: Any, rows: Ints, n_rows: int) -> Any:
    """Folds that were given for all `n_rows`, for some `rows` of them. Others stay as they are."""
    if isinstance(folds, str) or not isinstance(folds, Iterable):
        return folds
    entries = list(folds)
    if not _are_pairs(entries):
        if len(entries) != n_rows:
            return entries
        labels = as_labels(entries, "folds", n_rows)[rows]
        if len(np.unique(labels)) < 2:
            raise DataError(
                "The folds in tune leave a training set with one label, so nothing in it can be "
                "held out. Use three labels or more, or a number of folds in tune."
            )
        return labels
    with suppress(ParameterError):  # pairs that fit the part alone are numbered within it
        return [_checked_pair(pair, len(rows), "folds") for pair in entries]
    pairs = (_checked_pair(pair, n_rows, "folds") for pair in entries)
    parts = (Split(*(np.flatnonzero(np.isin(rows, side)) for side in pair)) for pair in pairs)
    return [part for part in parts if len(part.test)]


def _are_pairs(entries: list[Any]) -> bool:
    first = entries[0] if entries else ""
    return isinstance(first, Sequence | np.ndarray) and not isinstance(first, str)


def _divided(data: SurvivalData, train: Ints, test: Ints) -> list[Any]:
    """The clusters with rows in both sets."""
    if data.cluster is None:
        return []
    return list(np.intersect1d(data.cluster[train], data.cluster[test]).tolist())


def _from_splitter(data: SurvivalData, splitter: Any, what: str) -> list[Any]:
    """A splitter that takes groups gets the clusters. Any other splits them in place of rows."""
    try:
        if data.cluster is None:
            return list(splitter.split(data.X, data.event))
        routing = getattr(splitter, "get_metadata_routing", None)
        if routing is None or routing().consumes("split", ["groups"]):
            return list(splitter.split(data.X, data.event, data.cluster))
        pairs = list(splitter.split(data.X, data.event))
        if not any(_divided(data, *pair) for pair in pairs):
            return pairs
        firsts = np.sort(np.unique(data.cluster_codes, return_index=True)[1])
        codes = data.cluster_codes[firsts]
        with suppress(IndexError):  # its folds are fixed rows, which the caller then refuses
            pairs = [
                [np.isin(data.cluster_codes, codes[side]) for side in pair]
                for pair in splitter.split(data.X[firsts], _Clusters.of(data).event[codes])
            ]
        return pairs
    except ValueError as error:
        advice = "If it needs groups, give them as the data's cluster or the estimator's groups."
        raise ParameterError(
            f"{type(splitter).__name__} cannot split these rows: {str(error).rstrip('.')}. "
            + (advice if data.cluster is None else f"Give a number of {what}.")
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
