"""The analyses that `fit` runs on request, and their part of its output."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import survopt
from survopt.base.errors import UnsupportedError
from survopt.base.files import csv_text
from survopt.interfaces.cli.interrupt import on_threads
from survopt.interfaces.cli.options.analysis import AnalysisOptions
from survopt.interfaces.cli.options.output import save, save_plot
from survopt.interfaces.cli.options.parsing import ColumnNames, items, numbers
from survopt.interfaces.cli.options.tuning import TuningOptions
from survopt.interfaces.cli.terminal import Terminal

if TYPE_CHECKING:
    from survopt import (
        Anova,
        EffectCurve,
        HazardsCheck,
        Inference,
        Problem,
        Solution,
        StabilitySelection,
        Summary,
    )
    from survopt.analysis.inference.residuals import ResidualKind

MOST_PANELS = 12


@dataclass
class Analyses:
    """Each is None unless it was asked for.

    Attributes:
        columns: What they give for each column of X, by heading.
        record: The rest of what they give for JSON.
    """

    summary: "Summary | None" = None
    inference: "Inference | None" = None
    stability: "StabilitySelection | None" = None
    hazards: "HazardsCheck | None" = None
    tests: "Anova | None" = None
    curves: "tuple[EffectCurve, ...]" = ()
    columns: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)


def analyse(
    terminal: Terminal,
    wanted: AnalysisOptions,
    tuning: TuningOptions,
    problem: "Problem",
    solution: "Solution",
    unit: str | None,
) -> Analyses:
    """`problem` is as it was stated: its adaptive pilot, if any, has not seen the rows."""
    found = Analyses()
    if wanted.check_hazards or wanted.hazards_plot is not None:
        found.hazards = check = check_hazards(wanted, solution, wanted.anova)
        found.record["hazards"] = {
            k: getattr(check, k) for k in ("names", "chisq", "df", "p_value")
        }
        if wanted.hazards_plot is not None:
            _plot_hazards(terminal, wanted.hazards_plot, check, unit)
    if wanted.residuals is not None:
        save(wanted.residuals, csv_text(_residuals(solution, wanted.residual_kind)))
    if wanted.standard_errors or wanted.robust is not None:
        with terminal.progress("standard errors"):
            found.summary = summary = summarize(wanted, solution, tuning.seed)
        found.columns |= {k: getattr(summary, k) for k in ("standard_errors", "lower", "upper")}
        found.columns |= {"p_value": summary.p_value} | _ratios(summary)
        found.record |= {"robust": summary.robust, "level": summary.level}
    if wanted.anova:
        with terminal.progress("tests of terms"):
            found.tests = anova(wanted, solution, tuning.seed)
        found.record["anova"] = asdict(found.tests)
    if wanted.effect:
        asked = [each for text in wanted.effect for each in _in_each_block(solution, text)]
        found.curves = tuple(effect(wanted, solution, each, tuning.seed) for each in asked)
        parts = ("covariate", "at", "reference", "estimate", "se", "lower", "upper", "given")
        found.record["effects"] = [{k: getattr(curve, k) for k in parts} for curve in found.curves]
    if wanted.infer:
        found.inference = inference = _infer(terminal, wanted, tuning, problem)
        keys = ("estimate", "se", "lower", "upper", "p_value", "p_adjusted")
        found.columns |= {k: getattr(inference, k) for k in keys} | _ratios(inference)
        found.record["inference"] = {
            k: getattr(inference, k) for k in ("method", "alpha", "notes", "withheld")
        }
        found.record["level"] = inference.level
        if found.summary is not None:
            terminal.note("In JSON and CSV, the intervals and p-values are those of --infer.")
    if wanted.stability:
        allowed = 1 if wanted.false_selections is None else wanted.false_selections
        with terminal.progress("stability selection") as advance, on_threads():
            found.stability = stable = survopt.stability_selection(
                problem, allowed, tuning.seed, tuning.n_jobs, progress=advance
            )
        found.columns |= {"frequency": stable.frequencies, "stable": stable.selected}
        found.record["stability"] = {"threshold": stable.threshold, "bound": stable.bound}
    return found


def check_hazards(wanted: AnalysisOptions, solution: "Solution", terms: bool) -> "HazardsCheck":
    check = survopt.check_hazards(solution.problem, solution, robust=wanted.robust, terms=terms)
    flags = {
        "by_period": "--by-period",
        "make strata of": "give --strata for",
        "a loss such as Gehan or LogNormal": "--loss gehan or log-normal",
    }
    notes = check.notes
    for words, flag in flags.items():
        notes = tuple(note.replace(words, flag) for note in notes)
    return replace(check, notes=notes)


def anova(wanted: AnalysisOptions, solution: "Solution", seed: int) -> "Anova":
    return survopt.anova(solution.problem, solution, seed, robust=wanted.robust)


def term_tests(
    wanted: AnalysisOptions, solution: "Solution", summary: "Summary | None", seed: int
) -> "Anova | None":
    """The tests that rank splines and factors, where a summary shows that tests are valid."""
    several = any(len(term.positions) > 1 for term in solution.problem.data.model_terms)
    return anova(wanted, solution, seed) if several and summary and summary.testable else None


def _in_each_block(solution: "Solution", asked: str) -> list[str]:
    """An `--effect` once for each block in which its covariate has an effect of its own."""
    name, equals, listed = asked.partition("=")
    terms = solution.problem.data.model_terms
    known = dict.fromkeys(variable for term in terms for variable in term.variables)
    own = [variable for variable in known if variable.startswith(f"{name} @ ")]
    return [variable + equals + listed for variable in own] or [asked]


def effect(wanted: AnalysisOptions, solution: "Solution", asked: str, seed: int) -> "EffectCurve":
    """`asked` is a covariate, perhaps with its reference and other values: `nodes=0,1,4`."""
    known = {name for term in solution.problem.data.model_terms for name in term.variables}
    covariate, _, listed = (asked, "", "") if asked in known else asked.partition("=")
    at: list[Any] | None = items([listed]) or None
    if at and solution.problem.data.covariate(covariate).dtype.kind == "f":
        at = numbers(at, "effect")
    reference = at[0] if at else None
    settings: dict[str, Any] = {"level": wanted.level, "robust": wanted.robust, "seed": seed}
    return survopt.effect(solution.problem, solution, covariate, at, reference, **settings)


def summarize(wanted: AnalysisOptions, solution: "Solution", seed: int) -> "Summary":
    settings: dict[str, Any] = {"level": wanted.level, "robust": wanted.robust}
    return survopt.summarize(solution.problem, solution, seed, **settings)


def _ratios(effects: "Summary | Inference") -> dict[str, Any]:
    headings = ("ratio", "ratio_lower", "ratio_upper")
    return dict(zip(headings, effects.ratios, strict=True)) if effects.ratio else {}


def _infer(
    terminal: Terminal, wanted: AnalysisOptions, tuning: TuningOptions, problem: "Problem"
) -> "Inference":
    from survopt.losses.components import Description

    columns = ColumnNames(problem.data).find(wanted.infer_columns or (), "infer_columns")
    advice = "Each covariate needs a fit of its own. Give --infer-columns, or --n-jobs -1."
    with terminal.progress("inference", advice) as advance, on_threads():
        infer: Callable[[str], Inference] = partial(
            survopt.infer,
            problem,
            level=wanted.level,
            columns=list(dict.fromkeys(columns)) or None,
            seed=tuning.seed,
            n_jobs=tuning.n_jobs,
            progress=advance,
        )
        try:
            return infer(wanted.method() or "debiased")
        except UnsupportedError as error:
            if wanted.method() or "split" not in str(error):
                raise
        label = Description.of(problem.loss).label
        terminal.note(f"{label} has no debiased estimate, so --infer splits the rows.")
        return infer("split")


def _plot_hazards(terminal: Terminal, path: str, check: "HazardsCheck", unit: str | None) -> None:
    from survopt.interfaces.plots.hazards import least_proportional, plot_hazards

    names = least_proportional(check)
    if len(names) > MOST_PANELS:
        terminal.note(
            f"The plot has the {MOST_PANELS} of {len(names):,} covariates with the smallest "
            "p-values."
        )
    save_plot(
        path, *(partial(plot_hazards, check, column=c, unit=unit) for c in names[:MOST_PANELS])
    )


def _residuals(solution: "Solution", kind: str | None) -> dict[str, Any]:
    """A table that leads back to the file's rows."""
    import numpy as np

    from survopt.data.blocks import BlockData
    from survopt.losses.components import ModelResiduals

    problem = solution.problem
    kind = kind.lower() if kind else next(iter(ModelResiduals.of(problem.loss).kinds), None)
    values, data = survopt.residuals(problem, solution, cast("ResidualKind", kind)), problem.data
    if kind == "schoenfeld":  # one for each event, by stratum and time
        events = np.flatnonzero(data.event & (data.weights > 0))
        data = data.take(events[np.lexsort((data.time[events], data.stratum_codes[events]))])
    table: dict[str, Any] = {data.origin.unit: data.origin.numbers} if data.origin else {}
    table |= {} if data.subject is None else {"subject": data.subject}
    if isinstance(data, BlockData):
        table[data.layout.kind] = np.array([*data.layout.titles, ""])[data.X.row_blocks]
    table |= {"time": data.time, "event": data.event.astype(int)}
    if data.time_upper is not None and values.ndim == 2:  # the residual is an interval too
        ends = {f"{kind}_lower": values[:, 0], f"{kind}_upper": values[:, 1]}
        return table | {"time_upper": data.time_upper} | ends
    if values.ndim == 1:
        return table | {str(kind): values}
    return table | {
        f"{kind}:{name}": v for name, v in zip(data.feature_names, values.T, strict=True)
    }
