"""The columns that a penalty applies to, and arguments that hold one number for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from survopt.base.arrays import Floats, Ints, read_only
from survopt.base.counts import is_whole
from survopt.base.errors import ParameterError, unknown_name
from survopt.data.blocks import BlockLayout

PerColumn: TypeAlias = float | Sequence[float] | Floats | Mapping[str, float] | None
"""One number for all columns, one for each, or some by name."""
Built = TypeVar("Built")

ACROSS = "across"  # as `groups` or `edges`: the copies of each covariate in all the blocks
MOST_DERIVED = 16  # results that `Columns.derived` keeps: more than the terms of any sum


class FrozenMap(Mapping[Any, Any]):
    """A mapping that cannot change, and can be pickled."""

    def __init__(self, items: Any) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Any) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def keyed_by_name(values: Any) -> bool:
    """Whether this is a mapping, or a pandas series, whose keys are all text."""
    return hasattr(values, "keys") and all(isinstance(key, str) for key in dict(values))


def frozen_numbers(values: Any, what: str, *, signed: bool = False) -> PerColumn:
    """A checked copy of a per-column argument, safe from later changes by the caller."""
    if values is None:
        return None
    labelled = keyed_by_name(values)
    try:
        if isinstance(values, Mapping) and not labelled:
            raise TypeError
        numbers = np.array(list(dict(values).values()) if labelled else values, float)
    except (TypeError, ValueError):
        raise ParameterError(
            f"{what} must be numbers, or map covariate names to numbers."
        ) from None
    if numbers.ndim > 1 or np.isnan(numbers).any():
        raise ParameterError(f"{what} must be one number for each covariate, none of them NaN.")
    if not signed and (numbers < 0).any():
        raise ParameterError(f"{what} must not be negative, but holds {numbers.min():g}.")
    if labelled:
        return FrozenMap(zip(values.keys(), numbers.tolist(), strict=True))
    return read_only(numbers) if numbers.ndim else float(numbers)


@dataclass(frozen=True, eq=False)
class Columns:
    """What a penalty may know of the data.

    Attributes:
        names: The column names.
        scale: The `s` of `penalty(s * coef)`: each column's standard deviation, or 1 without
            standardising. It is 1 for a constant column.
        terms: The columns of each text column or term of a formula. By default those whose names
            share what comes before an equals sign.
        layout: The covariate and block of each column, if the data have blocks. `terms` then hold
            the names of the original columns, and each name stands for all its copies.

    Examples:
        >>> import numpy as np
        >>> from survopt.penalties import Columns
        >>> columns = Columns(("age", "stage=II", "stage=III"), scale=np.ones(3))
        >>> columns.expand({"stage": 0}).tolist()
        [1.0, 0.0, 0.0]
    """

    names: tuple[str, ...]
    scale: Floats
    terms: Mapping[str, Sequence[str]] | None = None
    layout: BlockLayout | None = None
    _derived: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        own = self.copies
        terms = {} if self.terms is None else dict(self.terms)
        for name in own if self.terms is None else ():
            if "=" in name:
                term = name.partition("=")[0]
                terms[term] = (*terms.get(term, ()), name)
        places = {t: [k for n in names for k in own.get(n, ())] for t, names in terms.items()}
        places = {term: found for term, found in places.items() if found}
        if (layout := self.layout) is None:
            return places | own
        in_blocks: dict[str, list[int]] = {}
        for term, found in places.items():
            for k in found:
                in_blocks.setdefault(layout.name_in(term, layout.blocks[k]), []).append(k)
        return places | own | in_blocks | {name: [k] for k, name in enumerate(self.names)}

    @cached_property
    def copies(self) -> dict[str, list[int]]:
        """The positions of each original column: one, or with blocks one for each."""
        if (layout := self.layout) is None:
            return {name: [k] for k, name in enumerate(self.names)}
        found: dict[str, list[int]] = {}
        for k, column in enumerate(layout.columns.tolist()):
            found.setdefault(layout.covariates[column], []).append(k)
        return found

    def across(self, what: str) -> BlockLayout:
        """The blocks that the argument `what="across"` refers to."""
        if self.layout is None:
            raise ParameterError(
                f'{what}="across" ties together the effects of a covariate in several blocks, and '
                "these data have none. Build them with by_group, by_period, by_cause or "
                "by_transition."
            )
        return self.layout

    def find(self, name: str) -> Ints:
        """The position of a named column, or of all those of a text column or a formula's term."""
        if name not in self._places:
            raise ParameterError(unknown_name("covariate", name, list(self._places)))
        return np.array(self._places[name])

    def positions(self, column: str | int, what: str) -> Ints:
        """As `find`, for a name or a position that the argument `what` holds."""
        if isinstance(column, str):
            if column not in self._places:
                unknown = unknown_name("covariate", column, list(self._places))
                raise ParameterError(f"{what} names {column!r}. {unknown}")
            return self.find(column)
        if not (is_whole(column) and 0 <= column < len(self)):
            raise ParameterError(
                f"{what} names position {column}, but there are {len(self)} covariates."
            )
        return np.array([int(column)])

    def derived(self, build: Callable[..., Built], *arguments: object) -> Built:
        """`build(self, *arguments)`, kept for as long as a path asks with the very same objects."""
        key = build, *map(id, arguments)
        if (found := self._derived.get(key)) is None:
            if len(self._derived) >= MOST_DERIVED:
                self._derived.clear()
            # Holding the arguments keeps their identities from being reused.
            found = self._derived[key] = build(self, *arguments), arguments
        built: Built = found[0]
        return built

    def expand(self, values: PerColumn, default: float = 1.0, what: str = "weights") -> Floats:
        """One number for each column. Columns that are not named get `default`."""
        if values is None or isinstance(values, int | float):
            return np.full(len(self), default if values is None else float(values))
        if isinstance(values, Mapping):
            expanded = np.full(len(self), default)
            # One indicator's own entry overrides that of its text column.
            for name, value in sorted(values.items(), key=lambda entry: -len(self.find(entry[0]))):
                expanded[self.find(name)] = value
            return expanded
        if len(values) != len(self):
            raise ParameterError(f"{what} has {len(values)} entries for {len(self)} covariates.")
        return np.array(values, float)


def weighted(
    columns: Columns, alpha: float, weights: PerColumn, what: str = "weights"
) -> float | Floats:
    """`alpha` times each column's weight; one number for all, if there are no weights."""
    return alpha if weights is None else times(alpha, columns.expand(weights, what=what))


def times(alpha: float, weights: Floats) -> Floats:
    """`alpha * weights`, where an infinite weight removes its column even at alpha 0."""
    return alpha * weights if alpha else np.where(np.isinf(weights), np.inf, 0.0)
