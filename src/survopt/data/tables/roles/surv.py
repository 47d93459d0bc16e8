"""The outcome as one of R's `Surv` objects, whose type says what its columns mean."""

from dataclasses import replace

from survopt.data.schema import Roles
from survopt.data.tables.table import SurvColumns, Table, fold

_CENSORING = {"left": "left-censored", "interval": "interval-censored"}


def with_surv(table: Table, roles: Roles) -> Roles:
    """The roles that a `Surv` column gives, if the time names it or one of its parts.

    A table's only `Surv` column is also taken where there is no column called time.
    """
    surv = _chosen(table, roles.time)
    if surv is None:
        return roles
    if surv.kind in _CENSORING:
        table.notes.append(
            f"The outcome is the Surv column {surv.name!r}, whose times are "
            f"{_CENSORING[surv.kind]}."
        )
        lower, upper = surv.column("lower"), surv.column("upper")
        return replace(roles, time=lower, time_upper=upper, event=None, event_value=())
    if table.named(roles.time):  # one part was named, so any other column that was named counts
        event = roles.event if table.named(roles.event or "") else surv.column("status")
    else:
        table.notes.append(f"The outcome is the Surv column {surv.name!r}.")
        event = surv.column("status")
    if "start" in surv.parts:
        entry = roles.entry or surv.column("start")
        return replace(roles, time=surv.column("stop"), event=event, entry=entry)
    return replace(roles, time=surv.column("time"), event=event)


def _chosen(table: Table, time: str) -> SurvColumns | None:
    for surv in table.survs:
        ends = [surv.column(part) for part in surv.parts if part not in ("start", "status")]
        if fold(time) in map(fold, [surv.name, *ends]):
            return surv
    is_default = time == "time" and not table.named(time)
    return table.survs[0] if is_default and len(table.survs) == 1 else None
