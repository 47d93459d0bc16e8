"""Value labels, such as 0 = Dead and 1 = Alive, which SPSS, Stata, SAS and R's haven attach."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from survopt.base.errors import listing
from survopt.data.strata import level_name
from survopt.data.tables.table import BREAK, Table, fold, tidy
from survopt.data.tables.values.placeholders import is_placeholder, may_be_placeholder


def label_column(table: Table, k: int, labels: Mapping[Any, str | None]) -> None:
    """A column whose every code has a label becomes a category, and its codes are kept too.

    One with labels on only some codes stays numbers, less those whose label means missing.
    """
    k %= len(table.columns)
    name, codes = table.names[k], table.columns[k]
    named = {code: word for code, label in labels.items() if (word := tidy(label or ""))}
    if not named:
        return
    if isinstance(codes, str):
        table.columns[k] = BREAK.join(named.get(cell, cell) for cell in codes.split(BREAK))
        return
    present = np.unique(codes[~np.isnan(codes)]).tolist()
    if all(code in named for code in present):
        table.columns[k] = BREAK.join(named.get(code, "") for code in codes.tolist())
        table.categories[k], table.codes[k] = [named[code] for code in present], codes
        return
    folded = {code: fold(named[code]) for code in present if code in named}
    gaps = [c for c, word in folded.items() if is_placeholder(word) or may_be_placeholder(word)]
    table.columns[k] = np.where(np.isin(codes, gaps), np.nan, codes)
    if gaps:
        shown = listing(f"{level_name(code)} ({named[code]!r})" for code in gaps)
        table.notes.append(f"In column {name!r}, {shown} is read as missing, by its label.")
    if others := {level_name(code): named[code] for code in folded if code not in gaps}:
        table.partial_labels[k] = others
