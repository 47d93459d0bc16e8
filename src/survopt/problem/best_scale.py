"""The scale that goes with coefficients, for a loss whose penalty acts on their ratio to it."""

from collections.abc import Callable

import numpy as np

from survopt.base.arrays import Floats
from survopt.forms import LossForm
from survopt.forms.losses.extended import best_steps, free_columns

# A penalty makes `tau` smaller and a constraint can make it larger, so it is sought between these
# multiples of the loss's own best, first on a grid of so many points.
LEAST, MOST, GRID_POINTS = 1e-6, 1e2, 400
HEADROOM = 1.5  # the search runs a little past the loss's own best, which is then no end point
BISECTIONS = 70  # enough to find the edge of a constraint to the last bit
TOLERANCE = 1e-12  # relative to the best `tau`


def penalised_free(
    form: LossForm, eta: Floats, free: Floats, penalty: Callable[[float], float]
) -> Floats:
    """The extra parameters and intercept that minimise `form(tau eta + ...) + penalty(tau)`.

    Args:
        eta: The predictor where `tau`, which is 1 plus the first of them, is 1.
        free: Those that minimise the loss alone.
    """
    from scipy.optimize import minimize_scalar

    columns, best = free_columns(len(eta), form.n_extra, form.intercept), 1 + free[0]
    trials = np.append(best, best * np.geomspace(LEAST, MOST, GRID_POINTS))
    inside = next((tau for tau in trials if penalty(tau) < np.inf), None)
    if inside is None or (inside == best and penalty(best / 2) == penalty(best)):
        return free

    def at(tau: float) -> tuple[float, Floats]:
        start = np.append(tau - 1, free[1:])
        start[form.n_extra :] *= tau / best
        start[1:] += best_steps(form, tau * eta + columns @ start, columns[:, 1:])
        return form.value(tau * eta + columns @ start) + penalty(tau), start

    def edge(outer: float) -> float:
        inner = float(inside)
        if penalty(outer) < np.inf:
            return outer
        for _ in range(BISECTIONS):
            middle = float(np.sqrt(inner * outer))
            inner, outer = (middle, outer) if penalty(middle) < np.inf else (inner, middle)
        return inner

    ends = edge(LEAST * min(inside, best)), edge(HEADROOM * max(inside, best))
    found = minimize_scalar(
        lambda tau: at(tau)[0], bounds=ends, options={"xatol": TOLERANCE * best}
    )
    return min(map(at, (found.x, *ends)), key=lambda pair: pair[0])[1]
