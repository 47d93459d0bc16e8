"""The lasso homotopy for least squares, with a ridge that stays fixed.

Let `X` be the active columns, `W` the weights of the rows, `R` the ridge, and `s` the signs of the
active coefficients times their L1 weights. The optimality conditions are

    (X' W X + R) b = X' W y - alpha s,

so `b`, and with it the score of every other column, is linear in alpha. That holds until a score
reaches alpha times its L1 weight, and the column enters, or a coefficient reaches zero, and it
leaves. The Cholesky factor of the matrix is updated at each such knot.

References:
    Osborne, Presnell and Turlach (2000), A new approach to variable selection in least squares
    problems, IMA Journal of Numerical Analysis 20.
    Efron and others (2004), Least angle regression.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from survopt.base.arrays import Floats, floats
from survopt.forms import Design, Squares
from survopt.solving.paths.exact.knots import Knot, crossing, first_entry

ROUNDING = 1e-13  # relative to the sizes of the response and the coefficients
CANCELLATION = 1e-15  # what summing the linear predictor loses, relative to the coefficients
DEPENDENT = 1e-14  # a column with this share of its square outside the others' span is within it
SHIFT_SHARE = 1e-2  # of the mean, added to the spread: centring leaves rounding in proportion to it


class _ActiveSet:
    """The active columns, and the Cholesky factor of their weighted Gram matrix plus the ridge."""

    def __init__(self, design: Design, weights: Floats, ridge: Floats) -> None:
        self.design, self.weights, self.ridge = design, weights, ridge
        self.indices, self.signs = np.zeros(0, np.int64), np.zeros(0)
        self.columns, self.root = np.zeros((len(weights), 0)), np.zeros((0, 0))

    def add(self, column: int, sign: float) -> bool:
        """Add a column, unless it is in the span of the others."""
        values = self.design.block(np.array([column]))[:, 0]
        within = self.solve(values, 0.0)
        outside = values - self.columns @ within
        # Summed from the residual, since subtracting squares would lose half of the digits.
        square = self.weights @ outside**2 + self.ridge[self.indices] @ within**2
        square += self.ridge[column]
        if square <= DEPENDENT * (self.weights @ values**2):
            return False
        root = np.zeros((len(within) + 1, len(within) + 1))
        root[:-1, :-1], root[:-1, -1], root[-1, -1] = self.root, self.root @ within, square**0.5
        self.root, self.columns = root, np.column_stack([self.columns, values])
        self.indices, self.signs = np.append(self.indices, column), np.append(self.signs, sign)
        return True

    def drop(self, place: int) -> None:
        rotation = np.eye(len(self.root))
        self.root = linalg.qr_delete(rotation, self.root, place, which="col")[1][:-1]
        stay = np.arange(len(self.indices)) != place
        self.indices, self.signs = self.indices[stay], self.signs[stay]
        self.columns = self.columns[:, stay]

    def solve(self, response: Floats, linear: Floats | float) -> Floats:
        """Minimise the squares and the ridge plus `linear @ coef`, with one step of refinement."""
        coef, ridge = np.zeros(len(self.indices)), self.ridge[self.indices]
        for _ in range(2 if len(coef) else 0):
            score = (self.weights * (response - self.columns @ coef)) @ self.columns
            side = score - ridge * coef - linear
            coef += linalg.cho_solve((self.root.T, True), side, check_finite=False)
        return coef


def squares_knots(
    design: Design, squares: Squares, l1: Floats, ridge: Floats
) -> Iterator[Knot | None]:
    """After each change of the active set, the knot that it completed or None.

    The penalty is `alpha x l1` and the ridge. Coefficients are linear in alpha between knots.
    Changes at one alpha are made singly, the lowest column first, which cannot cycle (Murty).
    """
    weights, shift = squares.weights, squares.best_shift(np.zeros(squares.n_rows))
    response, total = squares.response - shift, weights.sum()
    spread = float(np.sqrt(weights @ response**2 / total)) + SHIFT_SHARE * abs(shift)
    active, dependent = _ActiveSet(design, weights, ridge), np.zeros(len(l1), bool)
    for column in np.flatnonzero(l1 == 0)[::-1]:  # the intercept, which is last, goes in first
        dependent[column] = not active.add(int(column), 0.0)
    alpha = np.inf
    while True:
        indices = active.indices
        at_zero = active.solve(response, 0.0)
        rate = active.solve(np.zeros(len(response)), l1[indices] * active.signs)
        noise = ROUNDING * (spread + np.abs(at_zero).sum())
        score = design.score(weights * (active.columns @ at_zero - response))
        score[indices] = score[dependent] = 0
        score_rate = design.score(weights * (active.columns @ rate))
        floor = total * (ROUNDING * spread + CANCELLATION * np.abs(at_zero).sum())
        next_alpha, column = first_entry(score, score_rate, l1, alpha, floor)
        leaving = -1
        for place in np.flatnonzero(active.signs * at_zero < -noise):
            at = crossing(abs(at_zero[place]), -active.signs[place] * rate[place], alpha)
            if (at, -indices[place]) > (next_alpha, -column):
                next_alpha, column, leaving = at, int(indices[place]), int(place)
        coef, values = np.zeros(len(l1)), at_zero + next_alpha * rate
        coef[indices] = values * (np.abs(values) > noise)
        coef[-1:] += shift
        if leaving >= 0:
            coef[column] = 0
            active.drop(leaving)
            dependent[l1 > 0] = False
        elif next_alpha > 0 and not active.add(column, np.sign(score[column])):
            dependent[column] = True
            continue
        yield Knot(next_alpha, floats(coef)) if next_alpha < alpha else None
        if next_alpha == 0:
            return
        alpha = next_alpha
