"""`survopt fit`, at a given alpha."""

import survopt
from survopt.base.errors import ParameterError
from survopt.interfaces.cli.options.output import NOT_CERTIFIED, OutputOptions, Strict
from survopt.interfaces.cli.options.problem import ProblemOptions
from survopt.interfaces.cli.options.solver import SolverOptions
from survopt.interfaces.cli.terminal import Terminal


def fit(
    terminal: Terminal,
    stated: ProblemOptions,
    solver: SolverOptions,
    out: OutputOptions,
    strict: Strict = False,
) -> int:
    """Fit one model, and print its non-zero coefficients and its certificate."""
    if stated.penalty.lacks_alpha:
        raise ParameterError("Give --alpha.")
    out.check(stated.inputs)
    problem = stated.build()
    with terminal.progress("solving"):
        solution = survopt.solve(problem, **solver.arguments())
    names = problem.data.feature_names
    columns = {"coef": solution.coef, "standardized_coef": solution.coef * problem.deviation}
    keys = ("intercept", "objective", "lower_bound", "gap", "status", "backend", "seconds")
    record = {key: dict(zip(names, values, strict=True)) for key, values in columns.items()}
    out.show(
        f"{stated.heading(problem)}\n\n{solution}",
        record
        | {key: getattr(solution, key) for key in keys}
        | stated.record(problem)
        | {"notes": terminal.notes, "alpha": stated.penalty.alpha},
        {"column": names} | columns,
    )
    return NOT_CERTIFIED if strict and not solution.status.settled else 0
