"""Every backend on WPBC, for each row of the backend table.

    python benchmarks/cross_check.py

The first line times a whole cross-check in a fresh process, imports of the solvers included.
The table gives each backend's time as a multiple of native's.
"""

import time

import survopt as so
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.penalties import L1, ElasticNet

REPEATS = 3


def main():
    data, names = so.datasets.load_wpbc(), so.backends.names()
    problems = {
        "Gehan lasso": so.Problem(data, Gehan(), L1(0.025)),
        "Gehan elastic net": so.Problem(data, Gehan(), ElasticNet(0.01)),
        "Least-squares lasso": so.Problem(data, MeanImputedLeastSquares(), L1(0.03)),
        "Cox lasso": so.Problem(data, Cox(), L1(0.02)),
    }
    for problem in problems.values():
        so.solve(problem)  # compiles
    started = time.perf_counter()
    first = so.cross_check(problems["Gehan lasso"])
    print(
        f"The first Gehan lasso cross-check, on {len(first.solutions)} backends with their "
        f"imports, took {time.perf_counter() - started:.1f} s. Times over native's:\n"
    )
    print(f"| Problem | native, ms | {' | '.join(names[1:])} | Largest excess | Verdict |")
    print("|---" * (len(names) + 3) + "|")
    for label, problem in problems.items():
        checks = [so.cross_check(problem) for _ in range(REPEATS)]
        last = checks[-1]
        seconds = {name: min(c.solutions[name].seconds for c in checks) for name in last.solutions}
        native = seconds["native"]
        cells = [f"{seconds[name] / native:.1f}" if name in seconds else "" for name in names[1:]]
        cells = [label, f"{1000 * native:.1f}", *cells, f"{max(last.excess.values()):.0e}"]
        print(f"| {' | '.join(cells)} | {last.verdict} |", flush=True)


if __name__ == "__main__":
    main()
