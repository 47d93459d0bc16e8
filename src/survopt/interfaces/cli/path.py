"""`survopt path`."""

from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.errors import ParameterError
from survopt.interfaces.cli import advice
from survopt.interfaces.cli.options.output import (
    NOT_CERTIFIED,
    OutputOptions,
    Strict,
    check_plot,
    output_option,
    save_plot,
)
from survopt.interfaces.cli.options.parsing import flag, option
from survopt.interfaces.cli.options.problem import ProblemOptions
from survopt.interfaces.cli.options.solver import GridOptions, SolverOptions
from survopt.interfaces.cli.terminal import Terminal

if TYPE_CHECKING:
    from survopt.problem import Problem
    from survopt.solving.paths.exact import ExactPath


def path(
    terminal: Terminal,
    stated: ProblemOptions,
    grid: GridOptions,
    solver: SolverOptions,
    out: OutputOptions,
    exact: Annotated[
        bool,
        option("Grid of alphas", None, "Find every knot: Gehan or least-squares lasso.", "--exact"),
    ] = False,
    plot: Annotated[
        str | None, output_option("FILE", "Draw the coefficients: .png, .svg or .pdf.")
    ] = None,
    strict: Strict = False,
) -> int:
    """Fit a falling sequence of alphas. The JSON and CSV hold every coefficient.

    Examples:
      survopt path trial.csv --loss cox --n-alphas 50 -o path.csv --plot path.png
      survopt path trial.csv --exact --min-ratio 0.1
    """
    out.check(stated.inputs, plot)
    check_plot(plot, "plot")
    if stated.penalty.alpha is not None:
        terminal.note("A path replaces --alpha. To choose its alphas, give --alphas.")
    problem, sizes = stated.build(), grid.arguments()
    total = len(sizes.get("alphas", ())) or sizes.get("n_alphas", 100)
    if_slow = advice.ON_KNOTS if exact else advice.on_path(problem, solver.backend)
    with terminal.progress("following the path", if_slow) as advance:
        done = count(1)
        result = (
            _exact(problem, sizes, solver)
            if exact
            else survopt.path(
                problem, **sizes, **solver.arguments(), progress=lambda: advance(next(done), total)
            )
        )
    names = problem.data.feature_names
    coefs = dict(zip(names, result.coefs.T, strict=True))
    fits: dict[str, Any] = {
        "alpha": result.alphas,
        "n_nonzero": result.n_nonzero,
        "objective": result.objectives,
        "gap": result.gaps,
        "status": [str(status) for status in result.statuses],
        "intercept": result.intercepts,
    }
    record = {
        "alphas": result.alphas,
        "feature_names": names,
        "coefs": result.coefs,
        "intercepts": result.intercepts,
        "n_nonzero": result.n_nonzero,
        "objectives": result.objectives,
        "gaps": result.gaps,
        "statuses": fits["status"],
        "backend": getattr(result, "backend", "exact"),
        "seconds": result.seconds,
    }
    if plot is not None:
        save_plot(plot, partial(survopt.plots.plot_path, result))
    if fits.keys() & coefs.keys():  # a column of the data is named like one of ours
        coefs = {f"coef:{name}": values for name, values in coefs.items()}
    out.show(
        f"{stated.heading(problem)}\n\n{result}",
        record | stated.record(problem) | {"notes": terminal.notes},
        fits | coefs,
    )
    return NOT_CERTIFIED if strict and not all(s.settled for s in result.statuses) else 0


def _exact(problem: "Problem", sizes: dict[str, Any], solver: SolverOptions) -> "ExactPath":
    given = sizes | {k: v for k, v in solver.arguments().items() if v not in (None, "auto")}
    for stray in sorted(given.keys() - {"min_ratio", "tol", "max_iter"}):
        raise ParameterError(f"{flag(stray)} does not apply to --exact. Leave one of them out.")
    return survopt.exact_path(problem, **given)
