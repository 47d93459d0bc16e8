"""Time and peak memory as the data grow. Each size runs in a process of its own, on Linux."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import survopt as so
from suite.timing import best_time, figure, markdown
from survopt.losses import Cox, Gehan
from survopt.penalties import L1

PAIRS = [
    ("Gehan fit", (100_000, 50), (1_000_000, 50)),
    ("Cox fit", (100_000, 50), (1_000_000, 50)),
    ("Gehan path", (500, 5000), (500, 50_000)),
]


def _megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(status.partition(field + ":")[2].split()[0]) * 1024 / 1e6


def _work(job, X, time, event):
    loss = Cox() if job.startswith("Cox") else Gehan()
    problem = so.Problem(so.SurvivalData(X, time, event), loss, L1(0.01))
    if job.endswith("path"):
        return so.path(problem, n_alphas=50, min_ratio=0.1).gaps.max()
    return so.solve(problem).gap


def _child(job, file):
    small = so.datasets.simulate(50, 5, seed=0).data
    _work(job, small.X, small.time, small.event)
    before = _megabytes("VmRSS")
    X, time, event = (np.load(f"{file}{k}.npy") for k in range(3))
    seconds, _, gap = best_time(lambda: _work(job, X, time, event))
    peak = _megabytes("VmHWM")
    print(json.dumps([seconds, gap, peak, (peak - before) / (X.nbytes / 1e6)]))


def measure():
    rows = []
    for job, *shapes in PAIRS:
        first = None
        for n, p in shapes:
            with tempfile.TemporaryDirectory() as folder:
                data = so.datasets.simulate(n, p, seed=0).data
                for k, values in enumerate([data.X, data.time, data.event]):
                    np.save(f"{folder}/{k}.npy", values)
                del data
                command = [sys.executable, "-m", "suite.scaling", job, folder + "/"]
                output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
            seconds, gap, peak, multiple = json.loads(output)
            first = first or seconds
            shown = [
                figure(seconds),
                figure(seconds / first),
                f"{gap:.0e}",
                figure(peak),
                f"{multiple:.2f}",
            ]
            rows.append([job, f"{n:,} x {p:,}", *shown])
    header = [
        "Work",
        "Size",
        "Seconds",
        "Times the smaller",
        "Gap",
        "Process peak, MB",
        "Memory over X",
    ]
    return markdown(header, rows)


if __name__ == "__main__":
    _child(*sys.argv[1:])
