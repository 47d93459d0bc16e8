"""The steps that `read_table` and `read_cohort` share, from a table's cells to checked data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.base.errors import warn
from survopt.data.checks import Unshared
from survopt.data.imputation import Incomplete
from survopt.data.schema import Roles, Schema
from survopt.data.survival_data import SurvivalData
from survopt.data.tables.design import (
    strata_and_offset,
)
from survopt.data.tables.roles.outcome import (
    RecordedOutcome,
    find_roles,
)
from survopt.data.tables.roles.subjects import (
    find_subject,
    nested_in,
    repeated_outcomes,
    subject_labels,
)
from survopt.data.tables.rows.missing import (
    note_imputed,
    refuse_missing,
    rows_to_keep,
)
from survopt.data.tables.rows.stray_rows import without_forms, without_totals, without_units
from survopt.data.tables.values.cells import Cells


def observations(cells: Cells, roles: Roles) -> tuple[Cells, list[int]]:
    """The table less its rows of units, totals and forms, and the columns of those forms."""
    taken = find_roles(cells.table, roles)
    outcome = [k for k, role in taken.items() if role in ("time", "time_upper", "event")]
    return without_forms(without_totals(without_units(cells), outcome), outcome)


def usable_rows(
    cells: Cells,
    recorded: RecordedOutcome,
    gaps: dict[int, Bools],
    imputed: dict[int, Bools],
    optional: Sequence[int],
    missing: str,
) -> Bools:
    """The rows without `gaps`. The `optional` columns are those that a user could exclude."""
    if gaps and missing == "error":
        way_out = "Fill them in, exclude the columns, or set missing to 'drop'."
        refuse_missing(cells.table, gaps, way_out)
    rows = rows_to_keep(cells.table, gaps, optional, recorded.events)
    imputed = {k: kept for k, empty in imputed.items() if (kept := empty & rows).any()}
    note_imputed(cells.table, imputed, np.where(rows, recorded.events, np.nan))
    return rows


def with_found_subject(
    cells: Cells, recorded: RecordedOutcome, used: set[int], rows: Bools, on: str | None
) -> RecordedOutcome:
    """The outcome with a repeating identifier as its subject, if it had none."""
    table = cells.table
    others = (k for k in range(len(table.names)) if k not in used)
    if recorded.roles.subject or (k := find_subject(cells, others, rows, on)) is None:
        return recorded
    if (cluster := recorded.roles.cluster) and not nested_in(cells, k, table.find(cluster), rows):
        table.notes.append(
            f"The identifier {table.names[k]!r} repeats in different clusters, so it is not taken "
            "as the subject."
        )
        return recorded
    table.notes.append(
        f"The identifier {table.names[k]!r} repeats, so it is taken as the subject: "
        f"{len(np.unique(subject_labels(cells, k, rows))):,} subjects in {rows.sum():,} rows. "
        "If the rows are independent, give an empty subject."
    )
    return replace(recorded, roles=replace(recorded.roles, subject=table.names[k]))


def assemble(
    cells: Cells,
    schema: Schema,
    recorded: RecordedOutcome,
    values: Floats,
    rows: Bools,
    kept: Sequence[int],
    timefix: bool,
) -> SurvivalData:
    """The data of the given rows, whose covariates are `values`. Each note is also a warning."""
    table = cells.table
    schema = replace(schema, outcome=recorded.roles)
    X = schema.expand(values, table.origin[rows], table.notes)
    strata, offset = strata_and_offset(cells, schema, rows)
    parts = {
        "weights": recorded.weights,
        "entry": recorded.entry,
        "competing": recorded.competing,
        "time_upper": recorded.upper,
    }
    vectors: dict[str, Any] = {k: v[rows] for k, v in parts.items() if v is not None}
    for role in ("subject", "cluster"):
        if name := getattr(recorded.roles, role):
            vectors[role] = subject_labels(cells, table.find(name), rows)
    data = SurvivalData(
        X.view(Unshared),
        recorded.time[rows],
        recorded.events[rows] == 1,
        strata,
        offset=offset,
        **vectors,
        kept={table.names[k]: np.array(cells.spelt(k))[rows] for k in kept},
        timefix=timefix,
        feature_names=schema.columns,
        schema=schema,
        notes=list(dict.fromkeys(table.notes)),
        origin=table.origin[rows],
        cells=None if schema.formula is None else values,
        incomplete=Incomplete(values, schema)
        if schema.imputes and np.isnan(values).any()
        else None,
    )
    if repeated := repeated_outcomes(data):
        data = data.replace(notes=[*data.notes, repeated])
    for note in data.notes:
        warn(note)
    return data
