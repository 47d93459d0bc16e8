"""The newer losses on drawn data: each fit is certified, and equals the loss's own formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survopt as so
from survopt.losses import (
    AdditiveHazards,
    FineGray,
    Gehan,
    LogLogistic,
    LogNormal,
    SmoothedGehan,
    Weibull,
)
from survopt.losses.components import takes
from survopt.penalties import ElasticNet

LOSSES = [
    Weibull(),
    LogNormal(),
    LogLogistic(),
    FineGray(),
    AdditiveHazards(),
    SmoothedGehan(),
    Gehan(),
]


def with_outcome(data, loss, seed):
    """Other causes or intervals, where the loss takes them. Two rows pin down a scale."""
    rng, n = np.random.default_rng(seed), data.n_rows
    if takes(loss, "competing"):
        return data.replace(competing=~data.event & (rng.random(n) < 0.6))
    if not takes(loss, "intervals"):
        return data
    lower, upper = data.time * rng.choice([0, 0.5, 0.99, 1], n) ** data.event, data.upper.copy()
    lower[:2] = upper[:2] = 0.7, 1.9
    return data.replace(time=lower, time_upper=upper, event=np.isfinite(upper))


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
@given(st.data(), st.integers(0, 99), st.sampled_from([0.01, 0.1]), st.sampled_from([0.5, 1]))
def test_a_fit_is_certified_and_its_loss_is_the_formulas(loss, draw, seed, alpha, l1_ratio):
    data = draw.draw(so.testing.survival_data(strata=loss.takes_strata, entry=loss.takes_entry))
    problem = so.Problem(with_outcome(data, loss, seed), loss, ElasticNet(alpha, l1_ratio))
    fit = so.solve(problem, warn=False)
    assert fit.status == "optimal"
    task, inner = problem.task(), problem.lowering.complete(fit.coef, fit.extra)
    value = task.loss.value(task.design.dot(inner))
    assert problem.lowering.defined_loss(inner) == pytest.approx(value, rel=1e-9, abs=1e-10)
    curves = so.Model(problem, fit).survival(problem.data, [0, 1, 2, 9], warn=False)
    assert (np.diff(curves, prepend=1, append=0) <= 0).all()
