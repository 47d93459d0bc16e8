"""The proximal map of a penalty form, which tells the coefficients that want to move."""

import numpy as np
from scipy.optimize import brentq

from survopt.base.arrays import Floats, floats
from survopt.forms import PenaltyForm
from survopt.forms.atoms.conjugate import excess_score

HALVINGS = 40


def shrunk(form: PenaltyForm, point: Floats, step: float) -> tuple[Floats, float]:
    """The minimiser of `norm(b - point)^2 / (2 step) + penalty(b)`, and the budget's price."""

    def separable(price: float, damping: Floats | float = 0.0) -> Floats:
        size = np.maximum(np.abs(point) - step * (form.l1 + price * form.coupling), 0)
        return form.clip(np.sign(point) * size / (1 + step * form.ridge + damping))

    if groups := form.groups:
        # A group's norm acts as one more ridge, whose strength is its weight over that norm.
        low, high = np.full((2, len(groups.weights)), [[-80.0], [80.0]])
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            norms = groups.norms(separable(0, groups.by_column(np.exp(middle))))
            weak = np.exp(middle) * norms < step * groups.weights
            low, high = np.where(weak, middle, low), np.where(weak, high, middle)
        held = groups.norms(excess_score(form, point / step)) <= groups.weights
        held &= groups.norms(form.least) == 0
        return separable(0, groups.by_column(np.exp(high))) * (
            groups.by_column(floats(held)) == 0
        ), 0
    budget = form.budget
    if not budget or budget.weights @ np.abs(separable(0)) <= budget.radius:
        return separable(0), 0.0
    priced = budget.weights > 0
    dear = 2 * float((np.abs(point[priced]) / budget.weights[priced]).max()) / step

    def excess(price: float) -> float:
        return float(budget.weights @ np.abs(separable(price))) - budget.radius

    price = dear if excess(dear) >= 0 else brentq(excess, 0, dear, xtol=1e-300, disp=False)
    return separable(price), price
