"""Which covariate and which block each coefficient belongs to."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats, Ints
from survopt.data.checks import one_for_each_coefficient
from survopt.data.strata import level_name

BlockKind: TypeAlias = Literal["group", "period", "cause", "transition"]

SHARED = -1  # the block of a coefficient that all blocks have in common


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """The blocks of a model, and the place of each coefficient among them.

    The coefficients follow the original columns. One that varies has a run of them, in the order
    of the blocks.

    Attributes:
        kind: What the blocks are.
        labels: The label of each block; for a transition, the pair of its states.
        covariates: The names of the original columns.
        columns: For each coefficient, the position of its original column.
        blocks: For each coefficient, the position of its block, or -1 if it is shared.
        cuts: The times between the periods.
        start: The state in which most subjects start, if the blocks are transitions.
        column: The column of the table that holds the groups, if they were given by its name.

    Examples:
        >>> import survopt as so
        >>> data = so.datasets.simulate(50, 2, seed=0).data
        >>> layout = so.by_period(data, [1.0], columns=["x1"]).layout
        >>> layout.names
        ('x0', 'x1 @ (0, 1]', 'x1 @ (1, inf)')
        >>> layout.columns.tolist(), layout.blocks.tolist()
        ([0, 1, 1], [-1, 0, 1])
    """

    kind: BlockKind
    labels: tuple[Hashable, ...]
    covariates: tuple[str, ...]
    columns: Ints
    blocks: Ints
    cuts: tuple[float, ...] = ()
    start: Hashable = None
    column: str | None = None

    @cached_property
    def titles(self) -> tuple[str, ...]:
        """The labels as text."""
        return tuple(map(block_title, self.labels))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each coefficient, such as `age @ relapse`."""
        return self.named(self.covariates)

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The states that the transitions join, sorted. Other kinds of block have none."""
        pairs = [label for label in self.labels if isinstance(label, tuple)]
        return tuple(sorted({state for pair in pairs for state in pair}))

    def named(self, covariates: tuple[str, ...]) -> tuple[str, ...]:
        """`names`, from other words for the original columns."""
        pairs = zip(self.columns.tolist(), self.blocks.tolist(), strict=True)
        return tuple(self.name_in(covariates[column], block) for column, block in pairs)

    def name_in(self, name: str, block: int) -> str:
        """The name of a covariate or term in one block."""
        return name if block == SHARED else f"{name} @ {self.titles[block]}"

    def select(self, coefficients: Ints) -> Self:
        """The layout of some of the coefficients."""
        return replace(self, columns=self.columns[coefficients], blocks=self.blocks[coefficients])

    def as_matrix(self, values: ArrayLike) -> Floats:
        """One value for each coefficient, as blocks by original columns.

        A shared value is repeated, and a coefficient that `select` left out is 0. Leading axes,
        such as the alphas of a path, are kept.
        """
        flat = one_for_each_coefficient(values, len(self.columns))
        matrix = np.zeros((*flat.shape[:-1], len(self.labels), len(self.covariates)))
        shared = self.blocks == SHARED
        matrix[..., self.columns[shared]] = flat[..., None, shared]
        matrix[..., self.blocks[~shared], self.columns[~shared]] = flat[..., ~shared]
        return matrix

    def pairs_across(self) -> Ints:
        """The pairs of coefficients that are one covariate's in two blocks, as two rows.

        Periods are paired with their neighbours, and other blocks with all the rest.
        """
        count = len(self.labels)
        if self.kind == "period":
            first, second = np.arange(count - 1), np.arange(1, count)
        else:
            first, second = np.triu_indices(count, 1)
        places = np.full((len(self.covariates), count), -1)
        own = np.flatnonzero(self.blocks != SHARED)
        places[self.columns[own], self.blocks[own]] = own
        ends = np.array([places[:, first].ravel(), places[:, second].ravel()])
        return np.sort(ends[:, (ends >= 0).all(axis=0)], axis=0)

    def table(self, coef: Floats) -> dict[str, list[str] | Floats]:
        """The covariates that have any effect, with a column of coefficients for each block."""
        matrix = self.as_matrix(coef)
        used = np.flatnonzero(matrix.any(axis=0))
        by_block = dict(zip(self.titles, matrix[:, used], strict=True))
        heading = "covariate" if "column" in by_block else "column"  # a block may have that name
        return {heading: [self.covariates[k] for k in used], **by_block}


def block_title(label: Hashable) -> str:
    """A label as text, in which 1 and 1.0 are the same, and a transition has an arrow."""
    if isinstance(label, tuple):
        return " -> ".join(map(block_title, label))
    return str(label) if isinstance(label, bool) else level_name(label)
