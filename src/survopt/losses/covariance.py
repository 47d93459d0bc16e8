"""The covariance of an unpenalised likelihood's estimate, for the errors of its curves."""

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.data import SurvivalData
from survopt.losses.influence.timeline import totals

SINGULAR = 1e-12  # an eigenvalue of the scaled information that is within rounding of zero
UNSOLVED = 1e-2  # a Newton decrement above this means that the fit is not the maximum


def covariance(data: SurvivalData, information: Floats, scores: Floats) -> Floats | None:
    """The inverse information; with clusters or sampling weights, as in R, the sandwich of the
    rows' scores. None if the information is singular, or the scores do not sum to about 0."""
    lengths = np.sqrt(np.abs(np.diag(information)))
    if not (np.isfinite(information).all() and lengths.all()):
        return None
    values, axes = np.linalg.eigh(information / np.outer(lengths, lengths))
    if values.min(initial=1) < SINGULAR:
        return None
    root = axes / np.sqrt(values) / lengths[:, None]
    if np.linalg.norm(data.shares @ scores @ root) > UNSOLVED:
        return None
    if not (data.has_given_clusters or data.has_sampling_weights):
        return floats(root @ root.T / data.total_weight)
    scores = scores * data.shares[:, None]
    moves = totals(data.cluster_codes, scores, data.n_clusters) @ root @ root.T
    return floats(moves.T @ moves)
