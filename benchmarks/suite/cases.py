"""The paths that are timed: one problem, one grid of alphas, and the peers that can fit it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import survopt as so
from survopt.losses import Cox, Gehan, Loss, MeanImputedLeastSquares
from survopt.penalties import L1, ElasticNet, GroupLasso

GROUP_SIZE = 10


@dataclass
class Case:
    family: str
    source: str
    data: so.SurvivalData
    loss: Loss
    min_ratio: float
    l1_ratio: float = 1.0
    grouped: bool = False

    @property
    def name(self):
        return f"{self.family}, {self.source}"

    @property
    def groups(self):
        return np.arange(self.data.n_features) // GROUP_SIZE

    def problem(self):
        """From the raw arrays, so that checking and standardising them is timed too."""
        data = so.SurvivalData(self.data.X, self.data.time, self.data.event)
        if self.grouped:
            return so.Problem(data, self.loss, L1(1) + GroupLasso(1, self.groups))
        return so.Problem(data, self.loss, ElasticNet(1, self.l1_ratio))

    @cached_property
    def alphas(self):
        return so.alpha_grid(self.problem(), 50, self.min_ratio)


def simulated(n, p):
    return f"{n:,} x {p:,}", so.datasets.simulate(n, p, seed=0).data


def path_cases(dlbcl_file):
    """All the cases, less those on DLBCL if its file is not given."""
    dlbcl = [("DLBCL", so.read_table(dlbcl_file, event="event"))] if dlbcl_file else []
    wpbc, wide, tall = (
        ("WPBC", so.datasets.load_wpbc()),
        simulated(100, 1000),
        simulated(100_000, 50),
    )
    for source in [wpbc, *dlbcl, wide, simulated(1000, 50)]:
        yield Case("Gehan lasso", *source, Gehan(), 0.1)
    yield Case("Gehan elastic net", *wide, Gehan(), 0.1, l1_ratio=0.5)
    yield Case("Gehan sparse group", *wide, Gehan(), 0.1, l1_ratio=0.5, grouped=True)
    for source in [*dlbcl, simulated(500, 200), tall]:
        yield Case("Cox lasso", *source, Cox("breslow"), 0.1 if source[0] == "DLBCL" else 0.01)
    for source in [*dlbcl, tall]:
        loss = MeanImputedLeastSquares()
        yield Case("Least-squares lasso", *source, loss, 0.1 if source[0] == "DLBCL" else 0.01)
