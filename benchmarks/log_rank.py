"""The log-rank lasso on ever more rows, beside the Gehan lasso, which is its first round.

python benchmarks/log_rank.py
"""

import time
import tracemalloc

import survopt as so
from survopt.losses import Gehan, LogRank
from survopt.penalties import L1


def timed(data, loss):
    started = time.process_time()
    fit = so.solve(so.Problem(data, loss, L1(0.01)), warn=False)
    return fit, time.process_time() - started


def main():
    for loss in (Gehan(), LogRank()):  # to compile
        timed(so.datasets.simulate(400, 10, seed=0).data, loss)
    print(
        "| Rows x 10 | Pairs | Status | CPU seconds | Times Gehan | Peak MB |\n" + "|---" * 6 + "|"
    )
    for n in (10_000, 100_000):
        data = so.datasets.simulate(n, 10, seed=0).data
        tracemalloc.start()
        fit, seconds = timed(data, LogRank())
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        ratio, pairs = seconds / timed(data, Gehan())[1], data.n_events * (n - 1)
        print(f"| {n:,} | {pairs:,} | {fit.status} | {seconds:.2f} | {ratio:.0f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
