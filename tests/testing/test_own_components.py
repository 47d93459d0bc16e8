"""The library's own losses, penalties and backends pass the checkers that it offers to others."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.penalties import (
    L1,
    MCP,
    SCAD,
    AdaptiveL1,
    Bounds,
    ElasticNet,
    Fixed,
    GroupLasso,
    L1Ball,
    Ridge,
)  # fmt: skip
from survopt.testing import CheckError, check_backend, check_loss, check_penalty

LOSSES = [
    losses.Gehan(),
    losses.Gehan(transform="identity"),
    losses.StratifiedGehan(),
    losses.KSVLeastSquares(),
    losses.SyntheticLeastSquares(),
    losses.MeanImputedLeastSquares(),
    losses.Cox(),
    losses.Cox(ties="breslow"),
    losses.BuckleyJames(),
    losses.LogRank(),
    losses.LogRank(weighting="prentice-wilcoxon"),
]
PENALTIES = [
    L1(0.05, [0, np.inf, 1, 1, 2, 3]),
    Ridge(0.1),
    ElasticNet(0.05),
    AdaptiveL1(0.01),
    L1Ball(0.5),
    Bounds(0, 0.2),
    L1(0.02) + GroupLasso(0.05, [0, 0, 1, 1, 2, 2]),
    SCAD(0.1),
    MCP(0.1) + Bounds({"x0": 0.1}, 1) + Fixed(Ridge(0.1)),
]


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_losses(loss):
    checks = check_loss(loss)
    assert {"convexity", "row order", "agreement of highs"} <= set(checks.passed)
    assert ("weights as repeated rows" in checks.skipped) == (loss == losses.Cox(ties="efron"))


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_penalties(penalty):
    checks = check_penalty(penalty)
    assert {"agreement of native", "agreement of cvxpy"} <= set(checks.passed)
    assert ("convexity" if penalty.convex else "slope") in checks.passed


@pytest.mark.parametrize("name", so.backends.names())
def test_backends(name):
    assert {"case weights", "use of weights", "warm start"} <= set(check_backend(name).passed)


def test_on_data_of_ones_own():
    data = so.datasets.load_wpbc().take(np.arange(40))
    data = data.replace(time=30 * data.time, weights=np.arange(40) % 3)
    assert "gradient" in check_loss(losses.BuckleyJames("identity"), data, backends=[]).passed
    checks = check_penalty(L1(0.1, {"mean_area": 0}), data, backends="highs")
    assert [name for name in checks.passed if "agreement" in name] == ["agreement of highs"]
    assert "Skipped slope: a convex penalty is its own form." in str(checks)


@pytest.mark.parametrize("check", [check_loss, check_penalty, check_backend])
def test_a_class_in_place_of_an_instance(check):
    with pytest.raises(so.ParameterError, match="instance of"):
        check(losses.Gehan)


def test_the_error_survives_a_worker_process():
    error = pickle.loads(pickle.dumps(CheckError("Mine()", {"floor": "Too high."})))
    assert str(error) == "Mine() fails 1 check:\n- floor: Too high."


def test_only_the_strategies_need_hypothesis():
    script = """
import sys
sys.modules["hypothesis"] = None
import survopt as so
from survopt.testing import check_backend, check_loss, check_penalty
try:
    so.testing.survival_data
except so.MissingExtraError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "survopt[testing]" in done.stdout, done.stderr
