"""How `read_table` compares with pandas on wide, tall and joined tables, and on a workbook.

Usage: python benchmarks/reading.py [path of dlbcl.csv.gz]

The file is looked for in a folder named shared beside the checkout. Without it, a simulated table
of the same shape is read. The exit status is 3 if a limit is passed.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from run import OVER_LIMIT

import survopt as so

DLBCL = Path(__file__).resolve().parents[2] / "shared/data/dlbcl.csv.gz"
REPEATS = 3


def simulated_file(path, n, p):
    data = so.datasets.simulate(n, p, seed=0).data
    frame = pd.DataFrame(data.X, columns=data.feature_names)
    outcome = pd.DataFrame({"time": data.time, "event": data.event.astype(int)})
    pd.concat([outcome, frame], axis=1).to_csv(path, index=False, float_format="%.5g")
    return path


def expression_files(folder, n=500, p=20_000):
    """A clinical table, and one of expression in both directions, with its samples shuffled."""
    rng = np.random.default_rng(0)
    samples = np.array([f"S{k:04}" for k in range(n)])
    outcome = {"sample_id": samples, "time": rng.integers(1, 4000, n), "event": rng.random(n) < 0.6}
    pd.DataFrame(outcome).to_csv(folder / "clinical.csv", index=False)
    cells = np.array([f"{k / 10_000:.4f}" for k in range(160_000)], object)
    cells = cells[rng.integers(len(cells), size=(n, p))]
    samples, genes = rng.permutation(samples), [f"GENE{k}" for k in range(p)]
    shapes = {
        "columns": ("sample_id", genes, samples, cells),
        "rows": ("gene", samples, genes, cells.T),
    }
    for name, (corner, header, labels, body) in shapes.items():
        lines = [
            [corner, *header],
            *([label, *row] for label, row in zip(labels, body, strict=True)),
        ]
        (folder / f"{name}.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    return {name: (folder / "clinical.csv", folder / f"{name}.csv") for name in shapes}


def workbook_file(path, source):
    frame, book = pd.read_csv(source), openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [list(frame), *frame.to_numpy().tolist()]:
        sheet.append(row)
    book.save(path)
    return path


def join(paths):
    with warnings.catch_warnings(action="ignore", category=so.DataWarning):
        return so.read_table(paths[0], event="event", join=paths[1], on="sample_id")


def read_both(paths):
    return [pd.read_csv(path) for path in paths]


def read_cells(path):
    """Only the cells, by the library that read workbooks before calamine."""
    book = openpyxl.load_workbook(path, read_only=True)
    return list(book.worksheets[0].iter_rows(values_only=True))


def read(path):
    return so.read_table(path, event="event")


def best_seconds(*jobs, repeats=REPEATS):
    """The least CPU time of each job. They take turns, so that a busy spell slows all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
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
        joins = {
            name: best_seconds((join, paths), (read_both, paths))
            for name, paths in expression_files(folder).items()
        }
        book = workbook_file(folder / "wide.xlsx", wide)
        book_seconds = best_seconds((read, book), (read_cells, book), repeats=1)
    rows = [
        (f"{wide.name}, against pandas.read_csv", ours, theirs, 2),
        ("100,000 x 20, against 10,000 x 20", many, few, 12),
        ("100,000 x 20, against pandas.read_csv", many, many_theirs, None),
        *(
            (f"500 x 20,000 joined, genes in {name}, against pandas.read_csv", *seconds, 2)
            for name, seconds in joins.items()
        ),
        (f"{wide.name} as xlsx, against openpyxl's cells alone", *book_seconds, None),
    ]
    print("| read_table on | CPU seconds | Against | Ratio | Limit |\n|---|---|---|---|---|")
    for case, seconds, against, limit in rows:
        print(
            f"| {case} | {seconds:.3f} | {against:.3f} | {seconds / against:.2f} | {limit or ''} |"
        )
    over = any(limit and seconds > limit * against for _, seconds, against, limit in rows)
    return OVER_LIMIT if over else 0


if __name__ == "__main__":
    sys.exit(main())
