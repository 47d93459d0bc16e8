"""`survopt fit`."""

from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.extras import require
from survopt.base.text import text_table
from survopt.interfaces.cli import advice
from survopt.interfaces.cli.interrupt import writing
from survopt.interfaces.cli.options.output import (
    NOT_CERTIFIED,
    OutputOptions,
    Strict,
    output_option,
    save,
)
from survopt.interfaces.cli.options.problem import ProblemOptions
from survopt.interfaces.cli.options.solver import SolverOptions
from survopt.interfaces.cli.options.tuning import TuningOptions
from survopt.interfaces.cli.terminal import Terminal

if TYPE_CHECKING:
    from survopt.solving.solution import Solution

_CERTIFICATE = ("objective", "lower_bound", "gap", "status", "backend", "seconds")


def fit(
    terminal: Terminal,
    stated: ProblemOptions,
    tuning: TuningOptions,
    solver: SolverOptions,
    out: OutputOptions,
    model_file: Annotated[
        str | None,
        output_option("FILE", "Save the model, for `predict`.", "--save", "--save-model"),
    ] = None,
    report: Annotated[
        str | None, output_option("FILE", "Write an HTML report, with held-out performance.")
    ] = None,
    standard_errors: Annotated[
        bool, output_option(None, "Add standard errors and 95% intervals.", "--standard-errors")
    ] = False,
    strict: Strict = False,
) -> int:
    """Fit one model. Without --alpha, choose it by cross-validation.

    Examples:
      survopt fit wpbc.csv --event-value R --exclude tsize,pnodes --alpha 0.025
      survopt fit trial.csv --loss cox --strata site --unpenalized arm --report out.html
    """
    out.check(stated.inputs, model_file, report)
    tuning.check(stated.penalty)
    if report is not None:
        require("matplotlib", "plot")
    problem, tuned = stated.build(), None
    blocks, tuning_facts = [stated.heading(problem)], None
    if stated.penalty.lacks_alpha:
        from survopt.interfaces.tuned import tuning_record, tuning_text

        with terminal.progress(
            "choosing alpha", advice.on_tuning(problem, solver.backend)
        ) as advance:
            solution, tuned = tuning.tune(problem, solver.arguments(), advance)
        blocks.append(tuning_text(tuned, _record(solution)["alpha"]))
        tuning_facts = tuning_record(tuned)
    else:
        with terminal.progress("solving", advice.on_solving(problem, solver.backend)):
            solution = survopt.solve(problem, **solver.arguments())

    columns = {"coef": solution.coef, "standardized_coef": solution.coef * problem.deviation}
    blocks.append(str(solution))
    if tuning.rescale:
        columns["rescaled_coef"] = solution.rescaled_coef
        pairs = zip(problem.data.feature_names, solution.rescaled_coef, strict=True)
        blocks.append(text_table(["column", "rescaled"], [pair for pair in pairs if pair[1]]))
    summary = None
    if standard_errors:
        with terminal.progress("standard errors"):
            summary = survopt.summarize(solution.problem, solution, tuning.seed)
        columns |= {k: getattr(summary, k) for k in ("standard_errors", "lower", "upper")}
        blocks.append(str(summary))
    if model_file is not None:
        model = survopt.Model(solution.problem, solution, rescale=tuning.rescale)
        with writing:
            model.save(model_file)
    if report is not None:
        from survopt.interfaces.cli.study import gather
        from survopt.interfaces.report import html_report

        study = gather(terminal, stated, tuning, solver, problem, solution, tuned, summary)
        save(report, html_report(study))

    names = problem.data.feature_names
    record: dict[str, Any] = {k: dict(zip(names, v, strict=True)) for k, v in columns.items()}
    record |= _record(solution) | stated.record(problem)
    record |= {"tuning": tuning_facts, "notes": terminal.notes}
    out.show("\n\n".join(blocks), record, {"column": names} | columns)
    return NOT_CERTIFIED if strict and not solution.status.settled else 0


def _record(solution: "Solution") -> dict[str, Any]:
    penalty = solution.problem.penalty
    return {
        "intercept": solution.intercept,
        **{key: getattr(solution, key) for key in _CERTIFICATE},
        "alpha": penalty and penalty.level,
        "n_nonzero": (solution.coef != 0).sum(),
    }
