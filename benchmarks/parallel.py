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
REPEATS = 3


def load():
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else DLBCL
    if len(sys.argv) > 1 or path.exists():
        return "DLBCL" if path.name == DLBCL.name else path.name, so.read_table(path, event="event")
    return "simulated", so.datasets.simulate(240, 7399, seed=0).data


def timed(problem, n_jobs, backend=None, repeats=1, draws=1):
    """The median time, and the scores."""
    seconds = []
    with joblib.parallel_config(backend=backend) if backend else contextlib.nullcontext():
        for _ in range(repeats):
            started = time.perf_counter()
            result = so.cross_validate(problem, 5, draws, seed=0, n_jobs=n_jobs, progress=False)
            seconds.append(time.perf_counter() - started)
    return np.median(seconds), result.fold_scores


def main():
    wide, tall = load(), ("simulated", so.datasets.simulate(10_000, 50, seed=0).data)
    print(f"Five folds and 100 alphas. Each time is the median of {REPEATS}, but for Gehan and")
    print("fresh processes. The default starts processes only if the run proves long enough.\n")
    print("| Data | Loss | Two workers | One, s | Two, s | Speed-up | Same scores |")
    print("|---|---|---|---|---|---|---|")
    default = ("the default", None, REPEATS)
    others = [
        ("threads", "threading", REPEATS),
        ("fresh processes", "loky", 1),
        ("the same processes again", "loky", REPEATS),
    ]
    for (name, data), loss, draws, ways in (
        (wide, Cox(), 1, [default, *others]),
        (("WPBC", so.datasets.load_wpbc()), Cox(), 1, [default]),
        (tall, Cox(), 1, [default, others[0]]),
        (wide, Gehan(), 1, [("the default", None, 1)]),
        (wide, Gehan(), 10, [("the default, folds drawn ten times", None, 1)]),
    ):
        problem = so.Problem(data, loss, L1(1))
        so.cross_validate(problem, 2, n_alphas=10, progress=False)  # compiles
        alone, scores = timed(problem, 1, repeats=ways[0][2], draws=draws)
        for label, backend, repeats in ways:
            seconds, found = timed(problem, 2, backend, repeats, draws)
            same = "yes" if np.array_equal(found, scores) else "no"
            case = f"{name}, {data.n_rows:,} x {data.n_features:,} | {loss.label} | {label}"
            cells = f"{alone:.2f} | {seconds:.2f} | {alone / seconds:.2f} | {same}"
            print(f"| {case} | {cells} |", flush=True)
        if len(ways) > 2:
            get_reusable_executor().shutdown()


if __name__ == "__main__":
    main()
