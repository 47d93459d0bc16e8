"""The paths that are timed: the data, the loss, the penalty and one grid of alphas."""

from dataclasses import dataclass
from functools import cache, cached_property
from types import SimpleNamespace

import numpy as np
from scipy import sparse

import survopt as so
from suite.worker import problem_of


@dataclass
class Case:
    loss: str
    source: str
    data: so.SurvivalData
    min_ratio: float
    l1_ratio: float = 1.0
    group_size: int = 0
    ties: str = "breslow"
    penalty: str = ""
    """Either "group lasso" or "SLOPE". By default the elastic net, plus any groups."""
    hard: bool = False
    """Whether so many coefficients are non-zero that the solvers on pairs are not tried."""

    @property
    def name(self):
        penalty = "lasso" if self.l1_ratio == 1 else f"elastic net {self.l1_ratio}"
        penalty = self.penalty or ("sparse group" if self.group_size else penalty)
        return f"{self.loss} {penalty}, {self.source}"

    @cached_property
    def fields(self):
        """All that `problem_of` reads."""
        arrays = {name: getattr(self.data, name) for name in ("X", "time", "event", "entry")}
        names = "loss", "l1_ratio", "group_size", "ties", "penalty"
        settings = {name: getattr(self, name) for name in names}
        return arrays | settings | {"strata": self.data.strata}

    def problem(self):
        return problem_of(SimpleNamespace(**self.fields))

    @cached_property
    def alphas(self):
        return so.alpha_grid(self.problem(), 50, self.min_ratio)

    def response(self):
        """What a peer regresses on. The imputed response of least squares comes free."""
        data = self.data
        if self.loss == "Least-squares":
            return {"y": so.losses.MeanImputedLeastSquares().response(data)}
        if self.loss == "Gehan":
            return {"y": np.log(data.time)}
        # Ranks give the same model, and glmnet can misorder ties among large times.
        entry = np.zeros(data.n_rows) if data.entry is None else data.entry
        ranks = np.unique(np.concatenate([[0], data.time, entry]), return_inverse=True)[1][1:]
        return dict(zip(("y", "start"), np.split(ranks / data.n_rows, 2), strict=True))

    def save(self, folder):
        fields = {name: value for name, value in self.fields.items() if value is not None}
        if sparse.issparse(self.data.X):
            sparse.save_npz(folder / "X.npz", fields.pop("X"), compressed=False)
        np.savez(folder / "case.npz", alphas=self.alphas, **fields, **self.response())
        return folder / "case.npz"


@cache
def simulated(n, p):
    return f"{n:,} x {p:,}", so.datasets.simulate(n, p, seed=0).data


def outcome(signal, rng):
    """Exponential times with this log hazard, about 30% of them censored."""
    death = rng.exponential(size=len(signal)) * np.exp(-signal)
    censoring = rng.exponential(size=len(signal))
    censoring *= np.quantile(death / censoring, 0.7)
    return np.minimum(death, censoring), death <= censoring


@cache
def hazards(n, p):
    """The columns of `simulated`, of which ten, far apart, raise or lower the hazard."""
    X = so.datasets.simulate(n, p, seed=0).data.X
    signal = X[:, :: p // 10] @ np.resize([0.5, -0.5], 10)
    return f"{n:,} x {p:,}", so.SurvivalData(X, *outcome(signal, np.random.default_rng(1)))


@cache
def indicators(n, p, share=0.01, effects=100):
    rng = np.random.default_rng(0)
    X = sparse.random_array((n, p), density=share, format="csc", rng=rng)
    X.data[:] = 1.0
    signal = X[:, :effects] @ rng.normal(scale=0.5, size=effects)
    return f"sparse {n:,} x {p:,}", so.SurvivalData(X, *outcome(signal, rng))


def hard_shapes(loss):
    yield Case(loss, *indicators(30_000, 3000), 0.05, hard=True)
    yield Case(loss, *hazards(400, 10_000), 0.05, l1_ratio=0.1, hard=True)
    yield Case(loss, *hazards(4000, 1500), 0.02, hard=True)


def cox_variants():
    (source, data), rng = hazards(20_000, 100), np.random.default_rng(1)
    X, time, event, n = data.X, data.time, data.event, data.n_rows
    entry, strata = time * rng.uniform(0, 0.8, n), rng.integers(0, 200, n)
    coarse = 1.0 + np.argsort(np.argsort(time)) * 500 // n
    for name, variant, ties in [
        ("delayed entry", so.SurvivalData(X, time, event, entry=entry), "breslow"),
        ("200 strata", so.SurvivalData(X, time, event, strata=strata), "breslow"),
        ("Efron's ties", so.SurvivalData(X, coarse, event), "efron"),
    ]:
        yield Case("Cox", f"{source}, {name}", variant, 0.01, ties=ties)


def structured_cases():
    for loss in ("Least-squares", "Cox"):
        for shape, min_ratio in [((500, 5000), 0.1), ((5000, 500), 0.01)]:
            yield Case(loss, *hazards(*shape), min_ratio, group_size=10, penalty="group lasso")
    for shape, min_ratio in [((200, 5000), 0.1), ((5000, 200), 0.01), ((1000, 1000), 0.05)]:
        yield Case("Least-squares", *hazards(*shape), min_ratio, penalty="SLOPE")


def path_cases(loss, dlbcl_file):
    """The lassos and elastic nets of one loss, less those on DLBCL if its file is not given."""
    dlbcl = [("DLBCL", so.read_table(dlbcl_file, event="event"))] if dlbcl_file else []
    if loss == "Gehan":
        wide = simulated(100, 1000)
        for source in [("WPBC", so.datasets.load_wpbc()), *dlbcl, wide, simulated(1000, 50)]:
            yield Case(loss, *source, 0.1)
        yield Case(loss, *wide, 0.1, l1_ratio=0.5)
        yield Case(loss, *wide, 0.1, l1_ratio=0.5, group_size=10)
    else:
        for source in dlbcl:
            yield Case(loss, *source, 0.1)
        if loss == "Cox":
            yield Case(loss, *simulated(500, 200), 0.01)
            yield from cox_variants()
        yield Case(loss, *simulated(100_000, 50), 0.01)
    yield from hard_shapes(loss)
