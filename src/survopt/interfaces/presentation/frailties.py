"""The frailties of a fit, in words and as a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from survopt.analysis.prediction.frailties import frailty_of_rows
from survopt.base.text import text_table
from survopt.data.strata import level_name
from survopt.interfaces.presentation.wording import counted, figures
from survopt.solving.solution import Solution

MOST_PRINTED = 20  # clusters; of more, those at the two ends are printed


def frailty_sentence(fit: Solution) -> str:
    """The variance, and the median hazard ratio between two clusters that it implies."""
    variance, clusters = fit.frailty_variance, counted(fit.problem.data.n_clusters, "cluster")
    if variance is None:
        return ""
    if variance == 0:
        return f"The variance of the frailty is 0, so all {clusters} have the same hazard."
    # The difference of two frailties is normal with twice the variance; this is its median size.
    ratio = np.exp(np.sqrt(2 * variance) * ndtri(0.75))
    return (
        f"The frailties of the {clusters} have a variance of {figures(variance)}. Between two "
        f"clusters picked at random, the median hazard ratio is {figures(ratio)}."
    )


def frailty_columns(fit: Solution) -> dict[str, list[Any]]:
    """A row for each cluster, from the highest hazard down."""
    data, frailties = fit.problem.data, fit.frailties
    assert frailties is not None
    assert data.cluster is not None
    columns = {
        "cluster": np.array([level_name(label) for label in np.unique(data.cluster).tolist()]),
        "rows": np.bincount(data.cluster_codes, data.portions).round().astype(int),
        "events": np.bincount(data.cluster_codes, data.event).astype(int),
        "frailty": frailties,
        "hazard ratio": np.exp(frailties),
    }
    order = np.argsort(-frailties, kind="stable")
    return {heading: values[order].tolist() for heading, values in columns.items()}


def frailty_text(fit: Solution) -> str:
    """The sentence and the table; empty for a fit without a frailty."""
    if not fit.frailty_variance:
        return frailty_sentence(fit)
    columns, sentence = frailty_columns(fit), frailty_sentence(fit)
    rows = list(zip(*columns.values(), strict=True))
    if len(rows) > MOST_PRINTED:
        half = MOST_PRINTED // 2
        rows = rows[:half] + rows[-half:]
        sentence += f"\nThe table has the {half} highest and the {half} lowest; --json has all."
    return f"{sentence}\n\n{text_table(list(columns), rows)}"


def frailty_record(fit: Solution) -> dict[str, Any]:
    """For JSON: the variance, and the frailties by sorted label."""
    if fit.frailties is None or (cluster := fit.problem.data.cluster) is None:
        return {}
    labels = map(level_name, np.unique(cluster).tolist())
    frailties = dict(zip(labels, fit.frailties.tolist(), strict=True))
    return {"frailty_variance": fit.frailty_variance, "frailties": frailties}


def prediction_note(known: tuple[object, ...], labels: NDArray[Any] | None) -> str:
    """Which new rows are predicted with the frailty of their cluster."""
    if labels is None:
        return "The table has no column of clusters, so every row is predicted at a frailty of 0."
    seen = int(frailty_of_rows(labels, known, np.ones(len(known))).sum())
    others = "" if seen == len(labels) else " The others are predicted at a frailty of 0."
    return (
        f"{seen:,} of {counted(len(labels), 'row')} are in clusters of the fit, and are predicted "
        f"with their frailties.{others}"
    )
