"""`survopt fit`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import survopt
from survopt.base.errors import ParameterError
from survopt.base.extras import require
from survopt.base.text import plain, text_table
from survopt.interfaces.cli import advice
from survopt.interfaces.cli.analyses import Analyses, analyse, term_tests
from survopt.interfaces.cli.evaluate import evaluation_record
from survopt.interfaces.cli.interrupt import replacing
from survopt.interfaces.cli.options.analysis import AnalysisOptions, TimeUnit, read_times
from survopt.interfaces.cli.options.output import (
    NOT_CERTIFIED,
    OutputOptions,
    Strict,
    check_plot,
    output_option,
    save,
)
from survopt.interfaces.cli.options.problem import ProblemOptions
from survopt.interfaces.cli.options.solver import Canonical, SolverOptions
from survopt.interfaces.cli.options.tuning import TuningOptions
from survopt.interfaces.cli.terminal import Terminal
from survopt.interfaces.presentation.wording import unit_of_time

if TYPE_CHECKING:
    from survopt.analysis.inference.anova import Anova
    from survopt.interfaces.presentation.tuned import Tuned
    from survopt.problem import Problem
    from survopt.solving.selection.result import SolutionSet
    from survopt.solving.solution import Solution

_CERTIFICATE = ("objective", "lower_bound", "gap", "status", "backend", "seconds")


def fit(
    terminal: Terminal,
    stated: ProblemOptions,
    tuning: TuningOptions,
    solver: SolverOptions,
    wanted: AnalysisOptions,
    out: OutputOptions,
    model_file: Annotated[
        str | None,
        output_option("FILE", "Save the model, for `predict`.", "--save", "--save-model"),
    ] = None,
    save_intervals: Annotated[
        bool,
        output_option(
            None,
            "Keep what `predict --intervals` needs. For cox, that can disclose the data of "
            "single rows.",
            "--save-intervals/--no-save-intervals",
        ),
    ] = True,
    report: Annotated[
        str | None, output_option("FILE", "Write an HTML report, with held-out performance.")
    ] = None,
    times: Annotated[
        list[str] | None,
        output_option(
            "TIME,...",
            "The times at which the report evaluates risks; by default the quartiles of the "
            "event times.",
        ),
    ] = None,
    time_unit: TimeUnit = None,
    strict: Strict = False,
    proof: Annotated[
        str | None,
        output_option("FILE", "Write a proof of optimality for `verify`. It holds the data."),
    ] = None,
    canonical: Canonical = True,
) -> int:
    """Fit one model. Without --alpha, choose it by cross-validation.

    Examples:
      survopt fit wpbc.csv --event-value R --exclude tsize,pnodes --alpha 0.025
      survopt fit trial.csv --loss cox --strata site --unpenalized arm --report out.html
      survopt fit trial.csv --loss cox --infer --check-hazards
      survopt fit trial.csv --by-period 90,180 --penalty lasso+fused --mixes 0.1,1,10
    """
    from survopt.interfaces.presentation.blocks import blocks_record

    out.check(stated.inputs, model_file, report, proof, wanted.residuals, wanted.hazards_plot)
    tuning.check(stated.penalty)
    wanted.check()
    check_plot(wanted.hazards_plot, "hazards_plot")
    if report is not None:
        require("matplotlib", "plot")
    elif times:
        raise ParameterError("--times has no effect without --report. See also `survopt predict`.")
    at, problem = read_times(times), stated.build(tuning.columns)
    wanted.check_loss(problem.loss)
    if proof is not None:
        from survopt.proof.statement import check_covered

        check_covered(problem)
        if tuning.relax:
            raise ParameterError(
                "A relaxed fit is an average of two fits and minimises no objective, so it has no "
                "proof. Give --relax or --proof, not both."
            )
    solution, tuned = _solve(
        terminal, problem, stated.penalty.lacks_alpha, tuning, solver, canonical
    )
    minimisers = _solution_set(terminal, solution, solver)
    columns = {"coef": solution.coef, "standardized_coef": solution.coef * problem.deviation}
    if tuning.rescale:
        columns["rescaled_coef"] = solution.rescaled_coef
    unit = unit_of_time(problem.data.schema, time_unit)
    if model_file is not None:
        model = survopt.Model(solution.problem, solution, tuning.rescale, time_unit=unit)
        with replacing(model_file):
            model.save(model_file, intervals=save_intervals)
    if proof is not None:
        _write_proof(terminal, proof, solution)
    found = analyse(terminal, wanted, tuning, problem, solution, unit)
    if report is not None:
        from survopt.interfaces.cli.study import gather
        from survopt.interfaces.report import html_report

        fitted = (problem, solution, tuned, found.summary)
        more: dict[str, Any] = {"wanted": wanted, "found": found, "times": at, "unit": unit}
        study = gather(terminal, stated, tuning, solver, *fitted, **more)
        save(report, html_report(replace(study, solution_set=minimisers)))
        found.record["held_out"] = study.evaluation and evaluation_record(study.evaluation)

    names, columns = problem.data.feature_names, columns | found.columns
    record: dict[str, Any] = {k: dict(zip(names, v, strict=True)) for k, v in columns.items()}
    record |= _record(solution) | stated.record(problem) | found.record | {"tuning": None}
    record |= _selection_record(solution, minimisers)
    record |= blocks_record(problem.data, solution.coef)
    tests = found.tests or term_tests(wanted, solution, found.summary, tuning.seed)
    blocks = [stated.heading(problem), _findings(solution, found, tests)]
    if tuned is not None:
        from survopt.interfaces.presentation.tuned import tuning_record, tuning_text

        mixing = tuning.mixing(problem, tuned)
        record["tuning"] = tuning_record(tuned) | (mixing._asdict() if mixing else {})
        blocks.append(tuning_text(tuned, record["alpha"], solution, mixing))
    blocks += _tables(solution, found, tuning.rescale)
    text = "\n\n".join(filter(None, blocks))
    out.show(text, record | {"notes": terminal.notes}, {"column": names} | columns)
    return NOT_CERTIFIED if strict and not solution.status.settled else 0


def _solve(
    terminal: Terminal,
    problem: "Problem",
    tunes: bool,
    tuning: TuningOptions,
    solver: SolverOptions,
    canonical: bool,
) -> "tuple[Solution, Tuned | None]":
    limits: dict[str, Any] = solver.arguments() | {"canonical": canonical}
    if not tunes:
        with terminal.progress("solving", advice.on_solving(problem, solver.backend)):
            return survopt.solve(problem, **limits), None
    from survopt.analysis.shortfall import empty_model

    with terminal.progress("choosing alpha", advice.on_tuning(problem, solver.backend)) as advance:
        solution, tuned = tuning.tune(problem, limits, advance)
    for note in filter(None, [*tuned.notes, empty_model(solution)]):
        terminal.note(note)
    return solution, tuned


def _solution_set(
    terminal: Terminal, solution: "Solution", solver: SolverOptions
) -> "SolutionSet | None":
    """The ranges of the coefficients, or None for a fit that stopped short of a minimiser."""
    from survopt.solving.selection.result import NO_MINIMISER

    if solution.status in NO_MINIMISER:
        return None
    with terminal.progress("looking for other minimisers"):
        found = survopt.solution_set(solution.problem, solution, time_limit=solver.time_limit)
    if found.message and not any(found.message in note for note in terminal.notes):
        terminal.note(found.verdict())
    return found


def _selection_record(solution: "Solution", found: "SolutionSet | None") -> dict[str, Any]:
    record = {"unique": found and found.unique, "canonical": solution.canonical}
    if found is None or found.message:
        return record | dict.fromkeys(["selected", "coef_range", "exchangeable"])
    names, moving = solution.problem.data.feature_names, (found.lower < found.upper).nonzero()[0]
    return record | {
        "selected": dict(zip(names, found.selected.tolist(), strict=True)),
        "coef_range": {names[k]: [found.lower[k], found.upper[k]] for k in moving},
        "exchangeable": [[names[k] for k in each] for each in found.exchangeable],
    }


def _write_proof(terminal: Terminal, path: str, solution: "Solution") -> None:
    from survopt.proof.write import proof_text

    with terminal.progress("proving"):
        save(path, proof_text(solution.problem, solution)[0])
    terminal.note(
        f"{path} holds the patients' data: every row's covariates, time and event. Share it only "
        "where you may share those."
    )


def _findings(solution: "Solution", found: Analyses, tests: "Anova | None") -> str:
    from survopt.interfaces.presentation.effects import EffectTable
    from survopt.interfaces.presentation.findings import on_the_model, on_the_tests

    findings = [on_the_model(EffectTable(solution, found.summary, tests))]
    if found.inference is not None:
        findings.append(on_the_tests(solution, found.inference))
    lines = ("\n  ".join(map(plain, [lead, *phrases])) for lead, phrases in findings)
    return "\n".join(filter(None, lines))


def _tables(solution: "Solution", found: Analyses, rescale: bool) -> list[str]:
    from survopt.interfaces.presentation.frailties import frailty_text

    # A summary lists the coefficients itself.
    blocks = [str(solution)] if found.summary is None else [str(found.summary), solution.caption()]
    if found.summary is not None and solution.problem.data.blocks is not None:
        blocks = [str(found.summary), str(solution)]  # which sets the blocks side by side
    if rescale:
        pairs = zip(solution.problem.data.column_labels, solution.rescaled_coef, strict=True)
        blocks.append(text_table(["covariate", "rescaled"], [pair for pair in pairs if pair[1]]))
    blocks.append(frailty_text(solution))
    further = {
        "Tests of terms": found.tests,
        **{f"The effect of {curve.covariate}": curve for curve in found.curves},
        "After selection": found.inference,
        "Stability of the selection": found.stability,
        "Proportional hazards": found.hazards,
    }
    return blocks + [f"{title}\n\n{part}" for title, part in further.items() if part is not None]


def _record(solution: "Solution") -> dict[str, Any]:
    from survopt.interfaces.presentation.frailties import frailty_record
    from survopt.losses.components import Description

    penalty = solution.problem.penalty
    return {
        "intercept": solution.intercept,
        "scale": solution.scale,
        "ratio_name": Description.of(solution.problem.loss).ratio,
        **{key: getattr(solution, key) for key in _CERTIFICATE},
        "alpha": penalty and penalty.level,
        "n_nonzero": (solution.coef != 0).sum(),
        **frailty_record(solution),
    }
