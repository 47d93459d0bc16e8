"""The further fits that a report needs."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

import survopt
from survopt.analysis.inference.effect_curve import EffectCurve
from survopt.analysis.inference.standard_errors import Summary
from survopt.base.errors import SurvoptError
from survopt.interfaces.cli import advice
from survopt.interfaces.cli.analyses import Analyses, check_hazards, effect, summarize, term_tests
from survopt.interfaces.cli.options.analysis import AnalysisOptions
from survopt.interfaces.cli.options.output import checksums
from survopt.interfaces.cli.options.problem import ProblemOptions
from survopt.interfaces.cli.options.solver import SolverOptions
from survopt.interfaces.cli.options.tuning import TuningOptions
from survopt.interfaces.cli.terminal import Advance, Terminal
from survopt.interfaces.presentation.effects import is_curve, terms_by_spread
from survopt.interfaces.presentation.tuned import Tuned
from survopt.interfaces.report import Study
from survopt.losses.components import ModelResiduals
from survopt.problem import Problem
from survopt.solving.paths.path import Path
from survopt.solving.solution import Solution

PATH_LENGTH = 30
MOST_CURVES = 8

Part = TypeVar("Part")


def gather(
    terminal: Terminal,
    stated: ProblemOptions,
    tuning: TuningOptions,
    solver: SolverOptions,
    problem: Problem,
    solution: Solution,
    tuned: Tuned | None,
    summary: Summary | None,
    *,
    wanted: AnalysisOptions | None = None,
    found: Analyses | None = None,
    times: list[float] | None = None,
    unit: str | None = None,
) -> Study:
    """A part that these data do not allow is left out, and a note says why."""
    limits, wanted, found = solver.arguments(), wanted or AnalysisOptions(), found or Analyses()

    def attempt(what: str, compute: Callable[[Advance], Part], if_slow: str = "") -> Part | None:
        try:
            with terminal.progress(what, if_slow) as advance:
                return compute(advance)
        except SurvoptError as error:
            terminal.note(f"The report has no {what}. {error}")
            return None

    penalised_and_tested = found.inference is not None and problem.penalty is not None
    if summary is None and solution.coef.any() and not penalised_and_tested:
        summary = attempt("intervals", lambda _: summarize(wanted, solution, tuning.seed))
    tests = found.tests or term_tests(wanted, solution, summary, tuning.seed)
    hazards = found.hazards if wanted.anova else None  # the report tests whole terms
    if (
        hazards is None
        and "schoenfeld" in ModelResiduals.of(problem.loss).kinds
        and solution.coef.any()
    ):
        hazards = attempt(
            "check of proportional hazards",
            lambda _: check_hazards(wanted, solution, terms=True),
        )
    held_out = attempt(
        "held-out performance",
        partial(tuning.held_out, problem, tuned is not None, limits, times=times or "auto"),
        advice.ON_REPORTING,
    )
    sums = checksums(stated.inputs)
    return Study(
        source=stated.data.file,
        checksum=sums.pop(stated.data.file, None),
        outcome=(str(stated.data.time), str(stated.data.event)),
        solution=solution,
        tuned=tuned,
        path=tuned.path if tuned else attempt("path", lambda _: _path_around(solution, limits)),
        summary=summary,
        held_out=held_out,
        evaluation=None if held_out is None else held_out.evaluate(wanted.level),
        inference=found.inference,
        stability=found.stability,
        hazards=hazards,
        model=attempt(
            "prediction", lambda _: survopt.Model(solution.problem, solution, tuning.rescale)
        ),
        tests=tests,
        curves=attempt("curves", lambda _: _curves(solution, wanted, tuning.seed)) or (),
        unit=unit,
        fold_column=next(iter(tuning.columns), None),
        mixing=tuning.mixing(problem, tuned),
        penalty_name=stated.penalty.name,
        other_files=sums,
        seed=tuning.seed,
        command=terminal.command,
        notes=tuple(terminal.notes),
    )


def _curves(solution: Solution, wanted: AnalysisOptions, seed: int) -> tuple[EffectCurve, ...]:
    """The effect of each covariate that has a spline or a polynomial in the model."""
    terms = filter(is_curve, terms_by_spread(solution.problem.data, solution.coef))
    covariates = list(dict.fromkeys(term.variables[0] for term in terms))[:MOST_CURVES]
    return tuple(effect(wanted, solution, name, seed) for name in covariates)


def _path_around(solution: Solution, limits: dict[str, Any]) -> Path | None:
    """From the empty model to a little past the fit."""
    penalty = solution.problem.penalty
    if penalty is None or not penalty.level:
        return None
    low, high = sorted([survopt.alpha_grid(solution.problem, 2)[0], penalty.level])
    alphas = np.geomspace(high, low / 2, PATH_LENGTH)
    return survopt.path(solution.problem, alphas, **limits)
