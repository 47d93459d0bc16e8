"""The covariance of an unpenalised likelihood's estimate, for the errors of its curves."""

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.data import SurvivalData
from survopt.losses.influence.timeline import totals


def covariance(data: SurvivalData, information: Floats, scores: Floats) -> Floats | None:
    """The inverse information; with subjects or sampling weights, as in R, the sandwich of the
    rows' scores. None if the information is singular, or the scores do not sum to about 0."""
    lengths = np.sqrt(np.abs(np.diag(information)))
    if not (np.isfinite(information).all() and lengths.all()):
        return None
    values, axes = np.linalg.eigh(information / np.outer(lengths, lengths))
    if values.min(initial=1) < 1e-12:
        return None
    root = axes / np.sqrt(values) / lengths[:, None]
    if np.linalg.norm(data.shares @ scores @ root) > 1e-2:
        return None
    if data.subject is None and not data.has_sampling_weights:
        return floats(root @ root.T / data.weights.sum())
    scores = scores * data.shares[:, None]
    moves = totals(data.subject_codes, scores, data.n_subjects) @ root @ root.T
    return floats(moves.T @ moves)
