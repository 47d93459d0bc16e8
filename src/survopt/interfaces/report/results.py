"""The sections on a fit: its performance, predictions, checks and tuning."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from survopt.analysis.tuning.curves import CrossValidation
from survopt.analysis.validation.blocks import in_pieces
from survopt.data.blocks import BlockData
from survopt.interfaces.plots.coefficients import plot_stability
from survopt.interfaces.plots.hazards import least_proportional, plot_hazards
from survopt.interfaces.plots.path import plot_path
from survopt.interfaces.plots.prediction import plot_survival
from survopt.interfaces.plots.tuning import plot_cross_validation
from survopt.interfaces.presentation.frailties import (
    MOST_PRINTED,
    frailty_columns,
    frailty_sentence,
)
from survopt.interfaces.presentation.tuned import tuning_text
from survopt.interfaces.presentation.wording import figures, has_competing, p_text
from survopt.interfaces.presentation.wording import share as share
from survopt.interfaces.report import blocks
from survopt.interfaces.report import performance as held
from survopt.interfaces.report.markup import (
    HEIGHT,
    MOST_PLOTTED,
    figure,
    folded,
    height_for,
    table,
    tag,
)
from survopt.interfaces.report.study import Study
from survopt.losses.components import ModelResiduals, takes

MOST_HAZARD_PLOTS = 4


def performance(study: Study) -> Iterator[str]:
    held_out, evaluation, data = study.held_out, study.evaluation, study.solution.problem.data
    if held_out is None:
        yield tag("p", "None could be measured; the notes above say why.")
        return
    sizes, alpha = held_out.n_nonzero, "Alpha was tuned afresh without that fold too."
    by_column = f", one for each value of {study.fold_column}" if study.fold_column else ""
    if study.tuned is None:
        alpha = "If the settings were chosen by looking at these data, the figures are optimistic."
    yield tag(
        "p",
        f"The subjects were split into {len(sizes)} folds{by_column}, and each fold was scored "
        f"by a model fitted to the others. {alpha} Those fits used "
        f"{' to '.join(dict.fromkeys(map(str, [sizes.min(), sizes.max()])))} coefficients.",
    )
    evaluation = evaluation or held_out.evaluate(warn=False)
    yield from held.measures(evaluation, study.unit)
    if isinstance(data, BlockData) and data.has_own_baselines:
        kind = data.layout.kind
        yield tag(
            "p",
            f"The concordance compares subjects at risk within the same {kind}, by their scores "
            f"for that {kind}. The calibration slope is common to all the {kind}s.",
        )
    if in_pieces(data):
        return
    yield from held.plots(
        data,
        evaluation,
        study.unit,
        np.where(held_out.high_risk, "high risk", "low risk"),
        "High risk is a held-out score above the median of the training rows"
        + (" in its group." if isinstance(data, BlockData) and data.has_own_baselines else ".")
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
    if isinstance(data, BlockData):
        yield from blocks.patient(model, data, study.unit)
        return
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
                else "the model uses no covariate"
            )
            yield tag("p", f"They are not checked: {why}.")
        return
    data = study.solution.problem.data
    by_period = isinstance(data, BlockData) and data.layout.kind == "period"
    when = "within its period, or throughout if it is shared" if by_period else "in time"
    yield tag("p", f"The model takes each effect to be constant {when}. {check.caption()}")
    names, overall = least_proportional(check), len(check.names) - 1
    order = [overall, *(check.names.index(name) for name in names)]
    yield table(
        {
            "Term" if check.by_term else "Covariate": [check.names[k] for k in order],
            "Chi-squared": [figures(check.chisq[k]) for k in order],
            "df": [int(check.df[k]) for k in order],
            "p": [p_text(check.p_value[k]) or "undefined" for k in order],
        },
        11,
    )
    first, *others = (
        figure(
            partial(plot_hazards, check, column=name, unit=study.unit),
            f"The effect of {name} over time. The curve is the trend of the scaled Schoenfeld "
            "residuals, with a 95% band; the points are those that fit on its scale. If hazards "
            "are proportional, it keeps to the dashed line.",
            HEIGHT - 0.5,
        )
        for name in names[:MOST_HAZARD_PLOTS]
    )
    yield first
    yield folded(f"The next {len(others)} of {len(names):,} by p-value", others)


def frailties(study: Study) -> Iterator[str]:
    if not (sentence := frailty_sentence(fit := study.solution)):
        return
    yield tag(
        "p",
        f"{sentence} A frailty is added to the linear predictor of every subject in its cluster, "
        "and is shrunk towards 0, the more so in a cluster with few events. A new cluster is "
        "predicted at 0, as were the held-out subjects.",
    )
    if fit.frailty_variance:
        columns = frailty_columns(fit)
        columns["frailty"] = [f"{value:.5f}" for value in columns["frailty"]]
        columns["hazard ratio"] = list(map(figures, columns["hazard ratio"]))
        yield table(
            {heading.capitalize(): cells for heading, cells in columns.items()}, MOST_PRINTED
        )


def stability(study: Study) -> Iterator[str]:
    if (selection := study.stability) is not None:
        yield tag("p", selection.caption())
        yield figure(
            partial(plot_stability, selection, most=MOST_PLOTTED),
            "The covariates that are selected most often. Those beyond the dashed line are stable.",
            height_for(len(selection.frequencies)),
        )


def tuning(study: Study) -> Iterator[str]:
    penalty = study.solution.problem.penalty
    alpha = None if penalty is None else penalty.level
    if alpha is None:
        yield tag("p", "The model has no alpha to tune.")
    elif study.tuned is None:
        yield tag("p", f"Alpha was given as {alpha:g}, not tuned.")
    else:
        yield tag("p", tuning_text(study.tuned, alpha, study.solution, study.mixing))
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
