"""The page: a headline, the data, the model, the results, and how to reproduce them."""

import os
import platform
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files

import numpy as np

import survopt
from survopt.interfaces.report import results
from survopt.interfaces.report.markup import bullets, document, facts, section, tag
from survopt.interfaces.report.study import Study

LONGEST_PENALTY = 300  # characters; one with a weight for each of many columns is cut short

_LIBRARIES = ("numpy", "scipy", "numba", "matplotlib")
_SOLVERS = {"highs": "highspy", "ortools": "ortools", "osqp": "osqp", "cvxpy": "cvxpy"}


def html_report(study: Study) -> str:
    """The whole page. It loads nothing from elsewhere and holds no script."""
    fit = study.solution
    name = "standard input" if study.source == "-" else os.path.basename(study.source)
    title = f"{type(fit.problem.loss).__name__} model of {name}"
    others = [note for note in study.notes if note not in fit.problem.data.notes]
    parts = [
        tag("h1", title),
        _headline(study),
        "" if fit.status.settled else tag("aside", f"This fit is not certified. {fit.message}"),
        section("Warnings", [bullets(others)]),
        section("Data", _data(study)),
        section("Model", _model(study)),
        section("Tuning", results.tuning(study)),
        section("Coefficients", results.coefficients(study)),
        section("Out-of-sample performance", results.performance(study)),
        section("Certificate", _certificate(study)),
        section("Reproducing this page", _reproduction(study)),
    ]
    return document(title, (files(__package__) / "style.css").read_text("utf-8"), parts)


def _headline(study: Study) -> str:
    fit, data = study.solution, study.solution.problem.data
    held_out = study.held_out
    return facts(
        {
            "Events / rows": f"{data.n_events:,} / {data.n_rows:,}",
            "Columns selected": f"{np.count_nonzero(fit.coef):,} of {data.n_features:,}",
            "Held-out concordance": held_out and results.share(held_out.concordance),
            "Status": fit.status.replace("_", " "),
        },
        "headline",
    )


def _data(study: Study) -> list[str]:
    data = study.solution.problem.data
    strata = " and ".join(part.name for part in data.schema.strata) if data.schema else ""
    weighted = bool((data.weights != 1).any())
    described = {
        "File": study.source,
        "Outcome columns": " and ".join(study.outcome),
        "Rows used": f"{data.n_rows:,}",
        "Events": f"{data.n_events:,} ({1 - data.n_events / data.n_rows:.0%} of rows are censored)",
        "Times": f"{data.time.min():g} to {data.time.max():g}",
        "Columns": f"{data.n_features:,}",
        "Strata": f"{data.stratum_codes.max() + 1:,}, by {strata}" if strata else None,
        "Case weights": f"summing to {data.weights.sum():g}" if weighted else None,
        "Offset": data.schema and data.schema.offset,
        "Delayed entry": None if data.entry is None else "yes",
    }
    return [facts(described), bullets(data.notes) or tag("p", "No row was dropped.")]


def _model(study: Study) -> list[str]:
    problem = study.solution.problem
    penalty = str(problem.penalty or "none")
    if len(penalty) > LONGEST_PENALTY:
        penalty = f"{penalty[:LONGEST_PENALTY]}… (the command below has it in full)"
    scale = "standardised coefficients" if problem.standardize else "coefficients as they are"
    meaning = "a higher hazard" if problem.loss.models == "hazard" else "longer survival"
    described = {
        "Loss": repr(problem.loss),
        "Penalty": penalty,
        "Applied to": problem.penalty and f"the {scale}",
        "Sign": f"a positive coefficient means {meaning}",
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
    }
    text = (
        "No coefficients give an objective below the lower bound, which is verified apart from "
        "the solver. That shows how well the problem was solved, not how well the model predicts."
    )
    if fit.problem.iterated:
        text += " This fit ends a loop of convex problems, and the figures are for the last one."
    return [facts(described), tag("p", text)]


def _reproduction(study: Study) -> list[str]:
    versions = [f"survopt {survopt.__version__}", f"Python {platform.python_version()}"]
    solver = _SOLVERS.get(study.solution.backend.partition(":")[0])
    for library in filter(None, [*_LIBRARIES, solver]):
        try:
            versions.append(f"{library} {version(library)}")
        except PackageNotFoundError:
            versions.append(f"{library} (version unknown)")
    described = {
        "Seed": study.seed,
        "SHA-256 of the file": study.checksum,
        "Versions": ", ".join(versions),
    }
    return [tag("pre", study.command), facts(described)]
