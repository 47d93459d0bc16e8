"""The Brier score of survival curves, weighted for censoring (Graf and others, 1999)."""

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Floats
from survopt.base.errors import DataError, ParameterError, listing, warn
from survopt.metrics.outcome import Outcome, Train, as_times, ratio, training_curve


def as_probabilities(survival: ArrayLike, n_rows: int, n_times: int) -> Floats:
    try:
        table = np.asarray(survival, float)
    except (TypeError, ValueError):
        raise DataError("survival must hold numbers, as Model.survival gives them.") from None
    table = table[:, None] if table.ndim == 1 else table
    if table.shape != (n_rows, n_times):
        raise DataError(
            f"survival has shape {np.shape(survival)}, but there are {n_rows} rows and {n_times} "
            "times. Give model.survival(X, times)."
        )
    if not ((table >= 0) & (table <= 1)).all():
        raise DataError(
            "survival must hold probabilities from 0 to 1, with no NaN. Give "
            "model.survival(X, times), not a risk score."
        )
    return table


def brier_score(
    time: ArrayLike,
    event: ArrayLike,
    survival: ArrayLike,
    times: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    train: Train = None,
    competing: ArrayLike | None = None,
    left_limit: bool = False,
    timefix: bool = True,
) -> Floats:
    """The mean squared error of predicted survival at each of `times`. Lower is better.

    At the time `t`, a row with an event at `T <= t` adds `S(t)^2 / G(T)`, and a row followed
    beyond `t` adds `(1 - S(t))^2 / G(t)`. `S` is the row's predicted survival, and `G` is the
    Kaplan-Meier curve of censoring. The sum is divided by the total weight.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        survival: The predicted chance of outliving each of `times`, with shape (rows, times).
            With `competing`, one minus the predicted incidence of the event.
        times: One or more times.
        weights: Case weights; by default all 1.
        train: The rows from which the censoring curve is estimated: `SurvivalData`,
            `(time, event)` or `(time, event, weights)`. By default, the given rows.
        competing: True for the rows that ended by another cause, and so never have the event. By
            default none did.
        left_limit: Whether to weight by `1 / G(t-)`, as riskRegression and `evaluate` do. By
            default the weight is `1 / G(t)`, as in scikit-survival.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        One score for each time; NaN, with a warning, outside the follow-up.

    References:
        Graf, Schmoor, Sauerbrei and Schumacher (1999). Assessment and comparison of prognostic
        classification schemes for survival data. Statistics in Medicine 18, 2529-2545.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> survival = [[0.2, 0.1], [0.5, 0.3], [0.8, 0.6], [0.6, 0.4], [0.9, 0.8], [0.7, 0.6]]
        >>> metrics.brier_score(time, event, survival, [3, 4]).round(3)
        array([0.194, 0.152])
    """
    outcome = Outcome.checked(
        time, event, weights, competing=competing, timefix=timefix, survival=survival
    )
    grid = np.array([outcome.tied(at) for at in as_times(times, signed=True)])
    table = as_probabilities(survival, len(outcome.time), len(grid))
    curve = training_curve(train, timefix) or outcome.censoring
    shares = outcome.weights / outcome.weights.sum()
    inverse = outcome.censoring_weights(curve, left_limit)
    scores = np.full(len(grid), np.nan)
    for k in np.flatnonzero((grid >= 0) & (grid < outcome.time[shares > 0].max())):
        late, chance = outcome.time > grid[k], table[:, k]
        surviving = ratio((1 - chance) ** 2, curve.censoring_at(grid[k]))
        scores[k] = shares @ np.where(late, surviving, inverse * (~outcome.event - chance) ** 2)
    if len(beyond := grid[np.isnan(scores)]):
        warn(
            f"The Brier score is NaN at time {listing(f'{t:g}' for t in beyond)}: no row is "
            "followed through it. Choose times within the follow-up, that of train too."
        )
    return scores


def integrated_brier_score(
    time: ArrayLike,
    event: ArrayLike,
    survival: ArrayLike,
    times: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    train: Train = None,
    competing: ArrayLike | None = None,
    left_limit: bool = False,
    timefix: bool = True,
) -> float:
    """The mean of `brier_score` from the first of `times` to the last, by the trapezoid rule.

    Args:
        time: The time of the event or of censoring.
        event: Booleans or 0/1.
        survival: The predicted chance of outliving each of `times`, with shape (rows, times).
            With `competing`, one minus the predicted incidence of the event.
        times: Two or more distinct times.
        weights: Case weights; by default all 1.
        train: The rows from which the censoring curve is estimated: `SurvivalData`,
            `(time, event)` or `(time, event, weights)`. By default, the given rows.
        competing: True for the rows that ended by another cause, and so never have the event. By
            default none did.
        left_limit: Whether to weight by `1 / G(t-)`, as riskRegression and `evaluate` do. By
            default the weight is `1 / G(t)`, as in scikit-survival.
        timefix: Whether to tie the times that differ only by rounding; by default True.

    Returns:
        The integral over the length of the span; NaN, with a warning, outside the follow-up.

    References:
        Graf, Schmoor, Sauerbrei and Schumacher (1999). Assessment and comparison of prognostic
        classification schemes for survival data. Statistics in Medicine 18, 2529-2545.

    Examples:
        >>> from survopt import metrics
        >>> time, event = [1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1]
        >>> survival = [[0.2, 0.1], [0.5, 0.3], [0.8, 0.6], [0.6, 0.4], [0.9, 0.8], [0.7, 0.6]]
        >>> round(metrics.integrated_brier_score(time, event, survival, [3, 4]), 3)
        0.173
    """
    grid = as_times(times, signed=True)
    if len(np.unique(grid)) < 2:
        raise ParameterError("An integral needs two or more distinct times. Use brier_score.")
    order = np.argsort(grid)
    scores = brier_score(
        time,
        event,
        survival,
        grid,
        weights=weights,
        train=train,
        competing=competing,
        left_limit=left_limit,
        timefix=timefix,
    )
    return float(np.trapezoid(scores[order], grid[order]) / np.ptp(grid))
