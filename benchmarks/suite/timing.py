"""How everything is timed: the best of several runs."""

import time

MOST_RUNS, PATIENCE = 9, 1.0  # no further run starts after this many seconds


def best_time(work):
    """The shortest time, the number of runs, and the last result."""
    times = []
    while len(times) < MOST_RUNS and sum(times) < PATIENCE:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), len(times), result


def markdown(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]
    )


def figure(value):
    """Two or three significant digits, never in exponent form."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 10 else f"{value:.2g}"
