"""The data that every builder gives: pieces of the original rows, each in one block."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints, floats, read_only
from survopt.base.counts import as_index
from survopt.base.errors import DataError, ParameterError, listing, unknown_name, warn
from survopt.data.blocks.layout import SHARED, BlockKind, BlockLayout
from survopt.data.blocks.matrix import BlockMatrix
from survopt.data.checks import Labels
from survopt.data.model_terms import ModelTerm
from survopt.data.schema import Schema
from survopt.data.strata import combine
from survopt.data.survival_data import SurvivalData

Varying: TypeAlias = str | Sequence[str | int] | None
"""The covariates or terms whose effects differ by block, by name or position; None for all."""

FEW_EVENTS = 5  # with fewer in a block, a single effect there is hardly determined


@dataclass(frozen=True, init=False, repr=False, eq=False, kw_only=True)
class BlockData(SurvivalData):
    """What `by_group`, `by_period`, `by_cause` and `by_transition` return.

    Each row is a piece of an original row, and lies in one block. `X` is a `BlockMatrix`, and
    `feature_names` are those of the coefficients. `schema` is that of the original data, so it
    reads the rows that a `Model` predicts for.

    Attributes:
        original: The data that the builder was given. `take` leaves them whole.
        layout: The blocks, and the place of each coefficient among them.
        is_crossed: Whether some block has rows in several strata of the original data, so that a
            stratum here is a pair of a block and an original stratum.
        made_subjects: Whether the builder made up `subject` and `cluster` from the row numbers.

    Examples:
        >>> import survopt as so
        >>> split = so.by_period(so.datasets.load_wpbc(), [24])
        >>> split.n_rows > split.original.n_rows == split.n_subjects == round(split.total_weight)
        True
    """

    X: BlockMatrix
    original: SurvivalData
    layout: BlockLayout
    is_crossed: bool
    made_subjects: bool

    @property
    def blocks(self) -> tuple[Hashable, ...]:
        return self.layout.labels

    def as_matrix(self, values: ArrayLike) -> Floats:
        return self.layout.as_matrix(values)

    @cached_property
    def portions(self) -> Floats:
        """One over the number of pieces of the original row, so that each row counts once."""
        return read_only(1 / np.bincount(self.X.rows)[self.X.rows])

    @property
    def has_given_clusters(self) -> bool:
        return self.cluster is not None and not self.made_subjects

    @property
    def has_own_baselines(self) -> bool:
        """Whether all the rows of each stratum are in one block."""
        return nested(self.stratum_codes, self.X.row_blocks)

    @property
    def original_weights(self) -> Floats:
        """The weight of each original row: the mean over its pieces, or 0 if none is here."""
        return floats(np.bincount(self.X.rows, self.weights * self.portions, self.original.n_rows))

    @property
    def schema_or_columns(self) -> Schema:
        return self.original.schema_or_columns

    def unstacked(self) -> SurvivalData:
        """The original rows of which some piece is here."""
        return self.original.reweighted(self.original_weights).take(np.unique(self.X.rows))

    @cached_property
    def model_terms(self) -> tuple[ModelTerm, ...]:
        """Each term of the original data in each block, such as `stage @ relapse`."""
        terms = self.original.model_terms
        term_of = {column: k for k, term in enumerate(terms) for column in term.positions}
        places: dict[tuple[int, int], list[int]] = {}
        owners = zip(self.layout.columns.tolist(), self.layout.blocks.tolist(), strict=True)
        for place, (column, block) in enumerate(owners):
            places.setdefault((term_of[column], block), []).append(place)
        labels = self.column_labels
        return tuple(self._term_in(terms[k], b, own, labels) for (k, b), own in places.items())

    def _term_in(
        self, term: ModelTerm, block: int, places: list[int], labels: tuple[str, ...]
    ) -> ModelTerm:
        def named(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(self.layout.name_in(name, block) for name in names)

        return ModelTerm(
            self.layout.name_in(term.name, block),
            tuple(places),
            tuple(self.feature_names[k] for k in places),
            tuple(labels[k] for k in places),
            tuple(
                replace(part, name=named((part.name,))[0], variables=named(part.variables))
                for part in term.parts
            ),
        )

    @property
    def column_labels(self) -> tuple[str, ...]:
        return self.layout.named(self.original.column_labels)

    def _variable(self, name: str) -> tuple[str, int]:
        """The original variable and the block of a name such as `age @ relapse`."""
        for block in range(len(self.blocks)):
            if name.endswith(suffix := self.layout.name_in("", block)):
                return name.removesuffix(suffix), block
        return name, SHARED

    def covariate(self, name: str) -> Labels:
        return np.asarray(self.original.covariate(self._variable(name)[0])[self.X.rows])

    def encode(
        self, variable: str, values: ArrayLike, given: Mapping[str, ArrayLike] | None = None
    ) -> Floats:
        """Rows of `X` for some values of a shared variable, or of one such as `age @ relapse`."""
        name, block = self._variable(variable)
        terms = [(int(self.layout.blocks[term.positions[0]]), term) for term in self.model_terms]
        uses = {own for own, term in terms if self.layout.name_in(name, own) in term.variables}
        if SHARED in uses and len(uses) > 1:
            raise ParameterError(
                f"{name!r} is in a shared term and in one that varies by {self.layout.kind}, so it "
                "has no effect of its own. Let all its terms vary, or none."
            )
        if uses and block not in uses:
            known = [self.layout.name_in(name, own) for own in sorted(uses)]
            raise ParameterError(unknown_name("covariate", variable, known))
        others = {self._variable(other)[0]: value for other, value in (given or {}).items()}
        rows = self.original.encode(name, values, others)[:, self.layout.columns]
        return floats(rows * (self.layout.blocks == block))

    def imputed_from(self, train: Ints | Bools) -> Self:
        if self.original.incomplete is None:
            return self
        train = as_index(train, "train")
        weights = self.take(train).original_weights
        learned = self.original.reweighted(weights).imputed_from(np.unique(self.X.rows[train]))
        original = learned.reweighted(self.original.weights)
        X = replace(self.X, source=original.X)
        return self._with(X=X, original=original, schema=self.schema and original.schema)

    def select(self, columns: Ints) -> Self:
        columns = as_index(columns, "columns")
        return super().select(columns)._with(layout=self.layout.select(columns))

    def with_columns(self, added: Floats, names: Sequence[str]) -> Self:
        """See `SurvivalData.with_columns`. The new columns are shared out among the blocks in the
        proportions of the existing coefficients."""
        original, layout = self.original, self.layout
        values = np.zeros((original.n_rows, len(names)))
        values[self.X.rows] = added
        evenly = (np.arange(len(names)) + 0.5) * len(layout.blocks) // len(names)
        blocks = np.sort(layout.blocks)[evenly.astype(np.int64)]
        layout = replace(
            layout,
            covariates=(*layout.covariates, *names),
            columns=np.append(layout.columns, original.n_features + np.arange(len(names))),
            blocks=np.append(layout.blocks, blocks),
        )
        original = original.with_columns(values, names)
        X = BlockMatrix(original.X, self.X.rows, self.X.row_blocks, layout.columns, layout.blocks)
        changes = {"original": original, "layout": layout, "feature_names": layout.names}
        return self._with(X=X, schema=None, **changes)

    def replace(self, **changes: object) -> Self:
        """A checked copy with other outcomes, weights or labels. With another `X` it is plain
        `SurvivalData`, without blocks."""
        # A stand-in for X lets the checks of `SurvivalData` run without forming the matrix.
        pieces = object.__new__(SurvivalData)
        own = {name: getattr(self, name) for name in SurvivalData.__dataclass_fields__}
        pieces.__setstate__(own | {"X": np.zeros((self.n_rows, 1)), "feature_names": ("x",)})
        if "X" in changes:
            return pieces.replace(**changes)  # type: ignore[return-value]
        if "feature_names" in changes:
            raise ParameterError("Rename the columns before building the blocks.")
        state = pieces.replace(**changes).__getstate__()
        state |= {"X": self.X, "feature_names": self.feature_names, "schema": self.schema}
        relabelled = bool(changes.keys() & {"subject", "cluster"})
        return self._with(**state, made_subjects=self.made_subjects and not relabelled)

    def __repr__(self) -> str:
        count = len(self.blocks)
        return f"{super().__repr__()[:-1]}, {count} {self.layout.kind}{'s' * (count > 1)})"


def check_plain(data: SurvivalData, builder: str) -> None:
    """Refuse anything but data without blocks."""
    if not isinstance(data, SurvivalData):
        raise ParameterError(
            f"{builder} takes SurvivalData, not {data!r:.60}. Make it with read_table, or with "
            "SurvivalData(X, time, event)."
        )
    if isinstance(data, BlockData):
        raise DataError(
            f"These data already have effects by {data.layout.kind}, and a model has one kind of "
            f"block. Give {builder} the original data."
        )


def layout_of(
    data: SurvivalData, kind: BlockKind, labels: Sequence[Hashable], varying: Varying
) -> BlockLayout:
    """One coefficient for each shared column, and one in each block for each other."""
    varies = _varying_columns(data, varying)
    counts = np.where(varies, len(labels), 1)
    columns = np.repeat(np.arange(data.n_features), counts)
    within = np.arange(len(columns)) - np.repeat(counts.cumsum() - counts, counts)
    blocks = np.where(varies[columns], within, SHARED)
    return BlockLayout(kind, tuple(labels), data.feature_names, columns, blocks)


def _varying_columns(data: SurvivalData, varying: Varying) -> Bools:
    if varying is None:
        return np.ones(data.n_features, bool)
    places: dict[str, list[int]] = {}
    for term in data.model_terms:
        for name in term.variables:
            places.setdefault(name, []).extend(term.positions)
    places |= {term.name: list(term.positions) for term in data.model_terms}
    places |= {name: [k] for k, name in enumerate(data.feature_names)}
    varies = np.zeros(data.n_features, bool)
    for column in _listed(varying):
        if isinstance(column, str):
            if column not in places:
                raise ParameterError(unknown_name("covariate or term", column, list(places)))
            varies[places[column]] = True
        elif isinstance(column, bool | np.bool_) or column not in range(data.n_features):
            raise ParameterError(
                f"columns holds {column!r:.60}, which is neither a name nor the position of one of "
                f"the {data.n_features} columns."
            )
        else:
            varies[int(column)] = True
    return varies


def _listed(varying: Any) -> Iterator[Any]:
    return iter([varying] if isinstance(varying, str) or not np.iterable(varying) else varying)


def stack(
    data: SurvivalData,
    layout: BlockLayout,
    rows: Ints,
    blocks: Ints,
    outcome: Mapping[str, object],
    own_baselines: bool = True,
) -> BlockData:
    """Pieces of some rows, each in one block.

    Args:
        data: The original data.
        layout: The blocks and the coefficients.
        rows: The original row of each piece.
        blocks: The position of each piece's block; `len(layout.labels)` marks a piece in no block,
            which is a stay in an absorbing state.
        outcome: The `time`, `event`, `entry` or `competing` of the pieces, if not their rows'.
        own_baselines: Whether each block is a stratum, within any that the data have.
    """
    if len(set(layout.names)) < len(layout.names):
        raise DataError(f"Two coefficients would have one name. Rename the {layout.kind}s.")
    pieces = data._with(X=np.zeros((data.n_rows, 0)), incomplete=None, cells=None).take(rows)
    state = {**pieces.__getstate__(), **outcome}
    pairs = blocks * len(rows) + pieces.stratum_codes  # one number for each block and stratum
    is_crossed = len(np.unique(pairs)) > len(np.unique(blocks))
    if own_baselines:
        state["strata"] = _strata(layout, blocks, pieces.strata if is_crossed else None)
    is_split = layout.kind != "group"
    if is_split and data.subject is None:
        state["subject"] = rows
        if data.cluster is None:
            state["cluster"] = rows
    stacked = object.__new__(BlockData)
    stacked.__setstate__(
        state
        | {
            "X": BlockMatrix(data.X, rows, blocks, layout.columns, layout.blocks),
            "feature_names": layout.names,
            "original": data,
            "layout": layout,
            "is_crossed": is_crossed,
            "made_subjects": is_split and data.cluster is None,
        }
    )
    return stacked


def _strata(layout: BlockLayout, blocks: Ints, within: Labels | None) -> Labels:
    """The label of each piece's block, joined to that of any stratum within it."""
    names = layout.labels if layout.kind in ("group", "cause") else (*layout.titles, "none")
    labels = np.array(names)[blocks]
    return labels if within is None else combine([labels, within])


def nested(strata: Ints, blocks: Ints) -> bool:
    """Whether all the rows of each stratum are in one block."""
    block_of = np.empty(strata.max() + 1, np.int64)
    block_of[strata] = blocks
    return bool((block_of[strata] == blocks).all())


def events_by_block(data: BlockData) -> Ints:
    """The number of events with positive weight in each block."""
    ended = data.X.row_blocks[data.event & (data.weights > 0)]
    return np.bincount(ended, minlength=len(data.blocks))


def note_few_events(data: BlockData) -> None:
    """Warn of the blocks whose own effects rest on very few events."""
    counts, layout = events_by_block(data), data.layout
    if (layout.blocks != SHARED).any() and len(few := np.flatnonzero(counts < FEW_EVENTS)):
        listed = listing(f"{layout.titles[k]!r} has {counts[k]}" for k in few)
        warn(
            f"Some {layout.kind}s have very few events: {listed}. Their own effects are poorly "
            'determined, and may be infinite. Tie them to the others with Fused(edges="across"), '
            "or let fewer covariates vary."
        )
