"""The sections on effects: those in the fitted model, and apart from them the tests of all."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from survopt.analysis.inference.anova import Anova
from survopt.interfaces.plots.coefficients import draw_ratios
from survopt.interfaces.plots.effect_curve import plot_effect
from survopt.interfaces.presentation.effects import EffectTable, is_curve
from survopt.interfaces.presentation.wording import counted, figures, has_competing, p_text
from survopt.interfaces.report.markup import (
    HEIGHT,
    MOST_PLOTTED,
    facts,
    figure,
    height_for,
    table,
    tag,
)
from survopt.interfaces.report.study import Study
from survopt.losses.components import Description, takes


def in_the_model(study: Study) -> Iterator[str]:
    fit, effects = study.solution, study.effects
    if not fit.coef.any():
        yield tag("p", "Every coefficient is zero: at this alpha the model uses no covariate.")
        return
    if effects.tests is not None and any(len(term.positions) > 1 for term in effects.terms):
        yield from _tests_of_terms(effects, effects.tests)
    yield tag("p", _how_to_read(effects))
    yield table(effects.columns())
    if zeros := len(fit.coef) - len(effects.shown):
        left = f"Not listed: {counted(zeros, 'coefficient')} of exactly zero."
        merged = any(t.levels and len(effects.members(t)) < len(t.positions) for t in effects.terms)
        yield tag("p", left + " A level that is not listed is merged with its reference." * merged)
    if study.summary is not None:
        yield tag("p", " ".join(study.summary.notes))
        if study.summary.penalised and study.inference is None:
            yield tag("p", "For p-values that allow for the selection, add --infer.")
    elif study.inference is None:
        yield tag("p", "There are no intervals; the notes above say why.")
    elif fit.problem.penalty is not None:
        yield tag("p", "These estimates are shrunk by the penalty. The predictions use them.")
    yield facts({"Intercept": fit.intercept or None, "Scale": fit.scale})
    yield _forest(effects, f"The {effects.measure}s")
    for curve in study.curves:
        held = "".join(f", with {name} at {value}" for name, value in curve.given.items())
        band = " The intervals are pointwise." * bool(np.isfinite(curve.se).all())
        yield figure(
            partial(plot_effect, curve),
            f"The effect of {curve.covariate}. It is set against a value of {curve.reference:g}"
            f"{held}.{band}",
            HEIGHT - 0.5,
        )


def _tests_of_terms(effects: EffectTable, tests: Anova) -> Iterator[str]:
    order = [tests.terms.index(term.name) for term in effects.terms]
    yield tag(
        "p",
        "Each term is tested as a whole, with all the others in the model. A spline or a factor "
        "is one term, with a degree of freedom (df) for each of its coefficients.",
    )
    columns = {
        "Term": [tests.terms[k] for k in order],
        "df": [str(tests.df[k]) for k in order],
        "Wald chi-squared": [figures(tests.wald[k]) for k in order],
        "p": [p_text(tests.p_value[k]) for k in order],
    }
    if np.isfinite(tests.likelihood_ratio).all():
        columns["Likelihood ratio chi-squared"] = [
            figures(tests.likelihood_ratio[k]) for k in order
        ]
    yield table(columns)


def _how_to_read(effects: EffectTable) -> str:
    problem, terms = effects.problem, effects.terms
    neutral = f"A {effects.ratio} above 1" if effects.ratio else "A positive coefficient"
    level = ", or for a level against its reference" * any(term.levels for term in terms)
    sentences = [
        f"{neutral} means {Description.of(problem.loss).meaning}.",
        f"Each effect is for one unit more of its covariate{level}.",
    ]
    if "Per SD (SD)" in effects.columns():
        sentences.append("The column per SD gives it for one standard deviation more.")
    if any(map(is_curve, terms)):
        sentences.append(
            "A spline or polynomial has no single ratio, so its row compares two values of the "
            "covariate, as a rule its quartiles. Its p-value is that of the whole curve, which is "
            "drawn below."
        )
    if any(map(effects.interacts, terms)):
        sentences.append("An interaction and the terms that it is made of must be read together.")
    if has_competing(problem.data) and not takes(problem.loss, "competing"):
        sentences.append("Cause-specific effects do not say how the risk of the event changes.")
    return " ".join(sentences)


def _forest(effects: EffectTable, title: str) -> str:
    return figure(
        partial(draw_ratios, effects, most=MOST_PLOTTED),
        f"{title}. The strongest term is at the top. So that covariates in different units can be "
        "compared, one that is numeric and linear is drawn per standard deviation.",
        height_for(effects.n_contrasts),
    )


def tests_of_all(study: Study) -> Iterator[str]:
    if (inference := study.inference) is None:
        return
    effects = EffectTable(study.solution, inference)
    yield tag(
        "p",
        "These estimates are not the fitted model's, and no prediction uses them. Each covariate "
        "is estimated with the shrinkage of the penalty undone, whether or not the penalty "
        "selected it. So a covariate can rank high here and yet be absent from the model.",
    )
    columns = effects.columns()
    used = {effects.names[k] for k in np.flatnonzero(study.solution.coef)}
    label_of = {name: name.rpartition(" (")[0] or name for name in columns["Covariate"]}
    columns["In the model"] = [
        "yes" if used & {name, label_of[name]} else "" for name in columns["Covariate"]
    ]
    yield table(columns, 15)
    yield tag("p", " ".join(inference.notes))
    yield _forest(effects, f"The {effects.measure}s of the tests")
