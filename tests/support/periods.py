"""Follow-up cut into periods, as by R's `survSplit`."""

import numpy as np


def periods(entry, time, cuts):
    """Each period's row, its start and its end, and whether it is the row's last."""
    edges = np.array([-np.inf, *cuts, np.inf])
    starts, ends = np.maximum(entry[:, None], edges[:-1]), np.minimum(time[:, None], edges[1:])
    rows, pieces = np.nonzero(starts < ends)
    return rows, starts[rows, pieces], ends[rows, pieces], ends[rows, pieces] == time[rows]


def split_follow_up(data, cuts):
    """The same subjects, each with a row for each period."""
    entry = np.zeros(data.n_rows) if data.entry is None else data.entry
    rows, start, end, last = periods(entry, data.time, cuts)
    return data.take(rows).replace(
        entry=start, time=end, event=data.event[rows] & last, subject=data.subject_codes[rows]
    )
