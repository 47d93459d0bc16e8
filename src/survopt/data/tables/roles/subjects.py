"""The column that names the subject of each row."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survopt.base.arrays import Bools
from survopt.data.survival_data import SurvivalData
from survopt.data.tables.roles.columns import (
    MANY_LEVELS,
    PERSON_NAME,
    identifies_rows,
    named_like_identifier,
    serial_codes,
)
from survopt.data.tables.values.cells import Cells

_TELLING_SUBJECTS = 3  # fewer could repeat an event's time by chance
_NEARLY_ALL = 0.9  # a few rows may have been mistyped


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


def repeated_outcomes(data: SurvivalData) -> str | None:
    """A note if the rows of a subject repeat its outcome, as in a table with a row for each visit.

    The two eyes of a patient may share a time of censoring, but seldom that of an event.
    """
    if data.subject is None or data.entry is not None:
        return None
    unit = np.unique(
        data.stratum_codes * data.n_subjects + data.subject_codes, return_inverse=True
    )[1]
    n_rows, n_events = np.bincount(unit), np.bincount(unit, data.event)
    outcomes = np.unique(np.column_stack([unit, data.time, data.upper]), axis=0)
    repeats = np.bincount(outcomes[:, 0].astype(np.int64)) == 1
    telling = (n_rows > 1) & (n_events > 0)
    if telling.sum() < _TELLING_SUBJECTS or repeats[telling].mean() < _NEARLY_ALL:
        return None
    return (
        "Each subject's rows have the same time and event, as with a row for each visit, so "
        f"{np.count_nonzero(n_events):,} events count as {data.n_events:,}. Keep one row for each "
        "subject, such as the first visit. Or make each row the period from one visit to the next, "
        "give its start as entry, and mark the event in the last period only."
    )
