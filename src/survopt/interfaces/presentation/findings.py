"""The main results in sentences. Those on the fitted model and on the tests are kept apart."""

from typing import TYPE_CHECKING

import numpy as np

from survopt.data.model_terms import ModelTerm
from survopt.interfaces.presentation.effects import Contrast, EffectTable, is_curve
from survopt.interfaces.presentation.wording import counted, p_clause
from survopt.penalties import Frailty

if TYPE_CHECKING:
    from survopt.analysis.inference.infer import Inference
    from survopt.solving.solution import Solution

MOST_NAMED = 3
SIGNIFICANT = 0.05

Findings = tuple[str, list[str]]
"""A lead-in, and the phrases that complete it."""


def on_the_model(table: EffectTable) -> Findings:
    """The strongest terms. Only valid intervals are quoted, since a reader takes them for tests."""
    terms = table.terms[:MOST_NAMED]
    penalty = table.problem.penalty
    shrunk = not isinstance(penalty, Frailty | None) and not np.isfinite(table.p_value).any()
    aside = ", as shrunk by the penalty," if shrunk else ""
    lead = f"terms{aside} are" if len(terms) > 1 else f"term{aside} is"
    phrases = [_term_phrase(table, term) for term in terms]
    return f"The model's strongest {lead}" if terms else "", phrases


def _term_phrase(table: EffectTable, term: ModelTerm) -> str:
    """Such as "age (hazard ratio 1.17 per SD of 9.2; 95% interval 1.02 to 1.35; p = 0.021)"."""
    p_value, name = table.term_p_value(term), term.name
    found = [] if table.interacts(term) else table.contrasts_of(term)
    if found:
        largest = max(found, key=lambda contrast: abs(contrast.values[0]))
        details = _details(table, largest, np.isfinite(p_value))
        if is_curve(term):
            name, details[0] = term.variables[0], f"a curve; {details[0]}"
        elif len(term.positions) > 1:
            details[0] = details[0].replace(" against", f" for {largest.label} against", 1)
        else:
            name = largest.label
    else:
        details = ["an interaction" if term.is_interaction else "which has no single ratio"]
    if np.isfinite(p_value):
        details.append(p_clause(p_value) + " for the whole term" * (len(term.positions) > 1))
    return f"{name} ({'; '.join(details)})"


def _details(table: EffectTable, contrast: Contrast, with_interval: bool) -> list[str]:
    estimate, interval = table.texts(contrast.values)
    details = [f"{table.measure} {estimate} {contrast.against}"]
    return details + [f"{table.interval} {interval}"] * bool(with_interval and interval)


def on_the_tests(fit: "Solution", inference: "Inference") -> Findings:
    """Which covariates `infer` finds, whether or not the penalty selected them."""
    table = EffectTable(fit, inference)
    tested = f"Apart from the fit, {counted(len(table.shown), 'covariate')}"
    tested += f" {'was' if len(table.shown) == 1 else 'were'} tested with allowance for selection."
    if inference.withheld:
        return f"{tested} There are no adjusted p-values. {inference.withheld}", []
    clear = np.flatnonzero(table.p_adjusted < SIGNIFICANT)
    how_many = {0: "none has", 1: "1 has"}.get(len(clear), f"{len(clear):,} have")
    lead = f"{tested} After Holm's adjustment, {how_many} p < {SIGNIFICANT}"
    lead += "." if not len(clear) else ":" if len(clear) <= MOST_NAMED else ", among them"
    term_of = {k: term for term in fit.problem.data.model_terms for k in term.positions}
    phrases = []
    for k in clear[np.argsort(table.p_value[clear])][:MOST_NAMED].tolist():
        term, details = term_of[k], [f"adjusted {p_clause(table.p_adjusted[k])}"]
        if not (is_curve(term) or table.interacts(term)):
            details[:0] = _details(table, table.contrast(term, k), with_interval=True)
        details += ["not in the fitted model"] * bool(fit.coef[k] == 0)
        phrases.append(f"{table.names[k]} ({'; '.join(details)})")
    return lead, phrases


def as_sentence(findings: Findings) -> str:
    lead, phrases = findings
    if not phrases:
        return lead
    return f"{lead} {' and '.join(filter(None, [', '.join(phrases[:-1]), phrases[-1]]))}."
