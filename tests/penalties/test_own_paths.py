"""The top of the path for atoms that give only the required methods, and `dual_norm`."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import brentq

import survopt as so
from survopt.forms import Atom, PenaltyForm
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.penalties import L1, Penalty, Ridge

DATA = so.datasets.simulate(60, 5, seed=2).data


@dataclass(frozen=True, eq=False)
class Outside(Atom):
    """`weight` times each entry's distance from the interval from `low` to `high`."""

    weight: float
    size: int = 0
    low: float = 0.3
    high: float = 0.3

    def value(self, z):
        return self.weight * np.abs(z - z.clip(self.low, self.high)).sum()

    def prox(self, z, step):
        return z - (z - z.clip(self.low, self.high)).clip(-step * self.weight, step * self.weight)

    def conjugate(self, v):
        return np.maximum(self.low * v, self.high * v).sum()

    def dual_norm(self, v):
        return np.abs(v).max() / self.weight

    def scaled(self, factor):
        return replace(self, weight=factor * self.weight)


@dataclass(frozen=True, eq=False)
class Exclusive(Atom):
    """The exclusive lasso on one group, about `centre`: half the square of the L1 norm."""

    weight: float
    size: int = 0
    centre: float = 0.0

    def value(self, z):
        return self.weight * np.abs(z - self.centre).sum() ** 2 / 2

    def prox(self, z, step):
        sizes, rate = np.abs(z - self.centre), step * self.weight
        cut = (np.sort(sizes)[::-1].cumsum() / (1 / rate + np.arange(1, len(z) + 1))).max()
        return z - (z - self.centre).clip(-cut, cut)

    def conjugate(self, v):
        return np.abs(v).max() ** 2 / (2 * self.weight) + self.centre * v.sum()

    def scaled(self, factor):
        return replace(self, weight=factor * self.weight)


@dataclass(frozen=True)
class Own(Penalty):
    alpha: float
    atom: Atom

    def form(self, columns):
        atom = replace(self.atom, weight=self.alpha, size=len(columns))
        return PenaltyForm.of(len(columns), atoms=[atom])


def steepest(data, loss, b):
    """The largest derivative of the loss at standardised coefficients, by central differences."""
    plain, scale = so.Problem(data, loss), data.X.std(axis=0)
    moves = 1e-6 * np.eye(len(b))
    rises = [plain.objective((b + m) / scale) - plain.objective((b - m) / scale) for m in moves]
    return np.abs(rises).max() / 2e-6


def test_a_kink_away_from_zero():
    data = so.datasets.load_wpbc()
    expected = steepest(data, Cox(), np.full(data.n_features, 0.3))
    assert so.alpha_max(so.Problem(data, Cox(), Own(1, Outside(1)))) == pytest.approx(
        expected, 1e-6
    )


@pytest.mark.parametrize("loss", [Cox(), Gehan(), MeanImputedLeastSquares()], ids=str)
@pytest.mark.parametrize(
    "penalty",
    [Own(1, Outside(1)), Own(1, Outside(1, 0, -0.05, 0.1)), L1(1) + Own(2, Outside(1))],
    ids=["point", "interval", "with a lasso"],
)
def test_the_fit_stops_changing_at_alpha_max(loss, penalty):
    problem = so.Problem(DATA, loss, penalty)
    largest, plain = so.alpha_max(problem), so.Problem(DATA, loss)
    fits = so.path(problem, alphas=largest * np.array([10, 1.001, 0.98]), tol=1e-10)
    far, above, below = map(plain.objective, fits.coefs)
    assert above == pytest.approx(far, 1e-6)
    assert below < far - 1e-5 * abs(far)


def test_an_atom_that_is_zero_near_the_origin_is_not_dropped():
    form = Own(1, Outside(1, 0, -2, 2)).form(so.Problem(DATA, Cox()).columns)
    assert form.value(np.array([3.0, 0, 0, 0, -4])) == 3


@pytest.mark.parametrize("centre", [0, 0.3])
def test_an_atom_without_a_kink_gets_a_grid_like_a_ridge(centre):
    problem = so.Problem(DATA, Cox(), Own(1, Exclusive(1, centre=centre)))
    assert so.alpha_max(problem) == np.inf
    plain, grid = so.Problem(DATA, Cox()), so.alpha_grid(problem, 7)
    null = plain.objective(centre / DATA.X.std(axis=0))

    def fall(alpha):
        return 1 - plain.objective(so.solve(problem.with_alpha(alpha)).coef) / null

    wanted = np.exp(brentq(lambda t: fall(np.exp(t)) - 1e-3, -5, 10, xtol=0.1))
    assert wanted / 5 < grid[0] < 5 * wanted
    assert fall(grid[-1]) > 0.99 * (1 - so.solve(plain).objective / null)


def test_a_lasso_beside_such_an_atom_sets_alpha_max():
    both, ridge = L1(1) + Own(1, Exclusive(1)), Ridge(1) + Own(1, Exclusive(1))
    expected = steepest(DATA, Cox(), np.zeros(5))
    assert so.alpha_max(so.Problem(DATA, Cox(), both)) == pytest.approx(expected, 1e-5)
    assert so.alpha_max(so.Problem(DATA, Cox(), ridge)) == np.inf
