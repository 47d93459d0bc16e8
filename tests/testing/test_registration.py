"""A backend from outside, known by instance or through an entry point."""

import os
import subprocess
import sys

import pytest

import survopt as so
from survopt.backends import Backend, Highs
from survopt.forms import Hinges
from survopt.losses import Gehan, LogRank
from survopt.penalties import L1, GroupLasso

from support.shared import ROOT

PROBLEM = so.Problem(so.datasets.simulate(25, 3, seed=0).data, Gehan(), L1(0.02))


class Mine(Backend):
    name = "mine"
    losses = (Hinges,)
    penalties = frozenset({"l1"})

    def solve(self, request):
        return Highs().solve(request)


@pytest.fixture
def registered():
    so.backends.register(Mine())
    yield
    so.backends.unregister("mine")


def test_an_instance_needs_no_registration():
    fit = so.solve(PROBLEM, Mine())
    assert (fit.backend, fit.status) == ("mine", "optimal")
    with pytest.raises(so.ParameterError, match="no backend 'mine'"):
        so.solve(PROBLEM, "mine")


@pytest.mark.usefixtures("registered")
def test_a_registered_backend_is_reached_by_name():
    assert so.path(PROBLEM, n_alphas=3, backend="mine").statuses == ("optimal",) * 3
    assert so.solve(PROBLEM.replace(loss=LogRank()), "mine", warn=False).backend == "mine"
    assert "agreement of mine" in so.testing.check_loss(Gehan()).passed
    with pytest.raises(so.UnsupportedError, match=r"mine does not take a group penalty.*native"):
        so.solve(PROBLEM.with_penalty(GroupLasso(0.1, [0, 0, 1])), "mine")


def test_what_cannot_be_registered():
    with pytest.raises(so.ParameterError, match="instance of Backend"):
        so.backends.register(Mine)
    with pytest.raises(so.ParameterError, match="'native' is taken"):
        so.backends.register(type("Other", (Mine,), {"name": "native"})())


SCRIPT = """
import sys
import survopt as so

print("linprog" in so.backends.names(), "linprog_backend" in sys.modules)
data = so.datasets.simulate(25, 3, seed=0).data
fit = so.solve(so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.02)), "linprog")
print(fit.backend, fit.status)
"""


def test_an_installed_package_supplies_a_backend_through_its_entry_point(tmp_path):
    (info := tmp_path / "my_solvers-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-solvers\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[survopt.backends]\nlinprog = linprog_backend:Linprog\n"
    )
    folders = os.pathsep.join([str(tmp_path), str(ROOT / "examples"), *sys.path])
    output = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONPATH": folders}, text=True
    )
    assert output.split() == ["True", "False", "linprog", "optimal"]
