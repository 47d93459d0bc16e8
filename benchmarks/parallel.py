"""Five-fold cross-validation on one worker and on two.

    python benchmarks/parallel.py [TABLE]

TABLE has the columns time and event; by default it is DLBCL, in a folder named shared beside the
checkout. Without it, simulated data of the same size stand in.
"""

import contextlib
import sys
import time
from pathlib import Path

import joblib
import numpy as np
from joblib.externals.loky import get_reusable_executor

import survopt as so
from survopt.losses import Cox, Gehan
from survopt.penalties import L1

DLBCL = Path(__file__).resolve().parents[2] / "shared/data/dlbcl.csv.gz"


def load():
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else DLBCL
    if len(sys.argv) > 1 or path.exists():
        return path.name, so.read_table(path, event="event")
    return "simulated data", so.datasets.simulate(240, 7399, seed=0).data


def timed(problem, n_jobs, backend=None):
    config = joblib.parallel_config(backend=backend) if backend else contextlib.nullcontext()
    with config:
        started = time.perf_counter()
        result = so.cross_validate(problem, 5, seed=0, n_jobs=n_jobs, progress=False)
        return time.perf_counter() - started, result.fold_scores


def main():
    name, data = load()
    print(f"Five folds and 100 alphas on {name}, {data.n_rows} x {data.n_features:,}.\n")
    print("| Loss | Two workers | One, s | Two, s | Speed-up | Same scores |")
    print("|---|---|---|---|---|---|")
    for loss in (Gehan(), Cox()):
        problem = so.Problem(data, loss, L1(1))
        so.cross_validate(problem, 2, n_alphas=3, min_ratio=0.5, progress=False)  # compiles
        alone, scores = timed(problem, 1)
        for label, backend in (
            ("processes, starting up", "loky"),
            ("processes, already running", "loky"),
            ("the default: threads, at DLBCL's size", None),
        ):
            seconds, found = timed(problem, 2, backend)
            same = "yes" if np.array_equal(found, scores) else "no"
            cells = f"{alone:.1f} | {seconds:.1f} | {alone / seconds:.2f} | {same}"
            print(f"| {type(loss).__name__} | {label} | {cells} |", flush=True)
        get_reusable_executor().shutdown()


if __name__ == "__main__":
    main()
