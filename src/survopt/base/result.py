"""What all results share: immutability, and display as a table."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survopt.base.arrays import read_only
from survopt.base.text import html_table, text_table


class Result(ABC):
    """A base for frozen dataclasses whose arrays are read-only, and which show as one table."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: Mapping[str, object]) -> None:
        for name, value in state.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    @abstractmethod
    def table(self) -> Mapping[str, Sequence[Any] | np.ndarray[Any, Any]]:
        """The columns of the table, by heading."""

    def caption(self) -> str:
        """The lines that go with the table."""
        return ""

    def to_frame(self) -> Any:
        """The table as a pandas data frame."""
        import pandas as pd

        return pd.DataFrame(dict(self.table()))

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        columns = self.table()
        return list(columns), list(zip(*columns.values(), strict=True))

    def __str__(self) -> str:
        return "\n\n".join(filter(None, [text_table(*self._cells()), self.caption()]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html_table(*self._cells(), self.caption())
