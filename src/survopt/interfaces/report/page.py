"""The pages: what was found, the cohort, the results, and how to reproduce them."""

import os
import platform
from collections.abc import Iterable, Mapping
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files

import numpy as np

import survopt
from survopt.analysis.tuning.curves import CrossValidation
from survopt.analysis.validation.evaluation import Evaluation
from survopt.data import SurvivalData
from survopt.interfaces.presentation.blocks import as_given, by_blocks
from survopt.interfaces.presentation.effects import terms_by_spread
from survopt.interfaces.presentation.findings import as_sentence, on_the_model, on_the_tests
from survopt.interfaces.presentation.frailties import frailty_sentence
from survopt.interfaces.presentation.settings import loss_in_words, penalty_in_words
from survopt.interfaces.presentation.wording import counted, p_clause, share, size
from survopt.interfaces.report import blocks, effects, performance, results, selection
from survopt.interfaces.report.cohort import cohort
from survopt.interfaces.report.equation import equation
from survopt.interfaces.report.markup import bullets, document, facts, section, tag
from survopt.interfaces.report.study import CohortStudy, Study
from survopt.losses.components import Description

_LIBRARIES = ("numpy", "scipy", "numba", "matplotlib")
_SOLVERS = {"highs": "highspy", "ortools": "ortools", "osqp": "osqp", "cvxpy": "cvxpy"}


def html_report(study: Study) -> str:
    """The whole page. It loads nothing from elsewhere and holds no script."""
    fit = study.solution
    data = fit.problem.data
    said = [*data.notes, *(study.evaluation.notes if study.evaluation else ())]
    terms = study.effects.terms
    return _page(
        f"{Description.of(fit.problem.loss).label} model of {_file_name(study.source)}",
        tag("p", _findings(study)),
        "" if fit.status.settled else tag("aside", f"This fit is not certified. {fit.message}"),
        selection.caution(study),
        _headline(data, len(terms), "Held-out concordance", study.evaluation),
        section("Notes", [bullets([note for note in study.notes if note not in said])]),
        section("Cohort", cohort(data, study.source, terms, study.unit)),
        section(blocks.title(data), blocks.effects_by_block(study)),
        section("Effects in the model", effects.in_the_model(study)),
        section("Frailties", results.frailties(study)),
        section("Is the selection unique?", selection.other_minimisers(study)),
        section("Tests of all covariates", effects.tests_of_all(study)),
        section("Out-of-sample performance", results.performance(study)),
        section("One subject's prediction", results.patient(study)),
        section("The model's equation", _equation(study)),
        section("Proportional hazards", results.hazards(study)),
        section("Stability of the selection", results.stability(study)),
        section("Model and tuning", [*_model(study), *results.tuning(study)]),
        section("Certificate", _certificate(study)),
        _reproduction(
            study.command,
            study.seed,
            {"the file": study.checksum, **study.other_files},
            _SOLVERS.get(fit.backend.partition(":")[0]),
        ),
    )


def evaluation_report(cohort_study: CohortStudy) -> str:
    """The page on a saved model in another cohort."""
    model, data, evaluation, unit = cohort_study[:4]
    source, given, data = cohort_study.source, data, as_given(data)
    used = terms_by_spread(
        data, np.abs(model.coef_matrix).max(axis=0) if model.layout else model.coef
    )
    notes = [note for note in cohort_study.notes if note not in (*data.notes, *evaluation.notes)]
    grouping = "The groups are thirds of the risk scores in this cohort."
    return _page(
        f"Validation of {_file_name(cohort_study.model_file)} on {_file_name(source)}",
        tag(
            "p",
            f"A saved {model.loss} model with {counted(len(used), 'term')} was applied, "
            f"unchanged, to {size(data)}. In them {performance.verdict(evaluation, unit)}",
        ),
        _headline(data, len(used), "Concordance", evaluation),
        section("Notes", [bullets(notes)]),
        section("Cohort", cohort(data, source, used, unit)),
        section(
            "Performance",
            [
                *performance.measures(evaluation, unit),
                *(
                    performance.plots(data, evaluation, unit, 3, grouping)
                    if model.layout is None or model.layout.kind == "cause"
                    else performance.plots_of_risks(data, evaluation, unit)
                ),
            ],
        ),
        section("The model's equation", equation(model, given, evaluation.times.tolist(), unit)),
        _reproduction(cohort_study.command, cohort_study.seed, cohort_study.checksums, None),
    )


