"""The highs backend with and without the pair sieve, on a simulated Gehan lasso.

    python benchmarks/sieve.py [ROWS]

Each fit runs in a process of its own, whose peak memory is reported. A fit that is not done in a
minute is stopped, and the ratio is then a lower bound.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import survopt as so
from survopt.backends import Highs
from survopt.losses import Gehan
from survopt.penalties import L1

COLUMNS, LIMIT = 20, 60


def lasso(rows):
    return so.Problem(so.datasets.simulate(rows, COLUMNS, seed=0).data, Gehan(), L1(0.01))


def measure(rows, sieve):
    so.solve(lasso(100), "highs")  # loads the solver and the compiled code
    fit = so.solve(lasso(rows), Highs(sieve=sieve), time_limit=LIMIT, warn=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return fit, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(f"{rows:,} x {COLUMNS}, {lasso(rows).task().loss.hinges.size:,} pairs.\n")
    print("| Sieve | Seconds | Over the sieve's | Peak memory, MB | Objective | Status |")
    print("|---|---|---|---|---|---|")
    sieved = None
    for sieve in (True, False):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            fit, megabytes = pool.submit(measure, rows, sieve).result()
        sieved = sieved or fit.seconds
        print(
            f"| {'on' if sieve else 'off'} | {fit.seconds:.2f} | {fit.seconds / sieved:.1f} "
            f"| {megabytes:.0f} | {fit.objective:.10f} | {fit.status} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
