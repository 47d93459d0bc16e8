"""Programs on which a simplex or active-set solver stalls or gives up, and the ways around."""

import numpy as np
import pytest

import survopt as so
from survopt.backends import Highs
from survopt.backends.external import highs, ortools
from survopt.backends.external.adapter import no_answer
from survopt.losses import Gehan
from survopt.penalties import L1, ElasticNet

from support.backends import assert_solves, noisy


@pytest.mark.parametrize("seed", [1, 2, 11])
def test_glop_leaves_a_dual_simplex_that_cycles_on_ties(seed, monkeypatch):
    rng, real, limits = np.random.default_rng(seed), ortools._glop, []
    X = rng.integers(0, 2, (40, 12))
    data = so.SurvivalData(X, 1 + rng.integers(0, 2, 40), rng.random(40) < 0.8)

    def counted(form, request, settings, most, tolerance):
        if "use_dual_simplex: true" in settings:
            limits.append(most)
        return real(form, request, settings, most, tolerance)

    monkeypatch.setattr(ortools, "_glop", counted)
    assert_solves(so.Problem(data, Gehan()), "ortools")
    assert 0 < max(limits) < 1000  # it is cut short after a few iterations for each column


def test_glop_gets_a_looser_tolerance_when_the_tight_one_is_out_of_reach(monkeypatch):
    """Which weights put it out of reach depends on the processor, so here all of them do."""
    real = ortools._glop

    def fussy(form, request, settings, most, tolerance):
        reachable = tolerance > 1e-8
        return real(form, request, settings, most, tolerance) if reachable else no_answer(request)

    monkeypatch.setattr(ortools, "_glop", fussy)
    weights = np.exp(3 * np.random.default_rng(0).standard_normal(60))
    assert_solves(so.Problem(noisy(60, 5, weights=weights), Gehan()), "ortools")


@pytest.fixture
def counts(monkeypatch):
    """What HiGHS reports of each of its runs."""
    real, reports = highs._run, []

    def reported(*arguments, **options):
        run = real(*arguments, **options)
        reports.append(_iterations(run.solver))
        return run

    monkeypatch.setattr(highs, "_run", reported)
    return reports


def _iterations(solver):
    info = solver.getInfo()
    return {kind: getattr(info, f"{kind}_iteration_count") for kind in ("qp", "ipm")}


def test_the_highs_qp_starts_from_a_vertex(counts):
    # From a cold start its active set frees one of the thousand active hinges an iteration.
    assert_solves(so.Problem(noisy(60, 4), Gehan(), ElasticNet(0.05)), Highs(sieve=False))
    assert 0 < max(run["qp"] for run in counts) < 100


def test_a_long_lp_goes_to_the_interior_point(counts, monkeypatch):
    monkeypatch.setattr(highs, "LONG", 100)
    assert_solves(so.Problem(noisy(30, 4), Gehan(), L1(0.05)), "highs")
    assert counts[0]["ipm"] > 0
