"""Paths with composed penalties, against the same loss's lasso path on the same data.

    python benchmarks/penalties.py ratios     # each pair's time over the lasso's; two minutes
    python benchmarks/penalties.py growth     # at ten times the rows or columns, and peak memory

Each path has 20 alphas down to a tenth of the largest, is timed from the raw data, and must be
certified to 1e-8. `--only TEXT` keeps the rows whose loss and penalty contain the text.
"""

import argparse
import itertools
import tracemalloc

import numpy as np
from suite.timing import best_time, figure, markdown

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.penalties import L1, SLOPE, Fused, GroupLasso, OverlappingGroupLasso

ALPHAS, MIN_RATIO, TOL = 20, 0.1, 1e-8
WIDE, BY_PERIOD, PERIODS = (300, 2000), (500, 200), 5
GROWING = (200, 500)  # the shape from which the rows, or the columns, grow tenfold
GROUP = 10  # columns; overlapping groups each share half of them with the next
LOSSES = {"Cox": Cox(), "Gehan": Gehan(), "Least squares": MeanImputedLeastSquares()}


def penalties(p):
    windows = list(np.arange(0, p - GROUP // 2, GROUP // 2)[:, None] + np.arange(GROUP))
    return {
        "`L1`": L1(1),
        "Groups": GroupLasso(1, np.arange(p) // GROUP),
        "Sparse group": L1(1) + GroupLasso(1, np.arange(p) // GROUP),
        "Overlapping groups": OverlappingGroupLasso(1, windows),
        "Latent groups": OverlappingGroupLasso(1, windows, latent=True),
        "`L1 + Fused`": L1(1) + Fused(1),
        "`SLOPE`": SLOPE(1),
    }


def by_period(data):
    """Follow-up cut at quantiles of the event times, with a copy of each column for each period."""
    return so.by_period(data, np.quantile(data.time[data.event], np.arange(1, PERIODS) / PERIODS))


def across_periods(p):
    copies = np.arange(p * PERIODS).reshape(p, PERIODS).tolist()  # those of a column are adjacent
    pairs = [pair for column in copies for pair in itertools.combinations(column, 2)]
    return {
        "`L1`": L1(1),
        "`L1 + Fused`, chains": L1(1) + Fused(1, "across"),
        "`L1 + Fused`, all pairs": L1(1) + Fused(1, pairs),
    }


def certified_path(data, loss, penalty):
    problem = so.Problem(data, loss, penalty)
    fits = so.path(problem, n_alphas=ALPHAS, min_ratio=MIN_RATIO, tol=TOL)
    assert set(fits.statuses) == {"optimal"}
    return fits


def seconds(data, loss, penalty):
    """The best time, and the last fit's non-zero coefficients."""
    so.path(so.Problem(data, loss, penalty), n_alphas=3, min_ratio=0.5)  # loads kernels
    best, _, fits = best_time(lambda: certified_path(data, loss, penalty))
    return best, int(fits.n_nonzero[-1])


def peak_over_data(data, loss, penalty):
    """The most that NumPy held at once during a path, beyond X itself, over the size of X."""
    tracemalloc.start()
    certified_path(data, loss, penalty)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / data.X.nbytes


def ratios(only):
    wide = so.datasets.simulate(*WIDE, seed=0).data
    periods = by_period(so.datasets.simulate(*BY_PERIOD, seed=0).data)
    shapes = [
        ("{:,} x {:,}".format(*WIDE), wide, name, penalties(WIDE[1])) for name in ("Cox", "Gehan")
    ]
    shape = "{:,} x {:,} x {}".format(*BY_PERIOD, PERIODS)
    shapes.append((shape, periods, "Cox", across_periods(BY_PERIOD[1])))
    rows = []
    for shape, data, name, terms in shapes:
        chosen = [label for label in terms if label != "`L1`" and only in f"{name} {label}"]
        for label in ["`L1`", *chosen] if chosen else []:
            taken, nonzero = seconds(data, LOSSES[name], terms[label])
            if label == "`L1`":
                lasso = taken
            rows.append([shape, name, label, nonzero, figure(taken), figure(taken / lasso)])
    return markdown(["Data", "Loss", "Penalty", "Non-zero", "Seconds", "Over the lasso's"], rows)


def growth(only):
    (n, p), rows = GROWING, []
    shapes = [
        so.datasets.simulate(*size, seed=0).data for size in ((n, p), (10 * n, p), (n, 10 * p))
    ]
    for name, label in itertools.product(LOSSES, penalties(p)):
        if only not in f"{name} {label}":
            continue
        cases = [(data, LOSSES[name], penalties(data.n_features)[label]) for data in shapes]
        first, *larger = (seconds(*case)[0] for case in cases)
        figures = [first, *(taken / first for taken in larger)]
        rows.append([name, label, *map(figure, figures + [peak_over_data(*c) for c in cases[1:]])])
    header = [f"Seconds at {n:,} x {p:,}", "10 x rows", "10 x columns"]
    return markdown(["Loss", "Penalty", *header, "Peak over X, tall", "Peak over X, wide"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["ratios", "growth"], nargs="?", default="ratios")
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    print({"ratios": ratios, "growth": growth}[given.part](given.only))
