"""The small, fixed data sets of the checkers."""

from typing import Any

import numpy as np

from survopt.data import SurvivalData
from survopt.losses import Loss
from survopt.losses.components import takes


def sample(*traits: str, n_rows: int = 24, n_features: int = 4) -> SurvivalData:
    """The same rows each time, with any of "ties", "weights", "offset", "strata", "entry",
    "competing" and "intervals"."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_features))
    time = np.exp(1 + X[:, :2] @ np.array([0.6, -0.4])[:n_features] + rng.normal(0, 0.5, n_rows))
    time = np.ceil(time) if "ties" in traits else time
    rows = np.arange(n_rows)
    extras: dict[str, Any] = {
        "weights": 1 + rows % 3,
        "offset": rng.normal(0, 0.4, n_rows),
        "strata": rows % 2,
        "entry": time * rng.choice([0, 0.3, 0.8], n_rows),
        "competing": rows % 10 == 2,
    }
    X = X * rng.uniform(0.5, 2, n_features) + 1
    event, chosen = rows % 5 != 2, {k: extras[k] for k in extras.keys() & traits}
    if "intervals" not in traits:
        return SurvivalData(X, time, event, **chosen)
    lower = time * np.array([1, 0.7, 0.5, 1, 0, 0.9])[rows % 6] ** event
    return SurvivalData.from_intervals(X, lower, np.where(event, time, np.inf), **chosen)


def awkward_sample(loss: Loss, n_features: int = 4) -> SurvivalData:
    """Rows with every trait that the loss takes."""
    traits = ["ties", "weights", "offset"] + ["strata"] * loss.takes_strata
    traits += ["entry"] * loss.takes_entry + ["competing"] * takes(loss, "competing")
    return sample(*traits, n_features=n_features)
