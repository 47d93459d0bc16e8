"""A fitted model, judged on another cohort."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from survopt.analysis.arguments import Seed, fixed_seed, fraction
from survopt.analysis.prediction.cause_specific import CauseSpecific
from survopt.analysis.prediction.model import Model
from survopt.analysis.validation.blocks import scored
from survopt.analysis.validation.evaluation import Evaluation, assess
from survopt.analysis.validation.slope import calibration_slope
from survopt.base import errors
from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.data.ties import TOLERANCE
from survopt.losses import Cox, Gehan, Loss, StratifiedGehan
from survopt.metrics.outcome import Outcome, as_times


def default_times(data: SurvivalData) -> Floats:
    """The distinct quartiles of the event times that some row outlives."""
    rows = data.weighted_rows()
    times, weights = rows.upper[rows.event], rows.weights[rows.event]
    quartiles = np.unique(
        np.quantile(times, [0.25, 0.5, 0.75], method="inverted_cdf", weights=weights)
    )
    inside = quartiles[quartiles < rows.time.max()]
    return np.asarray(inside if len(inside) else quartiles, float)


def past_training(times: Floats, follow_up: float | None) -> str:
    """A sentence on the times that no training row reached, or "" if there are none."""
    if follow_up is None or not len(late := times[times > follow_up * (1 + TOLERANCE)]):
        return ""
    return (
        f"Time {errors.listing(f'{t:g}' for t in late)} is past the training follow-up, which "
        f"ends at {follow_up:g}: predictions there only extrapolate the model's curve."
    )


def warned(result: Evaluation) -> Evaluation:
    for note in result.notes:
        errors.warn(note)
    return result


def _refitted_loss(model: Model, data: SurvivalData) -> Loss:
    """The model's loss, or where its file does not hold it, one that models the same thing."""
    if (loss := model.rebuilt_loss()) is not None:
        return loss
    if model.models == "hazard":
        return Cox()
    return Gehan() if data.strata is None else StratifiedGehan()


def evaluate(
    model: Model | CauseSpecific,
    data: SurvivalData,
    times: ArrayLike | None = None,
    seed: Seed = None,
    *,
    cause: Hashable = None,
    level: float = 0.95,
    warn: bool = True,
) -> Evaluation:
    """Measure a model's discrimination and calibration on rows that it has not seen.

    Args:
        model: A `Model`. Among competing causes, a `FineGray` one, or a `CauseSpecific` that joins
            the model of the data's event, which comes first, with those of the other causes.
            A model by group, period or cause is taken too, but not one by transition.
        data: The new rows, as `read_cohort(path, model.schema)` gives them. Their covariates are
            matched by name. Their weights, strata, entry times, subjects, clusters and competing
            causes are respected, and cuts in a subject's follow-up change nothing.
        times: The times of the AUC, the Brier score and the risks; by default the quartiles of
            these rows' event times.
        seed: For the standard error of the calibration slope, where `standard_errors` needs one.
        cause: For a model from `by_cause`, the cause to judge. In `data`, `event` must mark it and
            `competing` the others; or the data may come from `by_cause` too.
        level: The confidence level; by default 0.95.
        warn: Whether to warn of the result's `notes`; by default True.

    Returns:
        The concordance and the calibration slope; and at each time the AUC, the Brier score, and
        the observed and expected risk. Each has a standard error and an interval.

    References:
        Royston and Altman (2013), External validation of a Cox prognostic model: principles and
        methods, BMC Medical Research Methodology 13, 33.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> data = so.datasets.simulate(200, 10, seed=0).data
        >>> train, test = data.split(np.arange(100), np.arange(100, 200))
        >>> problem = so.Problem(train, so.losses.Cox(), so.penalties.L1(0.05))
        >>> result = so.evaluate(so.Model(problem, so.solve(problem)), test)
        >>> round(result.concordance, 2), round(result.calibration_slope, 1)
        (0.89, 1.0)
    """
    if not isinstance(model, Model | CauseSpecific):
        raise errors.ParameterError(
            f"model must be like Model(problem, fit) or Model.load(path), not a "
            f"{type(model).__name__}."
        )
    if not isinstance(data, SurvivalData):
        raise errors.ParameterError(
            f"data must be SurvivalData, not a {type(data).__name__}. To read a file or a data "
            "frame as the model's own data were read, use read_cohort(table, model.schema)."
        )
    level, seed = fraction(level, "level"), fixed_seed(seed)
    data, risk, pieces = scored(model, data, cause)
    data.require_events()
    grid = default_times(data) if times is None else as_times(times)
    first = model if isinstance(model, Model) else model.models[0]
    rows, scores = pieces or (data, risk)
    slope, note = calibration_slope(rows, scores, _refitted_loss(first, rows), level, seed)
    notes, chance = [note], None
    try:
        chance = model.incidence(data, grid, cause=cause, warn=False)
    except errors.UnsupportedError as refusal:
        notes.append(f"The Brier score and the expected risk are NaN: {refusal}")
    notes.append(past_training(grid, model.follow_up))
    among_causes = first.competing is not None or isinstance(model, CauseSpecific)
    among_causes |= len(first.states or ()) > 2
    if among_causes and data.competing is None:
        notes.append(
            "The model was fitted among competing causes, and these rows mark none. If they have "
            "any, the observed risk is too high: mark them as competing."
        )
    ranked, notes = pieces and (Outcome.of(rows), scores), [*filter(None, notes)]
    result = assess(Outcome.of(data), risk, grid, chance, slope, level, notes, ranked)
    return warned(result) if warn else result
