"""The sections on a fit: its effects, performance, predictions, checks and tuning."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from survopt.analysis.tuning.curves import CrossValidation
from survopt.interfaces.plots.coefficients import plot_ratios, plot_stability
from survopt.interfaces.plots.hazards import least_proportional, plot_hazards
from survopt.interfaces.plots.path import plot_path
from survopt.interfaces.plots.prediction import plot_survival
from survopt.interfaces.plots.tuning import plot_cross_validation
from survopt.interfaces.presentation.tuned import tuning_text
from survopt.interfaces.presentation.wording import counted, figures, has_competing, p_text
from survopt.interfaces.presentation.wording import share as share
from survopt.interfaces.report import performance as held
from survopt.interfaces.report.markup import HEIGHT, facts, figure, folded, table, tag
from survopt.interfaces.report.study import Study
from survopt.losses.components import Description, ModelResiduals, takes

MOST_PLOTTED = 20
MOST_HAZARD_PLOTS = 4


def _height(rows: int) -> float:
    return 1.3 + 0.22 * min(rows, MOST_PLOTTED)


def coefficients(study: Study) -> Iterator[str]:
    fit, effects = study.solution, study.effects
    loss, count = fit.problem.loss, int(np.count_nonzero(fit.coef))
    if count == 0:
        yield tag("p", "Every coefficient is zero: at this alpha the model uses no column.")
    if not len(effects.shown):
        return
    neutral = f"A {effects.ratio} above 1" if effects.ratio else "A positive coefficient"
    columns = effects.columns()
    text = f"{neutral} means {Description.of(loss).meaning}."
    text += " Each effect is for one unit more of its column"
    text += ", or for a level against its reference." if effects.references else "."
    if "Per SD (SD)" in columns:
        text += " The column per SD gives it for one standard deviation more."
    if any(map(effects.is_partial, effects.shown)):
        text += (
            " The columns of a spline, or of an interaction and its parts, must be read together."
        )
    if has_competing(fit.problem.data) and not takes(loss, "competing"):
        text += " Cause-specific effects do not say how the risk of the event changes."
    yield tag("p", text)
    yield table(columns)
    if zeros := len(fit.coef) - len(effects.shown):
        left = f"Not listed: {counted(zeros, 'column')} with a coefficient of exactly zero."
        merged = " A level that is not listed is merged with its reference."
        yield tag("p", left + merged * bool(effects.references))
    if effects.effects is None:
        yield tag("p", "There are no intervals; the notes above say why.")
    else:
        yield tag("p", " ".join(effects.effects.notes))
    if study.inference is not None:
        chosen = [name for name, b in zip(effects.names, fit.coef, strict=True) if b]
        yield tag(
            "p", "These estimates undo the penalty's shrinkage. Predictions use the fit's own."
        )
        own = {"Column": chosen, "Coefficient": [f"{b:.4g}" for b in fit.coef[fit.coef != 0]]}
        yield folded("The coefficients of the fit", [table(own)] * bool(chosen))
    elif study.summary is not None and study.summary.penalised:
        yield tag("p", "So no p-value is given. On the command line, add --infer.")
    yield facts({"Intercept": fit.intercept or None, "Scale": fit.scale})
    yield figure(
        partial(plot_ratios, fit, effects=effects.effects, most=MOST_PLOTTED),
        f"The {effects.measure}s. To compare columns in different units, each that is not binary "
        "is drawn per standard deviation.",
        _height(len(effects.shown)),
    )


def performance(study: Study) -> Iterator[str]:
    held_out, evaluation, data = study.held_out, study.evaluation, study.solution.problem.data
    if held_out is None:
        yield tag("p", "None could be measured; the notes above say why.")
        return
    sizes, alpha = held_out.n_nonzero, "Alpha was tuned afresh without that fold too."
    if study.tuned is None:
        alpha = "If the settings were chosen by looking at these data, the figures are optimistic."
    yield tag(
        "p",
        f"The subjects were split into {len(sizes)} folds, and each fold was scored "
        f"by a model fitted to the others. {alpha} Those fits used "
        f"{' to '.join(dict.fromkeys(map(str, [sizes.min(), sizes.max()])))} columns.",
    )
    evaluation = evaluation or held_out.evaluate(warn=False)
    yield from held.measures(evaluation, study.unit)
    yield from held.plots(
        data,
        evaluation,
        study.unit,
        np.where(held_out.high_risk, "high risk", "low risk"),
        "High risk is a held-out score above the median of the training rows."
        + " The folds share training rows, so the p-value is only approximate."
        * (data.time_upper is None),
        data.replace(strata=held_out.outcome.strata),
    )


def patient(study: Study) -> Iterator[str]:
    model, problem = study.model, study.solution.problem
    if model is None:
        yield tag("p", "There is no prediction; the notes above say why.")
        return
    if has_competing(problem.data) and not takes(problem.loss, "competing"):
        yield tag(
            "p",
            "No curve is drawn. This model counts the other causes as censored, so its curve is "
            "not the chance of staying free of the event. For that, use --loss fine-gray.",
        )
        return
    data = problem.data.weighted_rows()
    order = np.argsort(model.risk(data), kind="stable")
    rows = order[np.round(np.array([0.5, 0.9, 0.1]) * (len(order) - 1)).astype(int)]
    labels = ["median risk score", "90th percentile", "10th percentile"]
    shown = len(rows) if model.coef.any() else 1
    held_still = " Their values are held fixed over time." * (data.entry is not None)
    yield figure(
        partial(
            plot_survival, model, data.take(rows[:shown]), labels=labels[:shown], unit=study.unit
        ),
        "The predicted curve of the subject with the median risk score"
        f"{', beside those at a low and a high score' * (shown > 1)}.{held_still} Only an "
        "unpenalised Cox or parametric fit has a band. For another subject, use survopt predict "
        "--plot.",
    )


def hazards(study: Study) -> Iterator[str]:
    if (check := study.hazards) is None:
        if "schoenfeld" in ModelResiduals.of(study.solution.problem.loss).kinds:
            why = (
                "the notes above say why"
                if study.solution.coef.any()
                else "the model uses no column"
            )
            yield tag("p", f"They are not checked: {why}.")
        return
    yield tag("p", f"The model takes each effect to be constant in time. {check.caption()}")
    names, overall = least_proportional(check), len(check.names) - 1
    order = [overall, *(check.names.index(name) for name in names)]
    yield table(
        {
            "Column": [check.names[k] for k in order],
            "Chi-squared": [figures(check.chisq[k]) for k in order],
            "df": [int(check.df[k]) for k in order],
            "p": [p_text(check.p_value[k]) or "undefined" for k in order],
        },
        11,
    )
    first, *others = (
        figure(
            partial(plot_hazards, check, column=name, unit=study.unit),
            f"The effect of {name} over time. The points are scaled Schoenfeld residuals. If "
            "hazards are proportional, their trend keeps to the dashed line.",
            HEIGHT - 0.5,
        )
        for name in names[:MOST_HAZARD_PLOTS]
    )
    yield first
    yield folded(f"The next {len(others)} of {len(names):,} columns by p", others)


def stability(study: Study) -> Iterator[str]:
    if (selection := study.stability) is not None:
        yield tag("p", selection.caption())
        yield figure(
            partial(plot_stability, selection, most=MOST_PLOTTED),
            "The columns that are selected most often. Those beyond the dashed line are stable.",
            _height(len(selection.frequencies)),
        )


def tuning(study: Study) -> Iterator[str]:
    penalty = study.solution.problem.penalty
    alpha = None if penalty is None else penalty.level
    if alpha is None:
        yield tag("p", "The model has no alpha to tune.")
    elif study.tuned is None:
        yield tag("p", f"Alpha was given as {alpha:g}, not tuned.")
    else:
        yield tag("p", tuning_text(study.tuned, alpha, study.solution))
    if isinstance(study.tuned, CrossValidation):
        yield figure(
            partial(plot_cross_validation, study.tuned),
            "The cross-validation curve, with one standard error. Its best score is optimistic, "
            "since alpha was chosen by it."
            + " The grey lines are the other mixes or blends."
            * (len(study.tuned.curves) > 1),
            HEIGHT + 0.4,
        )
    if study.path is not None:
        yield figure(
            partial(plot_path, study.path, mark=alpha, labels=10),
            "The coefficients as alpha falls. The dashed line is this fit, and the ten largest "
            "there are named.",
        )
