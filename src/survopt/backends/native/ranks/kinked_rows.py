"""A loss with kinks as the kernel sees it: a function of weighted residuals `response - A b`.

Ranks and hinges share one Newton kernel, which newton.py describes. The two classes here give it
their rows, and translate its multipliers back into a slope and a dual point of the form.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from survopt.backends.native.ranks.clusters import Clusters
from survopt.backends.native.ranks.newton import ByRow
from survopt.base.arrays import Floats, floats
from survopt.forms import Hinges, LossForm, Ranks
from survopt.forms.losses.rank_kernels import Runs, Workspace, proximal_map, rank_value

TYPICAL_SHARE = 0.4  # of the largest that a row's multiplier can be
SHARP = 1e-4  # of the spread: an envelope so narrow that its gradient is nearly a subgradient
IMMOVABLE = 1e30  # the weight of a row that must not move, against that of all hinges


class KinkedRows(ABC):
    """A loss form, with the kernel's vectors for it.

    Attributes:
        rows: The vectors, which are kept from fit to fit.
        reach: The typical size of the largest score on a standardised column.
        mass: `reach` over the typical size of a multiplier.
    """

    loss: Ranks | Hinges
    rows: ByRow
    reach: float
    mass: float

    @staticmethod
    def of(loss: LossForm) -> "KinkedRows":
        assert isinstance(loss, Ranks | Hinges)
        return RankedRows(loss) if isinstance(loss, Ranks) else HingedRows(loss)

    @abstractmethod
    def read(self, eta: Floats) -> Floats:
        """Map a linear predictor `X b` to `A b`, or some columns of `X` to those of `A`."""

    @abstractmethod
    def start_at(self, eta: Floats) -> None:
        """Set the multiplier to about a subgradient."""

    @abstractmethod
    def value(self, residual: Floats) -> float:
        """The loss."""

    @abstractmethod
    def slope(self, multiplier: Floats) -> Floats:
        """The slope in the linear predictor that a multiplier gives."""

    @abstractmethod
    def dual(self, multiplier: Floats) -> Floats:
        """A multiplier as a dual point of the form."""


def _vectors(response: Floats, upper: Floats, runs: Runs, space: Workspace) -> ByRow:
    n = len(response)
    clusters = Clusters(np.empty(n, np.int64), np.empty(len(space.ties), np.int64), runs.weight)
    return ByRow(response, upper, runs, space, clusters, *np.zeros((6, n)))


class RankedRows(KinkedRows):
    """The rows are those of the data."""

    loss: Ranks

    def __init__(self, loss: Ranks) -> None:
        self.loss, self.mass = loss, 1.0
        self.rows = _vectors(loss.response, np.empty(0), loss.runs(), loss.workspace())
        # An event's multiplier can be as large as the weight of the other rows of its stratum.
        others = np.bincount(loss.strata, loss.other_weights)
        events = np.bincount(loss.strata, loss.event_weights)
        self.reach = TYPICAL_SHARE * float(np.sqrt(events @ others**2))

    def read(self, eta: Floats) -> Floats:
        return eta

    def start_at(self, eta: Floats) -> None:
        loss, rows = self.loss, self.rows
        proximal_map(
            loss.response - eta, SHARP * loss.spread, rows.runs, rows.multiplier, rows.space
        )

    def value(self, residual: Floats) -> float:
        loss, order = self.loss, self.rows.runs.order
        return rank_value(residual, loss.other_weights, loss.event_weights, order, loss.edges)

    def slope(self, multiplier: Floats) -> Floats:
        return -self.loss.weights * multiplier

    def dual(self, multiplier: Floats) -> Floats:
        return self.slope(multiplier)


class HingedRows(KinkedRows):
    """There is a row for each kink, after a first row of zeros that is too heavy to move.

    Hinges whose arguments are opposite, like the two halves of an absolute value, share a kink. Its
    term is `weight x max(upper x e, (upper - 1) x e)`. A residual that rests on its kink is held
    as one that is tied to the first row, the anchor. So the solvers of the Newton system need no
    case for hinges.
    """

    loss: Hinges

    def __init__(self, loss: Hinges) -> None:
        self.loss, self._counted = loss, np.flatnonzero(loss.costs)
        matrix = loss.matrix[self._counted]
        lengths = floats(abs(matrix).sum(axis=1))
        lengths[lengths == 0] = 1.0
        # Equal rows have equal products with a random vector, and in practice no others do.
        keys = matrix @ np.random.default_rng(0).normal(size=loss.n_rows)
        signs, constants = np.where(keys < 0, -1.0, 1.0), loss.constants[self._counted]
        labels = signs * (keys + 1j * constants)  # a complex number sorts as a pair
        _, first, kink = np.unique(labels, return_index=True, return_inverse=True)
        self._kink, self._rising = kink + 1, signs > 0

        costs, scale = loss.costs[self._counted] * lengths, (signs / lengths)[first]
        weight = floats(np.bincount(self._kink, costs, len(first) + 1))
        self.mass = float(weight.sum()) or 1.0
        self.reach, weight[0] = TYPICAL_SHARE * self.mass, IMMOVABLE * self.mass
        upper = np.bincount(self._kink, costs * self._rising, len(weight)) / weight
        anchor = sparse.csr_array((1, loss.n_rows))
        self._reader = sparse.vstack([anchor, sparse.diags_array(-scale) @ matrix[first]], "csr")
        self._adjoint = sparse.csr_array(self._reader.T)
        runs = Runs(weight, np.arange(len(weight)), np.zeros(1, np.int64), 0.0)
        response = np.append(0.0, scale * constants[first])
        self.rows = _vectors(response, upper, runs, Workspace.of(0, 1))

    def read(self, eta: Floats) -> Floats:
        return floats(self._reader @ eta)

    def start_at(self, eta: Floats) -> None:
        rows, residual = self.rows, self.rows.response - self.read(eta)
        rows.multiplier[:] = np.clip(
            residual / (SHARP * self.loss.spread), rows.upper - 1, rows.upper
        )

    def value(self, residual: Floats) -> float:
        return float(self.rows.runs.weight @ (residual * (self.rows.upper - (residual < 0))))

    def slope(self, multiplier: Floats) -> Floats:
        return floats(self._adjoint @ (-self.rows.runs.weight * multiplier))

    def dual(self, multiplier: Floats) -> Floats:
        falling = (self.rows.upper - multiplier)[self._kink]  # the share of the hinges that fall
        shares = np.zeros(self.loss.size)
        shares[self._counted] = np.where(self._rising, 1 - falling, falling)
        return shares
