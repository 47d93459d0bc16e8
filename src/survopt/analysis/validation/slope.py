"""The calibration slope: a loss refitted to a model's linear predictor alone."""

import numpy as np

from survopt.analysis.arguments import Seed
from survopt.analysis.fitted import risk_sign
from survopt.analysis.inference.standard_errors import standard_errors
from survopt.analysis.periods import unsplit
from survopt.analysis.validation.evaluation import UNKNOWN
from survopt.base.arrays import Floats
from survopt.base.errors import SurvoptError
from survopt.base.status import Status
from survopt.data import SurvivalData
from survopt.losses import Loss
from survopt.losses.components import takes
from survopt.metrics.interval import Interval, wald
from survopt.metrics.outcome import Outcome
from survopt.problem import Problem
from survopt.solving.solve import solve

TOL = 1e-10  # a gap this small gives five digits of the slope
USABLE_GAP = 1e-6  # and this one three, which is still far inside its interval


def calibration_slope(
    data: SurvivalData, risk: Floats, loss: Loss, level: float, seed: Seed
) -> tuple[Interval, str]:
    """The slope with its interval, and why it is NaN if it is."""
    prefix = "The calibration slope is NaN:"
    if not np.ptp(risk[data.weights > 0]):
        return UNKNOWN, f"{prefix} every row has the same prediction."
    try:
        rows = data.replace(
            X=risk_sign(loss) * risk[:, None],
            feature_names=["the linear predictor"],
            offset=None,
            competing=data.competing if takes(loss, "competing") else None,
        )
        if data.subject is not None:
            joined, kept = unsplit(Outcome.of(data), risk)
            subject = None if joined.subjects is None else data.subject[kept]
            rows = rows.take(kept).replace(entry=joined.entry, subject=subject)
        fit = solve(Problem(rows, loss), tol=TOL, warn=False)
        nearly = fit.status == Status.INACCURATE and fit.gap <= USABLE_GAP
        if not (fit.status.settled or fit.status == Status.CYCLE or nearly):
            return UNKNOWN, f"{prefix} its fit ended as {fit.status}."
        robust = None if data.has_given_clusters or data.has_sampling_weights else False
        error = float(standard_errors(fit.problem, fit, seed=seed, robust=robust)[0])
    except SurvoptError as refusal:
        return UNKNOWN, f"{prefix} {refusal}"
    return wald(float(fit.coef[0]), error, level, (-np.inf, np.inf)), ""
