"""`survopt check` and `survopt backends`."""

from itertools import count
from typing import Annotated

import survopt
from survopt.interfaces.cli import advice
from survopt.interfaces.cli.options.output import OutputOptions
from survopt.interfaces.cli.options.parsing import items, option
from survopt.interfaces.cli.options.problem import ProblemOptions
from survopt.interfaces.cli.options.solver import MaxIter, TimeLimit, Tol
from survopt.interfaces.cli.terminal import Terminal

DISAGREEMENT = 1
FIGURES = ("objective", "gap", "raw_gap", "status", "seconds")
FINDINGS = ("agree", "verdict", "outliers", "uncertified", "mismatch")


def check(
    terminal: Terminal,
    stated: ProblemOptions,
    out: OutputOptions,
    backends: Annotated[
        list[str] | None,
        option(
            "Solver", "NAMES", "The backends to compare; by default all.", "--backends", "--backend"
        ),
    ] = None,
    tol: Tol = None,
    max_iter: MaxIter = None,
    time_limit: TimeLimit = None,
) -> int:
    """Compare the backends on one problem. Exits with 1 unless they agree.

    Examples:
      survopt check wpbc.csv --event-value R --exclude tsize,pnodes --alpha 0.025
      survopt check trial.csv --loss cox --alpha 0.1 --backends native,cvxpy:SCS
    """
    out.check(stated.inputs)
    problem, alpha = stated.build(), stated.penalty.alpha
    if stated.penalty.lacks_alpha:
        alpha = float(survopt.alpha_grid(problem, 3)[1])
        problem = problem.with_alpha(alpha)
        terminal.note(f"There is no --alpha, so it is {alpha:.6g}: the middle of the default grid.")
    names = items(backends) or survopt.backends.names()
    with terminal.progress("comparing backends", advice.ON_CHECKING) as advance:
        done = count()
        result = survopt.cross_check(
            problem,
            names,
            tol,
            max_iter=max_iter,
            time_limit=time_limit,
            progress=lambda _: advance(next(done), len(names)),
        )
    solutions = {
        name: {key: getattr(fit, key) for key in FIGURES}
        | {
            "n_nonzero": (abs(fit.coef) > 0).sum(),
            "excess": result.excess[name],
            "distance": result.distance[name],
            "outside": result.outside[name],
            "coef": dict(zip(problem.data.feature_names, fit.coef, strict=True)),
        }
        for name, fit in result.solutions.items()
    }
    record = {key: getattr(result, key) for key in FINDINGS}
    record |= {"solutions": solutions, "skipped": result.skipped, "alpha": alpha}
    out.show(
        f"{stated.heading(problem)}\n\n{result}",
        record | stated.record(problem) | {"notes": terminal.notes},
        result.table(),
    )
    return 0 if result.agree else DISAGREEMENT


def backends(out: OutputOptions) -> int:
    """List the backends: what is installed, and what each takes.

    Examples:
      survopt backends --json
    """
    out.check(())
    described = survopt.backends.describe()
    record = {
        entry.name: {"installed": not entry.missing, "install": entry.missing}
        | {key: getattr(entry, key) for key in ("losses", "penalties", "programs")}
        for entry in described.entries
    }
    out.show(str(described), record, described.table())
    return 0
