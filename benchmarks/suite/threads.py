"""What one large fit gains from a second thread."""

from suite.large import run, simulated
from suite.timing import figure, markdown

JOBS = [
    ((1_000_000, 50), ["Cox fit", "Bare product"]),
    ((500, 50_000), ["Cox path", "Bare product"]),
]


def measure():
    rows = []
    for (n, p), jobs in JOBS:
        with simulated(n, p) as folder:
            for job in jobs:
                one, two = run(job, folder, threads=(1, 2))["seconds"]
                rows.append([job, f"{n:,} x {p:,}", figure(one), figure(two), f"{one / two:.2f}"])
    return markdown(["Work", "Size", "One thread, s", "Two, s", "Gain"], rows)
