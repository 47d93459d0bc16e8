"""Wide fits, in which a working set leaves most columns out, against cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import survopt as so
from survopt.forms.atoms.restriction import can_screen
from survopt.penalties import L1, Bounds, NormPenalty, OverlappingGroupLasso, Ridge

from support import direct

P = 120
DATA = so.datasets.simulate(25, P, seed=3).data
WINDOWS = [list(range(start, start + 6)) for start in range(0, P - 5, 3)]
RANDOM = [np.random.default_rng(k).choice(P, 7, replace=False).tolist() for k in range(70)]


@dataclass(frozen=True)
class LassoMax(NormPenalty):
    alpha: float

    def norm(self, b):
        return np.abs(b).sum() + np.abs(b).max()

    def prox(self, b, step):
        size = np.maximum(np.abs(b) - step, 0)
        cap = ((np.sort(size)[::-1].cumsum() - step) / np.arange(1, len(b) + 1)).max()
        return np.sign(b) * np.minimum(size, max(cap, 0))


def overlapping(groups):
    written = lambda b: (sum(cp.norm(b[group]) for group in groups), [])  # noqa: E731
    return OverlappingGroupLasso(1, groups, weights=1), written


def latent(b):
    parts = [cp.Variable(len(group)) for group in WINDOWS]
    whole = sum(np.eye(P)[:, group] @ part for group, part in zip(WINDOWS, parts, strict=True))
    return sum(map(cp.norm, parts)), [b == whole]


NORMS = {
    "windows": overlapping(WINDOWS),
    "random groups": overlapping(RANDOM),
    "latent": (OverlappingGroupLasso(1, WINDOWS, latent=True, weights=1), latent),
    "own": (LassoMax(1), lambda b: (cp.norm1(b) + cp.norm_inf(b), [])),
}
UNEVEN = 0.3 + 0.2 * np.cos(np.arange(P))


@pytest.mark.parametrize("loss", ["cox", "gehan"])
@pytest.mark.parametrize("more", [False, True], ids=["alone", "with L1, a ridge and signs"])
@pytest.mark.parametrize("norm", NORMS)
def test_a_path_on_working_sets_reaches_the_optimum(norm, more, loss):
    (penalty, written), (loss, written_loss) = NORMS[norm], direct.LOSSES[loss]
    penalty = penalty + L1(1, UNEVEN) + Ridge(0.1) + Bounds(upper={"x50": 0}) if more else penalty
    problem = so.Problem(DATA, loss, penalty)
    assert can_screen(problem.task().penalty)
    fits = so.path(problem, n_alphas=4, min_ratio=0.3)
    assert set(fits.statuses) == {"optimal"}
    assert fits.n_nonzero[0] < fits.n_nonzero[1] < P / 2

    def term(b, coef):
        value, limits = written(b)
        if more:
            value, limits = (
                value + UNEVEN @ cp.abs(b) + 0.05 * cp.sum_squares(b),
                [*limits, b[50] <= 0],
            )
        return fits.alphas[-1] * value, limits

    best = direct.minimum(DATA, written_loss, [term])[0]
    assert fits.objectives[-1] == pytest.approx(best, 1e-6)


@pytest.mark.parametrize("loss", [so.losses.Cox(), so.losses.Gehan()], ids=str)
def test_latent_groups_on_a_large_design_are_groups_on_its_copies(loss):
    data = so.datasets.simulate(100, 1203, seed=0).data
    windows = np.arange(0, 1200, 3)[:, None] + np.arange(6)
    copies = so.SurvivalData(data.X[:, windows.ravel()], data.time, data.event)
    plain = so.solve(so.Problem(copies, loss, so.penalties.GroupLasso(0.1, np.arange(2400) // 6)))
    fit = so.solve(so.Problem(data, loss, OverlappingGroupLasso(0.1, list(windows), latent=True)))
    assert fit.status == plain.status == "optimal"
    assert fit.coef.any()
    assert fit.objective == pytest.approx(plain.objective, 1e-7)
