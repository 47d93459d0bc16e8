"""What all results share: immutability, and display as a table."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import read_only
from survopt.base.text import html_table, text_table

if TYPE_CHECKING:
    from pandas import DataFrame

Columns: TypeAlias = Mapping[str, Sequence[object] | NDArray[np.generic]]
"""The columns of a table, by heading."""


class Result(ABC):
    """A base for frozen dataclasses whose arrays are read-only, and which show as one table."""

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():
            if type(value) is np.ndarray:
                state[name] = read_only(value)

    def __setstate__(self, state: Mapping[str, object]) -> None:
        vars(self).update(state)
        Result.__post_init__(self)

    @abstractmethod
    def table(self) -> Columns:
        """The columns of the table, by heading."""

    def caption(self) -> str:
        """The lines that go with the table."""
        return ""

    def to_frame(self) -> "DataFrame":
        """The table as a pandas data frame."""
        import pandas as pd

        return pd.DataFrame(dict(self.table()))

    def _labels(self) -> Mapping[str, str]:
        """What is printed in place of the names that start rows, where they could be misread."""
        return {}

    def _printed(self) -> tuple[list[str], list[tuple[object, ...]]]:
        """The cells in the reader's words. `table` is for programs, and keeps its keys."""
        (first, *others), rows = self._cells()
        header = ["covariate" if first == "column" else first]
        header += ["non-zero" if heading == "columns" else heading for heading in others]
        labels = self._labels()
        return header, [(labels.get(str(row[0]), row[0]), *row[1:]) for row in rows]

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        columns = self.table()
        return list(columns), list(zip(*columns.values(), strict=True))

    def __str__(self) -> str:
        return "\n\n".join(filter(None, [text_table(*self._printed()), self.caption()]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html_table(*self._printed(), self.caption())
