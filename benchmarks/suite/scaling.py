"""Time and peak memory as the data grow."""

from suite.large import run, simulated
from suite.timing import figure, markdown

PAIRS = [
    (["Gehan fit", "Cox fit"], (100_000, 50), (1_000_000, 50)),
    (["Gehan path"], (500, 5000), (500, 50_000)),
]


def measure():
    rows = []
    for jobs, *shapes in PAIRS:
        results = {}
        for shape in shapes:
            with simulated(*shape) as folder:
                results |= {(job, shape): run(job, folder) for job in jobs}
        for job in jobs:
            for n, p in shapes:
                result = results[job, (n, p)]
                (seconds,), (first,) = result["seconds"], results[job, shapes[0]]["seconds"]
                times = [figure(seconds), figure(seconds / first), f"{result['gap']:.0e}"]
                memory = [figure(result["peak"]), f"{result['growth'] / result['size']:.2f}"]
                rows.append([job, f"{n:,} x {p:,}", *times, *memory])
    header = ["Work", "Size", "Seconds", "Times the smaller", "Gap"]
    return markdown([*header, "Process peak, MB", "Memory over X"], rows)
