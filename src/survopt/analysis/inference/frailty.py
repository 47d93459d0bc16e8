"""The covariance of the coefficients of a fit with a frailty.

With `H` the Hessian of minus the log likelihood, `Z` the indicators of the clusters and `theta` the
variance, the information that is left for the coefficients is the Schur complement

    S = X'HX - X'HZ (Z'HZ + I / theta)^-1 Z'HX.

Its inverse is the covariance that R's `coxph` reports. It treats `theta` as known.

References:
    Therneau, Grambsch and Pankratz (2003), Penalized survival models and frailty, Journal of
    Computational and Graphical Statistics 12(1).
"""

import numpy as np

from survopt.analysis.inference.local import Local
from survopt.base.arrays import Floats, Matrix, floats
from survopt.base.errors import UnsupportedError
from survopt.losses.components import Description
from survopt.penalties.frailty import variance_of
from survopt.problem import Problem
from survopt.solving.frailties import frailty_lowering


def check_model_based(problem: Problem, robust: bool | None, model_based: bool) -> None:
    """Refuse the cases in which the information of a frailty model is not the variance."""
    if not model_based:
        reason = f"{Description.of(problem.loss).label} needs a sandwich"
    elif robust:
        reason = "robust ones were asked for"
    elif problem.data.has_sampling_weights and robust is None:
        reason = "sampling weights need a sandwich (robust=False reads them as counts)"
    else:
        return
    raise UnsupportedError(
        f"A fit with a frailty has only model-based standard errors, and {reason}. Leave the "
        "frailty out: the clusters then give robust standard errors."
    )


def profile_information(problem: Problem, local: Local, directions: Matrix) -> Floats:
    """`S` over the total weight, along some directions of the active coefficients."""
    lowering = frailty_lowering(problem)
    assert lowering is not None
    clusters, variance, here = lowering.clusters, lowering.variance, local.task.loss.at(local.eta)
    columns = floats(local.task.design.block(local.active) @ directions)
    information = floats(here.gram(columns))
    if variance == 0 or not columns.shape[1]:
        return information
    assert here.times is not None
    mixed = np.array([clusters.summed(here.times(floats(column))) for column in columns.T])
    absorbed = np.array([clusters.solve(here, variance, row) for row in mixed])
    return floats(information - clusters.total * mixed @ absorbed.T)


def frailty_note(problem: Problem) -> str:
    """Says which variance was used, and what it overlooks."""
    return (
        f"Model-based standard errors, with a frailty for each of {problem.data.n_clusters:,} "
        f"clusters. They treat its variance, {variance_of(problem.penalty):.4g}, as known. Each "
        "effect compares rows within one cluster."
    )
