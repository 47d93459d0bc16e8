"""How the columns of a table became X, so that new tables can be read the same way."""

from dataclasses import dataclass
from itertools import pairwise
from sys import float_info
from typing import Any, Self

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.errors import DataError


@dataclass(frozen=True)
class Feature:
    """One column of the table. A text column has `levels`, the first being the reference.

    `fill` stands in for a missing cell: a number, or for text the position of a level.
    """

    name: str
    levels: tuple[str, ...] | None = None
    fill: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its columns in X."""
        if self.levels is None:
            return (self.name,)
        return tuple(f"{self.name}={level}" for level in self.levels[1:])


@dataclass(frozen=True)
class Stratifier:
    """One column that defines strata: by the intervals between `cuts`, or else by `levels`."""

    name: str
    cuts: tuple[float, ...] | None = None
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Schema:
    """The columns that a prediction needs."""

    features: tuple[Feature, ...]
    strata: tuple[Stratifier, ...] = ()
    offset: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of X."""
        return tuple(name for feature in self.features for name in feature.columns)

    def expand(self, cells: Floats) -> Floats:
        """X from one column for each feature, of numbers or of the positions of levels."""
        if (gaps := np.isnan(cells)).any():
            cells = np.where(gaps, np.array([f.fill for f in self.features], float), cells)
        if all(feature.levels is None for feature in self.features):
            return cells
        widths = [len(feature.columns) for feature in self.features]
        X = np.repeat(cells, widths, axis=1)
        for feature, end, width in zip(self.features, np.cumsum(widths), widths, strict=True):
            if feature.levels is not None:
                X[:, end - width : end] = X[:, end - width : end] == np.arange(1, width + 1)
        return X

    def to_dict(self) -> dict[str, Any]:
        """The schema as plain JSON values."""

        def entry(part: Feature | Stratifier) -> dict[str, Any]:
            return {
                k: list(v) if isinstance(v, tuple) else v
                for k, v in vars(part).items()
                if k != "fill"
            }

        return {
            "features": [entry(feature) for feature in self.features],
            "strata": [entry(stratifier) for stratifier in self.strata],
            "offset": self.offset,
        }

    @classmethod
    def from_dict(cls, saved: object) -> Self:
        """The schema that `to_dict` gave.

        Raises:
            DataError: An entry is missing, unknown or of the wrong kind.
        """
        features, strata, offset = _fields(saved, "it", "features", "strata", "offset")
        _check(isinstance(features, list) and bool(features), "features", "a list of columns")
        _check(isinstance(strata, list), "strata", "a list of columns")
        schema = cls(
            tuple(_feature(entry, f"features[{k}]") for k, entry in enumerate(features)),
            tuple(_stratifier(entry, f"strata[{k}]") for k, entry in enumerate(strata)),
            None if offset is None else _name(offset, "offset"),
        )
        _check(len(set(schema.columns)) == len(schema.columns), "features", "free of repeats")
        return schema


def _check(holds: bool, where: str, expected: str) -> None:
    if not holds:
        raise DataError(
            f"The saved schema is damaged: {where} must be {expected}. Save the model again."
        )


def _fields(saved: Any, where: str, *keys: str) -> list[Any]:
    whole = isinstance(saved, dict) and set(saved) == set(keys)
    _check(whole, where, f"an object with the keys {', '.join(keys)}")
    return [saved[key] for key in keys]


def _name(saved: Any, where: str) -> str:
    _check(isinstance(saved, str), where, "a column name")
    return str(saved)


def _levels(saved: Any, where: str) -> tuple[str, ...] | None:
    if saved is None:
        return None
    texts = isinstance(saved, list) and all(isinstance(level, str) for level in saved)
    _check(texts and 0 < len(set(saved)) == len(saved), where, "a list of distinct texts")
    return tuple(saved)


def _cuts(saved: Any, where: str) -> tuple[float, ...] | None:
    if saved is None:
        return None
    finite = isinstance(saved, list) and all(
        type(cut) in (int, float) and abs(cut) <= float_info.max for cut in saved
    )
    rising = finite and bool(saved) and all(low < high for low, high in pairwise(saved))
    _check(rising, where, "a list of rising numbers")
    return tuple(map(float, saved))


def _feature(saved: object, where: str) -> Feature:
    name, levels = _fields(saved, where, "name", "levels")
    return Feature(_name(name, f"{where}.name"), _levels(levels, f"{where}.levels"))


def _stratifier(saved: object, where: str) -> Stratifier:
    name, cuts, levels = _fields(saved, where, "name", "cuts", "levels")
    return Stratifier(
        _name(name, f"{where}.name"),
        _cuts(cuts, f"{where}.cuts"),
        _levels(levels, f"{where}.levels"),
    )
