"""One sentence on many fits, in place of a warning from each."""

from collections import Counter
from collections.abc import Iterable

from survopt.base.status import Status


def shortfall(statuses: Iterable[Status]) -> str:
    """A sentence on the fits that did not settle, or "" if all did."""
    counts = Counter(statuses)
    short = [f"{count} {status}" for status, count in counts.items() if not status.settled]
    if not short:
        return ""
    advice = (
        "A cycle is common for an iterated loss; its first member is used."
        if all(status.settled or status == Status.CYCLE for status in counts)
        else "Raise the smallest alpha, max_iter or time_limit, or try another backend."
    )
    return f"Of {counts.total()} fits, some fell short: {', '.join(short)}. {advice}"
