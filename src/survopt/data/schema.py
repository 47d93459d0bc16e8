"""How the columns of a table became X, so that new tables can be read the same way."""

from dataclasses import asdict, dataclass, field, fields
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Floats
from survopt.data import saved as check
from survopt.data.formula.terms import Formula
from survopt.data.origin import Origin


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
        """The names of its columns in X, unless a formula makes those."""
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
class Roles:
    """The columns and codes of the outcome, named as in `read_table`.

    `other_times` fill the gaps in `time`. `unit` is "days" if dates or durations gave the times.
    """

    time: str
    event: str | None = None
    other_times: tuple[str, ...] = ()
    event_value: tuple[str, ...] = ()
    competing_value: tuple[str, ...] = ()
    time_upper: str | None = None
    since: str | None = None
    entry: str | None = None
    weights: str | None = None
    subject: str | None = None
    unit: str | None = None
    cluster: str | None = None


@dataclass(frozen=True)
class Schema:
    """The columns that a prediction needs, and those that held the outcome."""

    features: tuple[Feature, ...]
    strata: tuple[Stratifier, ...] = ()
    offset: str | None = None
    formula: Formula | None = None
    outcome: Roles | None = field(default=None, compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of X."""
        if self.formula is not None:
            return tuple(name for names in self.terms.values() for name in names)
        return tuple(name for feature in self.features for name in feature.columns)

    @property
    def terms(self) -> dict[str, tuple[str, ...]]:
        """The columns of X that each feature, or each term of the formula, gives."""
        if self.formula is not None:
            return self.formula.columns_by_term()
        return {feature.name: feature.columns for feature in self.features}

    @property
    def references(self) -> dict[str, str]:
        """The reference level of each term that is a category."""
        if self.formula is not None:
            return self.formula.references()
        return {feature.name: feature.levels[0] for feature in self.features if feature.levels}

    @property
    def imputes(self) -> bool:
        """Whether a missing cell of a feature is filled in."""
        return all(feature.fill is not None for feature in self.features)

    def values(self, cells: Floats) -> dict[str, NDArray[Any]]:
        """Each feature's numbers or levels, from cells as `expand` takes them."""
        return {
            f.name: column if f.levels is None else np.array(f.levels)[column.astype(np.int64)]
            for f, column in zip(self.features, self._filled(cells).T, strict=True)
        }

    def expand(
        self, cells: Floats, origin: Origin | None = None, notes: list[str] | None = None
    ) -> Floats:
        """X from one column for each feature, of numbers or of the positions of levels."""
        if self.formula is not None:
            return self.formula.expand(self.values(cells), origin, [] if notes is None else notes)
        cells = self._filled(cells)
        if all(feature.levels is None for feature in self.features):
            return cells
        widths = [len(feature.columns) for feature in self.features]
        X = np.repeat(cells, widths, axis=1)
        for feature, end, width in zip(self.features, np.cumsum(widths), widths, strict=True):
            if feature.levels is not None:
                X[:, end - width : end] = X[:, end - width : end] == np.arange(1, width + 1)
        return X

    def _filled(self, cells: Floats) -> Floats:
        if not self.imputes:
            return cells
        return np.where(np.isnan(cells), np.array([f.fill for f in self.features], float), cells)

    def to_dict(self) -> dict[str, Any]:
        """The schema as plain JSON values."""

        def entry(part: Feature | Stratifier | Roles) -> dict[str, Any]:
            given = vars(part).items()
            return {
                k: list(v) if isinstance(v, tuple) else v
                for k, v in given
                if k not in ("fill", "cluster") or v is not None
            }

        plain: dict[str, Any] = {
            "features": [entry(feature) for feature in self.features],
            "strata": [entry(stratifier) for stratifier in self.strata],
            "offset": self.offset,
        }
        if self.formula is not None:
            plain["formula"] = _lists(asdict(self.formula))
        if self.outcome is not None:
            plain["outcome"] = entry(self.outcome)
        return plain

    @classmethod
    def from_dict(cls, saved: object) -> Self:
        """The schema that `to_dict` gave. Nothing in it is run as code.

        Raises:
            DataError: An entry is missing, unknown or of the wrong kind.
        """
        listed, strata, offset, formula, outcome = check.entries(
            saved, "it", "features", "strata", "offset", optional=("formula", "outcome")
        )
        check.expect(isinstance(listed, list) and bool(listed), "features", "a list of columns")
        features = tuple(_feature(*item) for item in check.items(listed, "features"))
        schema = cls(
            features,
            tuple(_stratifier(*item) for item in check.items(strata, "strata")),
            None if offset is None else check.text(offset, "offset"),
            None if formula is None else Formula.from_dict(formula, {f.name for f in features}),
            None if outcome is None else _roles(outcome),
        )
        columns = schema.columns
        check.expect(len(set(columns)) == len(columns), "features", "free of repeats")
        return schema


def _lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _lists(item) for key, item in value.items()}
    return [_lists(item) for item in value] if isinstance(value, tuple | list) else value


def _cuts(saved: Any, where: str) -> tuple[float, ...] | None:
    if saved is None:
        return None
    finite = isinstance(saved, list) and all(map(check.is_finite, saved))
    rising = finite and bool(saved) and all(low < high for low, high in pairwise(saved))
    check.expect(rising, where, "a list of rising numbers")
    return tuple(map(float, saved))


def _feature(saved: object, where: str) -> Feature:
    name, listed, fill = check.entries(saved, where, "name", "levels", optional=["fill"])
    levels = check.levels(listed, f"{where}.levels")
    if fill is not None:
        valid = check.is_finite(fill) and (levels is None or fill in range(len(levels)))
        check.expect(valid, f"{where}.fill", "a number, or the position of a level")
    return Feature(check.text(name, f"{where}.name"), levels, fill)


def _stratifier(saved: object, where: str) -> Stratifier:
    name, cuts, levels = check.entries(saved, where, "name", "cuts", "levels")
    return Stratifier(
        check.text(name, f"{where}.name"),
        _cuts(cuts, f"{where}.cuts"),
        check.levels(levels, f"{where}.levels"),
    )


def _roles(saved: object) -> Roles:
    optional = fields(Roles)[1:]
    time, *others = check.entries(saved, "outcome", "time", optional=[f.name for f in optional])
    given: dict[str, Any] = {
        role.name: (check.texts if role.default == () else check.text)(
            value, f"outcome.{role.name}"
        )
        for role, value in zip(optional, others, strict=True)
        if value is not None
    }
    return Roles(check.text(time, "outcome.time"), **given)
