import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings

import survopt as so
from survopt.losses import Cox, Gehan, KSVLeastSquares, StratifiedGehan
from survopt.penalties import L1, AdaptiveL1, Bounds, ElasticNet, GroupLasso, L1Ball, Ridge
from survopt.testing import problems

from support.backends import assert_solves, noisy

THREE = pytest.mark.parametrize("loss", [Gehan(), KSVLeastSquares(), Cox()], ids=repr)
pytestmark = pytest.mark.filterwarnings("ignore::survopt.DataWarning")


@settings(max_examples=60)
@given(problems([Gehan(), StratifiedGehan()]))
def test_against_highs(problem):
    assert_solves(problem, "highs")


@THREE
@pytest.mark.parametrize(
    ("shape", "penalty"),
    [
        ((24_000, 8), L1(0.003)),
        ((9000, 70), ElasticNet(0.01)),
        ((40, 400), L1(1e-3)),
        ((20, 4000), ElasticNet(0.1, 0.001)),
        ((30, 300), Ridge(0.1, [0, 2] + [1] * 298)),
        ((40, 200), L1(1e-3) + GroupLasso(1e-3, np.arange(200) % 40)),
        ((40, 200), L1Ball(2)),
        ((40, 200), L1Ball(1) + Ridge(3)),
    ],
    ids=lambda value: repr(value)[:16],
)
@pytest.mark.compiled
def test_every_shape_is_certified(loss, shape, penalty):
    """Between them these reach every linear system, the working sets and the reductions."""
    problem = so.Problem(noisy(*shape), loss, penalty)
    fit = so.solve(problem)
    assert (fit.status, fit.gap <= 1e-8) == ("optimal", True)
    assert problem.objective(fit.coef) == pytest.approx(fit.objective, rel=1e-10)


@THREE
@pytest.mark.compiled
def test_faint_penalties_are_certified(loss):
    data = so.datasets.load_wpbc()
    for penalty in (L1(1e-12), L1(0.01, np.geomspace(1e-14, 1, 30)), AdaptiveL1(1e-6, 2)):
        assert so.solve(so.Problem(data, loss, penalty)).status == "optimal"


@pytest.mark.parametrize("loss", [Gehan(), KSVLeastSquares(), Cox()], ids=repr)
@pytest.mark.parametrize("shape", [(2, 30), (5, 100), (8, 5), (12, 30)])
@pytest.mark.compiled
def test_a_loss_that_can_reach_its_floor(loss, shape):
    """Beyond a perfect fit only the faint penalty slopes, so a step can overshoot by far."""
    groups = np.arange(shape[1]) // 3
    for seed in range(8):
        rng = np.random.default_rng(seed)
        event = np.arange(shape[0]) <= seed % 3
        data = so.SurvivalData(rng.normal(size=shape), rng.exponential(size=shape[0]), event)
        for penalty in (L1(1e-4) + Bounds(0), L1(1e-6), GroupLasso(1e-5, groups)):
            assert so.solve(so.Problem(data, loss, penalty)).status == "optimal"


@pytest.mark.parametrize("loss", [Gehan(), Cox()], ids=repr)
@pytest.mark.parametrize(("limit", "value"), [("max_iter", 1), ("time_limit", 1e-9)])
def test_a_limit_gives_its_status_and_an_honest_gap(loss, limit, value):
    problem = so.Problem(noisy(40, 300), loss, L1(0.002))
    with pytest.warns(so.ConvergenceWarning, match=limit):
        fit = so.solve(problem, **{limit: value})
    assert fit.status == limit
    assert fit.lower_bound <= so.solve(problem).objective < fit.objective


@pytest.mark.compiled
def test_threads_can_share_a_problem():
    problem = so.Problem(noisy(80, 100), Gehan(), L1(1))
    problems = [problem.with_alpha(alpha) for alpha in np.geomspace(0.2, 0.01, 12)]
    with ThreadPoolExecutor(4) as pool:
        together = [fit.coef for fit in pool.map(so.solve, problems)]
    np.testing.assert_allclose(together, [so.solve(each).coef for each in problems], atol=1e-9)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.compiled
def test_only_the_first_process_compiles_and_it_says_so(tmp_path):
    code = (
        "import survopt as so; "
        "so.Problem(so.datasets.load_wpbc(), so.losses.Gehan()).objective([0] * 30)"
    )
    assert "compiling" in python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert not python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr


@pytest.mark.compiled
def test_a_second_process_compiles_no_solver():
    code = (
        "import survopt as so\n"
        "for loss in so.losses.Gehan(), so.losses.Cox():\n"
        "    so.path(so.Problem(so.datasets.load_wpbc(), loss, so.penalties.L1(1)), None, 9, 0.3)"
    )
    python(code)
    assert not python(code).stderr


def test_importing_loads_no_solver():
    loaded = python("import sys, survopt; survopt.solve; print(*sys.modules)").stdout.split()
    assert not {"pandas", "sklearn", "highspy", "osqp", "cvxpy", "ortools"} & set(loaded)
