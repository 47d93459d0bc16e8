"""The frailties that a model keeps, and what they add to the predictor of new rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survopt.base.arrays import Floats
from survopt.data import Schema, SurvivalData
from survopt.data.checks import as_labels, column_names
from survopt.data.strata import level_name
from survopt.data.tables import NewRows
from survopt.penalties.frailty import variance_of
from survopt.problem import Problem
from survopt.solving.frailties import frailties_at


def frailty_attributes(problem: Problem, coef: Floats) -> dict[str, Any]:
    """The `clusters`, `frailties` and `frailty_variance` of a model. The variance must be known."""
    if (frailties := frailties_at(problem, coef)) is None:
        return dict.fromkeys(("clusters", "frailties", "frailty_variance"))
    assert problem.data.cluster is not None
    return {
        "clusters": tuple(np.unique(problem.data.cluster).tolist()),
        "frailties": frailties,
        "frailty_variance": variance_of(problem.penalty),
    }


def cluster_labels(
    X: Any, given: ArrayLike | None, schema: Schema, n_rows: int
) -> NDArray[Any] | None:
    """Those that are given, for each row or for all; or else any that the rows hold."""
    if given is not None:
        return as_labels(
            np.full(n_rows, given) if np.ndim(given) == 0 else given, "cluster", n_rows
        )
    if isinstance(X, SurvivalData | NewRows):
        return X.cluster
    name = schema.outcome and (schema.outcome.cluster or schema.outcome.subject)
    for column, heading in enumerate((name and column_names(X)) or ()):
        if name and heading.strip().casefold() == name.casefold():
            return np.array([level_name(label) for label in X[X.columns[column]].to_list()])
    return None


def frailty_of_rows(labels: NDArray[Any], known: tuple[object, ...], frailties: Floats) -> Floats:
    """Each row's frailty, which is 0 in a new cluster. The labels 1, 1.0 and "1" are the same."""
    by_name = dict(zip(map(level_name, known), frailties.tolist(), strict=True))
    by_name = {name.removesuffix(".0"): u for name, u in by_name.items()} | by_name
    found, codes = np.unique(labels, return_inverse=True)
    names = map(level_name, found.tolist())
    each = [by_name.get(name, by_name.get(name.removesuffix(".0"), 0.0)) for name in names]
    return np.array(each, float)[codes]
