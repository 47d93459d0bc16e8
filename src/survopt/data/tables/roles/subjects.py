"""The column that names the subject of each row."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Bools
from survopt.data.tables.roles.columns import (
    MANY_LEVELS,
    PERSON_NAME,
    identifies_rows,
    named_like_identifier,
    serial_codes,
)
from survopt.data.tables.values.cells import Cells


def find_subject(
    cells: Cells, candidates: Iterable[int], rows: Bools, on: str | None
) -> int | None:
    """The identifier that repeats in these rows. If one names persons, no other is considered."""
    names, columns = cells.table.names, cells.table.columns
    found = [
        k
        for k in candidates
        if (isinstance(columns[k], str) or named_like_identifier(names[k]))
        and (named_like_identifier(names[k]) or serial_codes(cells, k))
        and identifies_rows(cells, k)
    ]
    found += cells.table.find_all(on, "on")
    for k in [k for k in found if PERSON_NAME.fullmatch(names[k].casefold())] or found:
        labels = [word for word, kept in zip(cells.spelt(k), rows, strict=True) if kept and word]
        n_distinct = len(set(labels))
        # A study's identifier is a patient's in some tables, and the whole study's in others.
        enough = MANY_LEVELS if names[k].casefold().startswith("study") else 5
        if 1 < n_distinct < len(labels) and n_distinct >= min(enough, len(labels) / 3):
            return k
    return None


def nested_in(cells: Cells, subject: int, cluster: int, rows: Bools) -> bool:
    """Whether each label of the subject's column goes with one label of the cluster's."""
    subjects, clusters = (subject_labels(cells, k, rows).tolist() for k in (subject, cluster))
    return len(set(zip(subjects, clusters, strict=True))) == len(set(subjects))


def subject_labels(cells: Cells, k: int, rows: Bools) -> NDArray[Any]:
    """Whole numbers if the labels are plainly those, or else text. An unlabelled row is alone."""
    table = cells.table
    words = zip(cells.spelt(k), table.lines.tolist(), rows, strict=True)
    labels = [word or f"({table.unit} {line})" for word, line, kept in words if kept]
    if all(w.isascii() and w.isdecimal() and len(w) < 19 and str(int(w)) == w for w in set(labels)):
        return np.array(labels).astype(np.int64)
    return np.array(labels)
