"""How `read_table` compares with `pandas.read_csv`, and how it grows with the rows.

Usage: python benchmarks/reading.py [path of dlbcl.csv.gz]

The file is looked for in a folder named shared beside the checkout. Without it, a simulated table
of the same shape is read. The exit status is 1 if a limit is passed.
"""

import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import survopt as so

DLBCL = Path(__file__).resolve().parents[2] / "shared/data/dlbcl.csv.gz"
REPEATS = 5


def simulated_file(path, n, p):
    data = so.datasets.simulate(n, p, seed=0).data
    frame = pd.DataFrame(data.X, columns=data.feature_names)
    outcome = pd.DataFrame({"time": data.time, "event": data.event.astype(int)})
    pd.concat([outcome, frame], axis=1).to_csv(path, index=False, float_format="%.5g")
    return path


def read(path):
    return so.read_table(path, event="event")


def best_seconds(*jobs):
    """The least CPU time of each job. They take turns, so that a busy spell slows all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(REPEATS):
        for k, (reader, path) in enumerate(jobs):
            start = time.process_time()
            reader(path)
            best[k] = min(best[k], time.process_time() - start)
    return best


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wide = Path(sys.argv[1]) if len(sys.argv) > 1 else DLBCL
        if wide == DLBCL and not wide.exists():
            wide = simulated_file(folder / "simulated-240x7399.csv.gz", 240, 7399)
        short = simulated_file(folder / "short.csv", 10_000, 20)
        tall = simulated_file(folder / "tall.csv", 100_000, 20)
        ours, theirs = best_seconds((read, wide), (pd.read_csv, wide))
        few, many, many_theirs = best_seconds((read, short), (read, tall), (pd.read_csv, tall))
    rows = [
        (f"{wide.name}, against pandas.read_csv", ours, theirs, 2),
        ("100,000 x 20, against 10,000 x 20", many, few, 12),
        ("100,000 x 20, against pandas.read_csv", many, many_theirs, None),
    ]
    print("| read_table on | CPU seconds | Against | Ratio | Limit |\n|---|---|---|---|---|")
    for case, seconds, against, limit in rows:
        print(
            f"| {case} | {seconds:.3f} | {against:.3f} | {seconds / against:.2f} | {limit or ''} |"
        )
    return int(any(limit and seconds > limit * against for _, seconds, against, limit in rows))


if __name__ == "__main__":
    sys.exit(main())
