"""A form in a reference cycle outlives its use, so a loop or a path would pile up their arrays."""

import gc

import pytest

import survopt as so
from survopt.forms import LossForm, PenaltyForm
from survopt.losses import BuckleyJames, Cox, LogRank
from survopt.penalties import L1, SCAD, Fused


def live_forms():
    return sum(issubclass(type(each), LossForm | PenaltyForm) for each in gc.get_objects())


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [(LogRank(), L1(0.02)), (BuckleyJames(), L1(0.1) + Fused(0.1)), (Cox(), SCAD(0.1))],
    ids=repr,
)
def test_a_loop_frees_its_forms_without_the_garbage_collector(loss, penalty):
    problem = so.Problem(so.datasets.simulate(400, 10, seed=0).data, loss, penalty)
    so.solve(problem, warn=False)  # compiles, and fills the problem's own caches
    gc.collect()
    gc.disable()
    try:
        before = live_forms()
        so.solve(problem, warn=False)
        assert live_forms() <= before
    finally:
        gc.enable()
