"""Our paths beside the peers', with every answer graded by our objective."""

import math
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import survopt as so
from suite.cases import path_cases, structured_cases
from suite.peers import FailedError, MissingError, StoppedError, peers_of, solvers
from suite.timing import MOST_RUNS, PATIENCE, figure, markdown
from survopt.base import clock

TOL = 1e-8
DEFAULT_TOL = {"scikit-learn": 1e-4}  # the other peers' is 1e-7
STRUCTURED_TOL = {"adelie": 1e-10, "sortedl1": 1e-8}  # at which they come near our accuracy


@dataclass
class Entry:
    """One solver on one case."""

    name: str
    tol: float
    times: list = field(default_factory=list)
    fitted: int = 0
    excess: float = math.nan
    absent: str = ""


def worst_excess(path, coefs):
    """The largest relative distance of an objective above our certified lower bound."""
    excess = [
        path.problem.with_alpha(alpha).objective(coef) / bound - 1
        for alpha, coef, bound in zip(path.alphas, coefs, path.lower_bounds, strict=False)
    ]
    return max(excess, default=np.nan)


def first_run(entry, solver, case, file, path, cap):
    """In least squares a peer's tolerance falls, in powers of ten, until it is as accurate."""
    while True:
        seconds, coefs = solver.run(file, entry.tol, cap)
        entry.times, entry.fitted, entry.excess = [seconds], len(coefs), worst_excess(path, coefs)
        if case.loss != "Least-squares" or not entry.excess > TOL or entry.tol < 1e-15:
            return
        # The excess falls no faster than the tolerance's square, so this cannot overshoot.
        entry.tol /= 10 ** max(int(math.log10(entry.excess / TOL) / 2), 1)


def compare(case, running, cap):
    """The entries of a case. The solvers take turns, so that a slow spell falls on them all."""
    alphas, started = case.alphas, clock.now()  # which stands still while kernels compile
    path = so.path(case.problem(), alphas, warn=False)
    seconds = clock.now() - started
    if not path.gaps.max() <= TOL:
        raise SystemExit(f"{case.name} is not certified: the largest gap is {path.gaps.max():g}.")
    ours = Entry("survopt", TOL, [seconds] if seconds > cap else [], len(path), path.gaps.max())
    tols = STRUCTURED_TOL if case.penalty else DEFAULT_TOL
    entries = [ours, *(Entry(name, tols.get(name, 1e-7)) for name in peers_of(case))]
    with tempfile.TemporaryDirectory() as folder:
        file = case.save(Path(folder))
        for _ in range(MOST_RUNS):
            for entry in entries:
                if entry.absent or sum(entry.times) > PATIENCE:
                    continue
                try:
                    if entry.times or entry is ours:
                        entry.times.append(running[entry.name].run(file, entry.tol, None)[0])
                    else:
                        first_run(entry, running[entry.name], case, file, path, cap)
                except (MissingError, StoppedError, FailedError) as error:
                    entry.absent = type(error).__name__.removesuffix("Error").lower()
    return entries, path.n_nonzero[-1]


def rows_of(case, entries, nonzero, cap):
    ours = min(entries[0].times)
    for entry in entries:
        name = f"{case.name} ({nonzero:,} non-zero)" if entry is entries[0] else ""
        if entry.absent == "stopped":
            shown = [f"over {figure(cap)}", f"over {figure(cap / ours)}", "", "", ""]
        elif entry.absent:
            shown = [entry.absent, "", "", "", ""]
        else:
            seconds = min(entry.times)
            shown = [figure(seconds), figure(seconds / ours), f"{entry.excess:.0e}", entry.fitted]
            shown.append(len(entry.times))
        yield [name, entry.name, *shown]


def measure(loss, dlbcl_file, cap, only=""):
    """The table of one loss's paths, or with no loss of the group lassos and SLOPE.

    It has just the paths with `only` in their names.
    """
    rows = []
    with ExitStack() as stack:
        running = {name: stack.enter_context(solver) for name, solver in solvers().items()}
        for case in path_cases(loss, dlbcl_file) if loss else structured_cases():
            if only in case.name:
                print(f"  {case.name}", file=sys.stderr)
                rows += rows_of(case, *compare(case, running, cap), cap)
    header = ["Path", "Solver", "Seconds", "Times ours", "Worst excess", "Alphas", "Runs"]
    return markdown(header, rows)