def _page(title: str, *parts: str) -> str:
    style = (files(__package__) / "style.css").read_text("utf-8")
    return document(title, style, [tag("h1", title), *parts])


def _file_name(source: str) -> str:
    return "standard input" if source == "-" else os.path.basename(source)


def _findings(study: Study) -> str:
    """What was found, and how well it predicts."""
    fit, name = study.solution, study.penalty_name
    penalty = f" with the {name} penalty" if name not in ("", "none") else ""
    label = Description.of(fit.problem.loss).label
    text = f"The {label} model{penalty} was fitted to {size(fit.problem.data)}."
    if own := by_blocks(fit.problem.data):
        text += f" It has {own}, and each such effect counts as a term."
    used, total = len(study.effects.terms), len(fit.problem.data.model_terms)
    if used < total:
        text += f" It uses {f'{used:,}' if used else 'none'} of {counted(total, 'term')}."
    found = [on_the_model(study.effects)]
    found += [] if study.inference is None else [on_the_tests(fit, study.inference)]
    text = " ".join(filter(None, [text, *map(as_sentence, found), frailty_sentence(fit)]))
    if study.evaluation is None:
        return f"{text} Its performance on other subjects could not be measured."
    text += (
        f" In subjects held out from the fit, {performance.verdict(study.evaluation, study.unit)}"
    )
    if study.hazards is not None and study.hazards.p_value[-1] < 0.05:
        text += (
            f" Hazards do not look proportional ({p_clause(study.hazards.p_value[-1])}), so the "
            "ratios are averages over time."
        )
    return text


def _headline(data: SurvivalData, used: int, label: str, evaluation: Evaluation | None) -> str:
    data = data.weighted_rows()
    tiles = {
        "Events / subjects": f"{data.n_events:,} / {data.n_subjects:,}",
        "Terms in the model": f"{used:,} of {len(data.model_terms):,}",
    }
    if evaluation is not None:
        value, _, lower, upper = map(float, evaluation.intervals["concordance"])
        tiles[label] = share(value)
        tiles[f"Its {100 * evaluation.level:g}% interval"] = f"{lower:.2f} to {upper:.2f}".replace(
            "nan to nan", "undefined"
        )
    return facts(tiles, "headline")


def _equation(study: Study) -> Iterable[str]:
    if study.model is None:
        return ()
    times = [] if study.evaluation is None else study.evaluation.times.tolist()
    return equation(study.model, study.solution.problem.data.weighted_rows(), times, study.unit)


def _model(study: Study) -> list[str]:
    problem = study.solution.problem
    scale = "standardised coefficients" if problem.standardize else "coefficients as they are"
    described = {
        "Loss": loss_in_words(problem.loss),
        "Penalty": penalty_in_words(problem.penalty),
        "Applied to": problem.penalty and f"the {scale}",
        "Sign": f"a positive coefficient means {Description.of(problem.loss).meaning}",
    }
    return [facts(described)]


def _certificate(study: Study) -> list[str]:
    fit = study.solution
    described = {
        "Status": str(fit.status),
        "Objective": f"{fit.objective:.10g}",
        "Lower bound": f"{fit.lower_bound:.10g}",
        "Relative duality gap": f"{fit.gap:.1e}",
        "Backend": fit.backend,
        "Minimiser": selection.in_a_word(study),
    }
    text = (
        "No coefficients give an objective below the lower bound, which is verified apart from "
        "the solver. That shows how well the problem was solved, not how well the model predicts."
    )
    if fit.problem.iterated:
        text += " This fit ends a loop of convex problems, and the figures are for the last one."
    if isinstance(study.tuned, CrossValidation) and study.tuned.gamma is not None:
        text += (
            " A relaxed fit is a weighted average of a penalised fit and its refit, so it has no "
            "certificate of its own. The status and the gap are the worse of those two fits'."
        )
    return [facts(described), tag("p", text)]


def _reproduction(
    command: str, seed: int, checksums: Mapping[str, str | None], solver: str | None
) -> str:
    versions = [f"survopt {survopt.__version__}", f"Python {platform.python_version()}"]
    for library in filter(None, [*_LIBRARIES, solver]):
        try:
            versions.append(f"{library} {version(library)}")
        except PackageNotFoundError:
            versions.append(f"{library} (version unknown)")
    described = {
        "Seed": seed,
        **{f"SHA-256 of {name}": checksum for name, checksum in checksums.items()},
        "Versions": ", ".join(versions),
    }
    return section("Reproducing this page", [tag("pre", command), facts(described)])
