"""Large fits, each in a process of its own, to have its own memory and threads. Linux only."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import survopt as so
from suite.timing import best_time
from survopt.losses import Cox, Gehan
from survopt.penalties import L1

NAMES = ("X", "time", "event")


def megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(status.partition(field + ":")[2].split()[0]) * 1024 / 1e6


def _work(job, X, time, event):
    if job == "Bare product":
        return float((X @ np.ones(X.shape[1]))[0]), 0
    loss = Cox() if job.startswith("Cox") else Gehan()
    problem = so.Problem(so.SurvivalData(X, time, event), loss, L1(0.01))
    if job.endswith("path"):
        path = so.path(problem, n_alphas=50, min_ratio=0.1)
        return path.gaps.max(), int(path.n_nonzero[-1])
    fit = so.solve(problem)
    return fit.gap, int(np.count_nonzero(fit.coef))


def _child(job, folder, mode, *threads):
    X, time, event = (np.load(f"{folder}/{name}.npy", mmap_mode="r") for name in NAMES)
    n, p = X.shape
    # A corner of the same shape loads the kernels.
    rows, columns = (min(n, 500), 1200) if p > n else (6000, min(p, 200))
    _work(job, np.array(X[:rows, :columns]), time[:rows], event[:rows])
    before = megabytes("VmRSS")
    if mode == "loaded":
        X = np.load(f"{folder}/X.npy")
    seconds = dict.fromkeys(threads, np.inf)
    for count in threads * (3 if len(threads) > 1 else 1):
        with threadpool_limits(int(count)):
            found, _, (gap, nonzero) = best_time(lambda: _work(job, X, time, event))
        seconds[count] = min(seconds[count], found)
    peak = megabytes("VmHWM")
    memory = {"peak": peak, "growth": peak - before, "size": X.nbytes / 1e6}
    print(json.dumps({"seconds": list(seconds.values()), "gap": gap, "nonzero": nonzero} | memory))


def run(job, folder, mode="loaded", threads=(1,)):
    """The seconds for each number of threads, the gap, and the memory in megabytes."""
    command = [sys.executable, "-m", "suite.large", job, folder, mode, *map(str, threads)]
    limits = {f"{name}_NUM_THREADS": str(max(threads)) for name in ("OMP", "OPENBLAS", "MKL")}
    folder = Path(__file__).parents[1]
    return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | limits))


@contextmanager
def simulated(n, p):
    """A folder that holds simulated data."""
    with tempfile.TemporaryDirectory() as folder:
        data = so.datasets.simulate(n, p, seed=0).data
        for name in NAMES:
            np.save(f"{folder}/{name}.npy", np.ascontiguousarray(getattr(data, name)))
        del data
        yield folder


if __name__ == "__main__":
    _child(*sys.argv[1:])
