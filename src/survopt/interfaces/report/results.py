"""The sections with plots: the tuning, the coefficients, and out-of-sample performance."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from survopt.analysis.tuning.curves import CrossValidation
from survopt.interfaces.plots.coefficients import largest_first, plot_coefficients
from survopt.interfaces.plots.path import plot_path
from survopt.interfaces.plots.performance import auc_times, plot_auc, plot_risk_groups
from survopt.interfaces.plots.tuning import plot_cross_validation
from survopt.interfaces.report.markup import facts, figure, table, tag
from survopt.interfaces.report.study import Study
from survopt.interfaces.tuned import tuning_text

MOST_PLOTTED = 20


def share(value: float) -> str:
    return f"{value:.3f}" if np.isfinite(value) else "undefined"


def tuning(study: Study) -> Iterator[str]:
    penalty = study.solution.problem.penalty
    alpha = None if penalty is None else penalty.level
    if alpha is None:
        yield tag("p", "The model has no alpha to tune.")
    elif study.tuned is None:
        yield tag("p", f"Alpha was given as {alpha:g}, not tuned.")
    else:
        yield tag("p", tuning_text(study.tuned, alpha))
    if isinstance(study.tuned, CrossValidation):
        yield figure(
            partial(plot_cross_validation, study.tuned),
            "The cross-validation curve, with one standard error. Its best score is optimistic, "
            "since alpha was chosen by it.",
        )
    if study.path is not None:
        yield figure(
            partial(plot_path, study.path, mark=alpha),
            "The coefficients as alpha falls. The dashed line is this fit.",
        )


def coefficients(study: Study) -> Iterator[str]:
    fit, summary = study.solution, study.summary
    count = int(np.count_nonzero(fit.coef))
    if summary is not None and np.isnan(summary.standard_errors).all():
        summary = None
    if fit.intercept:
        yield facts({"Intercept": fit.intercept})
    if count == 0:
        yield tag("p", "Every coefficient is zero: at this alpha the model uses no column.")
        return
    order = largest_first(fit)
    numbers = {"Coefficient": fit.coef, "Standardised": fit.coef * fit.problem.deviation}
    if summary is not None:
        numbers["Standard error"] = summary.standard_errors
    columns: dict[str, Any] = {"Column": [fit.problem.data.feature_names[k] for k in order]}
    columns |= {name: [f"{v:.4g}" for v in values[order]] for name, values in numbers.items()}
    if summary is not None:
        ends = zip(summary.lower[order], summary.upper[order], strict=True)
        columns["95% interval"] = [f"{low:.3g} to {high:.3g}" for low, high in ends]
    if fit.problem.loss.models == "hazard":
        with np.errstate(over="ignore"):
            columns["Hazard ratio"] = [f"{ratio:.4g}" for ratio in np.exp(fit.coef[order])]
    yield table(columns)
    if zeros := len(fit.coef) - count:
        yield tag("p", f"Coefficients of exactly zero, which are not listed: {zeros:,}.")
    caption = "The standardised coefficients."
    yield figure(
        partial(plot_coefficients, fit, summary=summary, most=MOST_PLOTTED),
        caption if summary is None else f"{caption} {summary.caption()}",
        height=1.2 + 0.22 * min(count, MOST_PLOTTED),
    )


def performance(study: Study) -> Iterator[str]:
    held_out, data = study.held_out, study.solution.problem.data
    if held_out is None:
        yield tag("p", "None could be measured; the warnings above say why.")
        return
    alpha = "Alpha was tuned afresh without that fold too."
    if study.tuned is None:
        alpha = "If the settings were chosen by looking at these data, the figures are optimistic."
    folds = len(held_out.n_nonzero)
    yield tag(
        "p",
        f"The rows were split into {folds} folds, and each fold was scored by a model fitted to "
        f"the others. {alpha}",
    )
    yield facts(
        {
            "Concordance": f"{share(held_out.concordance)} (Harrell's; 0.5 is chance)",
            "Columns selected": f"{', '.join(map(str, held_out.n_nonzero))} in the {folds} fits",
        }
    )
    if not np.any(held_out.n_nonzero):
        yield tag("p", "None of these fits used a column, so there are no risk groups to draw.")
        return
    groups = np.where(held_out.high_risk, "high risk", "low risk")
    yield figure(
        partial(plot_risk_groups, data, held_out.risk, groups=groups),
        "Kaplan-Meier curves of the held-out rows. High risk is above the median score of the "
        "training rows. The folds share training rows, so the p-value is only approximate.",
    )
    if data.entry is None and len(auc_times(data)):
        yield figure(
            partial(plot_auc, data, held_out.risk),
            "The AUC of the held-out scores over time, by inverse censoring weights.",
        )
