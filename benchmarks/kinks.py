"""Losses with kinks on the native backend: Gehan beside Cox, hinges beside HiGHS.

    python benchmarks/kinks.py

Every fit is certified to 1e-8, and timed from the raw data on a grid that is computed beforehand.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from suite.cases import hazards, indicators, simulated
from suite.timing import best_time, figure, markdown

import survopt as so
from survopt.forms import Hinges
from survopt.losses import Cox, Gehan, HingeLoss
from survopt.penalties import L1


@dataclass(frozen=True)
class Median(HingeLoss):
    """Half the mean absolute residual, as a user would write it."""

    def hinges(self, data):
        rows, y = sparse.eye_array(data.n_rows, format="csr"), self.y(data)
        costs = np.tile(data.shares / 2, 2)
        return Hinges(sparse.vstack([-rows, rows]), np.append(y, -y), costs, intercept=True)


def seconds(data, loss, penalty, alphas, backend="native"):
    """`alphas` is a list, or the size of a grid and its last alpha over its first."""
    if isinstance(alphas, tuple):
        alphas = so.alpha_grid(so.Problem(data, loss, penalty), *alphas)

    def fits(alphas):
        return so.path(so.Problem(data, loss, penalty), alphas, backend=backend, tol=1e-8)

    if backend == "native":
        fits(alphas[:: max(len(alphas) // 2, 1)][:2])  # loads the kernels
    best, _, path = best_time(lambda: fits(alphas))
    assert set(path.statuses) == {"optimal"}
    return best


def row(name, ours, other_name, other):
    return [name, figure(ours), other_name, figure(other), figure(ours / other)]


def long_rows():
    for (source, data), last in [(hazards(4000, 1500), 0.02), (indicators(30_000, 3000), 0.05)]:
        gehan, cox = (seconds(data, loss, L1(1), (50, last)) for loss in (Gehan(), Cox()))
        yield row(f"Gehan lasso path, {source}", gehan, "Cox lasso path", cox)


def hinge_rows():
    source, data = simulated(1000, 300)
    for name, alphas in [("fit", [0.003]), ("path", (20, 0.01))]:
        ours, highs = (seconds(data, Median(), L1(1), alphas, b) for b in ("native", "highs"))
        yield row(f"Median lasso {name}, {source}", ours, "The same on HiGHS", highs)


if __name__ == "__main__":
    rows = [*long_rows(), *hinge_rows()]
    print(markdown(["Work", "Seconds", "Compared with", "Its seconds", "Ours over that"], rows))
