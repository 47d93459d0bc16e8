"""The proximal map of a penalty form as a function, which is how earlier releases give it."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import PenaltyForm


def shrunk(form: PenaltyForm, point: Floats, step: float) -> tuple[Floats, float]:
    """The minimiser of `norm(b - point)^2 / (2 step) + core(b)`, and the price of a budget."""
    coef, slope, *_ = form.core_prox(point, np.zeros(len(point)), step)
    moving = (coef != 0) & (form.lower < coef) & (coef < form.upper) & (form.coupling > 0)
    if "budget" not in form.parts or not moving.any():
        return coef, 0.0
    prices = np.abs(slope - form.separable.slope(coef))[moving] / form.coupling[moving]
    return coef, float(prices.max())
