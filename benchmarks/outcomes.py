"""What competing risks and parametric models cost beside Cox's, and Fine-Gray beside cmprsk.

    python benchmarks/outcomes.py [ROWS]

Lasso paths of 50 alphas down to a hundredth of the largest, on 50 columns, at ROWS (100,000) and at
ten times as many. Each is timed from the raw data. Memory is the peak of what one fit allocates.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from suite.timing import figure, markdown

import survopt as so
from survopt.losses import AdditiveHazards, Cox, FineGray, LogLogistic, LogNormal, Weibull
from survopt.penalties import L1

COLUMNS, CRR_ROWS, CRR_COLUMNS = 50, 5000, 10
LOSSES = (Cox(), FineGray(), Weibull(), LogNormal(), LogLogistic(), AdditiveHazards())
SCALED = LOSSES[:3]
CRR = """
suppressMessages(library(cmprsk))
d <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
seconds <- system.time(fit <- crr(d[, 1], d[, 2], d[, -(1:2)], variance = FALSE))[["elapsed"]]
cat(format(c(seconds, fit$coef), digits = 15))
"""


def simulated(rows, columns, competing):
    """The usual simulation; if `competing`, three in ten of its events have another cause."""
    data = so.datasets.simulate(rows, columns, seed=0).data
    other = data.event & (np.random.default_rng(1).random(rows) < 0.3)
    return data.replace(event=data.event & ~other, competing=other) if competing else data


def timed(work, runs):
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def lasso_path(data, loss):
    path = so.path(so.Problem(data, loss, L1(1)), n_alphas=50, min_ratio=0.01)
    assert set(path.statuses) == {"optimal"}
    return path


def megabytes(data, loss):
    tracemalloc.start()
    so.solve(so.Problem(data, loss, L1(0.01)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def paths(rows):
    table = []
    for loss in LOSSES:
        lasso_path(simulated(rows // 10, COLUMNS, loss.takes_competing), loss)  # loads the kernels
    for size, losses, runs in ((rows, LOSSES, 2), (10 * rows, SCALED, 1)):
        data, cox = {flag: simulated(size, COLUMNS, flag) for flag in (False, True)}, None
        for loss in losses:
            seconds, path = timed(partial(lasso_path, data[loss.takes_competing], loss), runs)
            cox, memory = cox or seconds, megabytes(data[loss.takes_competing], loss)
            figures = map(figure, (seconds, seconds / cox, memory))
            table.append([f"{size:,}", loss.label, path.n_nonzero[-1], *figures])
    return markdown(["Rows", "Loss", "Non-zero", "Seconds", "Over Cox's", "Memory, MB"], table)


def beside_crr():
    data = simulated(CRR_ROWS, CRR_COLUMNS, True)
    # Only the order of the times counts. R would tie the simulation's many tiny ones.
    data = data.replace(time=1.0 + np.argsort(np.argsort(data.time)))
    ours, fit = timed(lambda: so.solve(so.Problem(data, FineGray())), 5)
    said = f"An unpenalised Fine-Gray fit at {CRR_ROWS:,} x {CRR_COLUMNS} takes {figure(ours)} s."
    with tempfile.TemporaryDirectory() as folder:
        columns = [data.time, data.event + 2 * data.competing, data.X]
        np.savetxt(file := Path(folder, "data.csv"), np.column_stack(columns), delimiter=",")
        run = shutil.which("Rscript") and subprocess.run(
            ["Rscript", "-e", CRR, file], capture_output=True, text=True
        )
    if not run or run.returncode:
        return f"{said} R's cmprsk is not installed."
    theirs, *coef = map(float, run.stdout.split())
    return (
        f"{said} `cmprsk::crr`, without its variance, takes {figure(theirs / ours)} times as long, "
        f"and its coefficients are within {np.abs(fit.coef - coef).max():.0e} of ours."
    )


def main():
    print(paths(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000), end="\n\n", flush=True)
    print(beside_crr())


if __name__ == "__main__":
    main()
