"""Our paths beside the peers', with every answer graded by our objective."""

import sys

import numpy as np

import survopt as so
from suite.cases import path_cases
from suite.peers import MissingError, peers_of
from suite.timing import best_time, figure, markdown

TOL = 1e-8


def worst_excess(path, coefs):
    """The largest relative distance of a peer's objective above our certified lower bound."""
    excess = [
        path.problem.with_alpha(alpha).objective(coef) / bound - 1
        for alpha, coef, bound in zip(path.alphas, coefs, path.lower_bounds, strict=False)
    ]
    return max(excess, default=np.nan)


def compare(case):
    """Yield rows of case, solver, seconds, runs, alphas fitted and worst excess."""
    so.path(case.problem(), case.alphas[:3])
    seconds, runs, path = best_time(lambda: so.path(case.problem(), case.alphas))
    if not path.gaps.max() <= TOL:
        raise SystemExit(f"{case.name} is not certified: the largest gap is {path.gaps.max():g}.")
    yield case.name, "survopt", seconds, runs, len(path), path.gaps.max()
    for name, ways in peers_of(case):
        print(f"  {case.name}: {name}", file=sys.stderr)
        try:
            for way in ways:
                seconds, runs, coefs = way(case)
                excess = worst_excess(path, coefs)
                if excess <= TOL:
                    break
        except MissingError:
            yield case.name, name, None, 0, 0, np.nan
        else:
            yield case.name, name, seconds, runs, len(coefs), excess


def table(results):
    rows, ours = [], np.nan
    for case, solver, seconds, runs, fitted, excess in results:
        if seconds is None:
            rows.append(["", solver, "missing", "", "", "", ""])
            continue
        ours = seconds if solver == "survopt" else ours
        shown = [
            figure(seconds),
            figure(seconds / ours),
            f"{excess:.0e}" if fitted else "",
            fitted,
            runs,
        ]
        rows.append([case if solver == "survopt" else "", solver, *shown])
    header = ["Path", "Solver", "Seconds", "Times ours", "Worst excess", "Alphas", "Runs"]
    return markdown(header, rows)


def plot(results, file):
    from matplotlib.figure import Figure

    cases = list(dict.fromkeys(row[0] for row in results))
    ours = {row[0]: row[2] for row in results if row[1] == "survopt"}
    peers = [row for row in results if row[1] != "survopt" and row[2] and row[4]]
    peers = [
        row for row in peers if row[1] != "prototype" and (row[4] == 50 or "HiGHS" not in row[1])
    ]
    picture = Figure(figsize=(9, 4.8), layout="constrained")
    axes = picture.subplots()
    for marker, name in zip("osD^vPX", dict.fromkeys(row[1] for row in peers), strict=False):
        points = [(row[2] / ours[row[0]], cases.index(row[0])) for row in peers if row[1] == name]
        axes.plot(*zip(*points, strict=True), marker, label=name, markersize=7)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="Time for a path of 50 alphas, as a multiple of survopt's")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.set_yticks(range(len(cases)), cases)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    picture.savefig(file, dpi=110)


def measure(dlbcl_file, picture_file):
    results = [row for case in path_cases(dlbcl_file) for row in compare(case)]
    plot(results, picture_file)
    return table(results)
