"""The cross-check agrees when it should, and can fail."""

import pickle
from dataclasses import replace

import pytest

import survopt as so
from survopt.backends import Backend, Cvxpy, Highs
from survopt.forms import Hinges
from survopt.losses import BuckleyJames, Gehan, LogRank
from survopt.penalties import L1, MCP, AdaptiveL1, ElasticNet
from survopt.solving.solve import solve_frozen

from support.backends import ADAPTERS, noisy

DATA = noisy(40, 4)
LASSO = so.Problem(DATA, Gehan(), L1(0.05))


class Faulty(Backend):
    """Solves the problem with half its penalty, or not at all."""

    name = "faulty"
    losses = (Hinges,)
    penalties = frozenset({"l1"})

    def __init__(self, crash=False):
        self.crash = crash

    def solve(self, request):
        if self.crash:
            raise so.SolverError("The licence has expired.")
        penalty = replace(request.task.penalty, l1=request.task.penalty.l1 / 2)
        return Highs().solve(replace(request, task=replace(request.task, penalty=penalty)))


def test_every_backend_runs_or_is_skipped_with_a_reason():
    called = []
    check = so.cross_check(LASSO.with_penalty(ElasticNet(0.05)), progress=called.append)
    assert check.agree
    assert check.verdict == "agree"
    assert set(check.solutions) == set(called) == {"native", *ADAPTERS} - {"lad"}
    assert check.skipped == {"lad": "lad does not take a ridge penalty"}
    assert all(fit.backend == name for name, fit in check.solutions.items())
    assert "All 6 backends agree" in str(check)
    assert "Skipped lad" in str(check)
    assert str(pickle.loads(pickle.dumps(check))) == str(check)
    assert check.to_frame()["objective"][0] == check.solutions["native"].objective


def test_a_wrong_backend_is_caught():
    so.backends.register(Faulty())
    try:
        check = so.cross_check(LASSO, tol=1e-10)
    finally:
        so.backends.unregister("faulty")
    assert (check.agree, check.verdict, check.outliers) == (False, "disagree", ["faulty"])
    wrong = LASSO.objective(so.solve(LASSO.with_alpha(0.025), tol=1e-12).coef)
    assert check.excess["faulty"] == pytest.approx(wrong / so.solve(LASSO).objective - 1, rel=1e-4)
    assert "DISAGREE" in str(check)


@pytest.mark.parametrize("others", [[], ["highs"]])
def test_a_backend_that_fails_is_reported_and_does_not_agree(others):
    check = so.cross_check(LASSO, [Faulty(crash=True), *others])
    assert check.solutions["faulty"].status == "failed"
    assert (check.agree, check.verdict, check.uncertified) == (False, "inconclusive", ["faulty"])
    assert "The licence has expired." in str(check)
    assert "INCONCLUSIVE" in str(check)
    assert "DISAGREE" not in str(check)


@pytest.mark.parametrize("limit", [{"time_limit": 1e-9}, {"max_iter": 1}])
def test_backends_that_were_stopped_neither_agree_nor_disagree(limit):
    check = so.cross_check(LASSO, ["highs", "osqp", "irwls"], **limit)
    assert (check.agree, check.verdict) == (False, "inconclusive")
    assert check.uncertified == ["highs", "osqp", "irwls"]


def test_the_raw_gap_is_shown():
    check = so.cross_check(LASSO, ["native", "irwls"])
    raw = check.solutions["irwls"].raw_gap
    assert check.solutions["irwls"].gap < raw <= 1e-4
    assert check.to_frame()["raw gap"][1] == raw
    assert f"{raw:.0e}" in str(check)


def test_a_tie_between_optima_is_no_disagreement():
    # The simplex method takes one of two equal columns, and an interior point takes both.
    twins = so.SurvivalData(DATA.X[:, [0, 0, 1]], DATA.time, DATA.event)
    check = so.cross_check(LASSO.replace(data=twins), ["highs", "lad"])
    assert (check.agree, check.verdict) == (True, "non-unique")
    assert "not unique" in str(check)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        (LogRank(), L1(0.05)),
        (BuckleyJames(), L1(0.05)),
        (Gehan(), MCP(0.05)),
        (Gehan(), AdaptiveL1(0.01)),
    ],
    ids=repr,
)
def test_loops_and_pilots_are_compared_on_one_convex_problem(loss, penalty):
    problem = so.Problem(DATA, loss, penalty)
    check, fit = so.cross_check(problem, tol=1e-8), so.solve(problem, warn=False)
    assert check.agree
    assert len(check.solutions) >= 6
    assert check.best.objective == pytest.approx(solve_frozen(problem, fit.coef).objective)


def test_configured_backends_keep_apart():
    check = so.cross_check(LASSO, [Highs(), Highs(sieve=False), "cvxpy:scs", Cvxpy(), "auto"])
    assert list(check.solutions) == ["highs", "highs 2", "cvxpy:scs", "cvxpy", "native"]
    assert "nothing was compared" in str(so.cross_check(LASSO, ["highs"]))


def test_bad_arguments():
    with pytest.raises(so.ParameterError, match="must be a list"):
        so.cross_check(LASSO, "highs")
    with pytest.raises(so.ParameterError, match="Did you mean 'highs'"):
        so.cross_check(LASSO, ["high"])
    with pytest.raises(so.UnsupportedError, match="does not take a ridge"):
        so.cross_check(LASSO.with_penalty(ElasticNet(0.1)), ["lad"])
