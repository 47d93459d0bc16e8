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


def measure(dlbcl_file, gehan):
    """The table of the Gehan paths, or of the others."""
    cases = [case for case in path_cases(dlbcl_file) if case.family.startswith("Gehan") == gehan]
    return table([row for case in cases for row in compare(case)])
