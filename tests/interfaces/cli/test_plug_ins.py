"""A user's own terms, and sums, in every command."""

import json
import sys
from pathlib import Path

import pytest

import survopt as so
from survopt import penalties
from survopt.interfaces.terms import names, plug_ins
from survopt.interfaces.terms.expressions import parse
from survopt.losses import Cox, MeanImputedLeastSquares
from survopt.penalties import L1, Fixed, Ridge

MODULE = """
from dataclasses import dataclass
from survopt.forms import PenaltyForm
from survopt.losses import MeanImputedLeastSquares
from survopt.penalties import Penalty

@dataclass(frozen=True)
class Stretched(MeanImputedLeastSquares):
    by: float = 1.0
    def response(self, data):
        return self.by * super().response(data)

@dataclass(frozen=True)
class Spare(Penalty):
    alpha: float
    free: tuple = ()
    def form(self, columns):
        weights = columns.expand(dict.fromkeys(self.free, 0))
        return PenaltyForm.of(len(columns), l1=self.alpha * weights)

@dataclass(frozen=True)
class Needy(Spare):
    size: float = __import__("dataclasses").field(kw_only=True)

class Faulty(Stretched):
    def response(self, data):
        return 1 / 0

class Unfinished(Penalty):
    pass

ready = Spare(5.0, ("c",))
"""


@pytest.fixture
def mine(cli, trial, tmp_path, monkeypatch):
    """mine.py in the current folder, which is not on the path, as under the `survopt` script."""
    (tmp_path / "mine.py").write_text(MODULE)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder not in ("", ".")])
    monkeypatch.setattr(plug_ins, "source_files", set())
    yield
    sys.modules.pop("mine", None)


@pytest.fixture
def installed(mine, tmp_path):
    (record := tmp_path / "mine-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        "[survopt.losses]\nstretched = mine:Stretched\ncox = mine:Faulty\nlost = absent:Loss\n"
        "[survopt.penalties]\nspare = mine:Spare\n"
    )
    sys.path.append(str(tmp_path))
    plug_ins.entry_points.cache_clear()
    yield
    plug_ins.entry_points.cache_clear()


def coef(ran):
    return list(ran.json["coef"].values())


def lasso(trial, alpha, **weights):
    problem = so.Problem(so.read_table(trial), MeanImputedLeastSquares(), L1(alpha, weights))
    return so.solve(problem, tol=1e-12).coef


@pytest.mark.parametrize(
    "penalty", ["mine:Spare(free=[c])", "mine.py:Spare(0.2,['c'])", "mine:ready"]
)
def test_own_terms_with_arguments(cli, mine, trial, penalty):
    """Twice the response at twice the alpha gives twice the coefficients."""
    alpha = "" if "0.2" in penalty else "--alpha 0.2"
    ran = cli(
        "fit trial.csv --tol 1e-12 --json --loss mine:Stretched(by=2) --penalty", penalty, alpha
    )
    assert coef(ran) == pytest.approx(2 * lasso(trial, 0.1, c=0), abs=1e-5)
    assert (ran.json["loss"], ran.json["alpha"]) == ("mine:Stretched(by=2)", 0.2)


def test_entry_points_in_every_command(cli, installed, trial):
    terms = "--loss Stretched --penalty spare --json"
    fit = cli("fit trial.csv --alpha 0.1 --tol 1e-12", terms)
    assert coef(fit) == pytest.approx(lasso(trial, 0.1), abs=1e-5)
    assert len(cli("path trial.csv --n-alphas 3", terms).json["alphas"]) == 3
    assert cli("check trial.csv --backends native,highs", terms).json["agree"]
    assert cli("fit trial.csv --n-alphas 3 --n-jobs 2", terms).json["tuning"]
    listed = cli("terms --json")
    assert listed.json["penalties"]["spare"] == ["alpha", "free=()"]
    assert listed.json["losses"]["cox"] == ["ties=efron"]  # a plug-in cannot replace a built-in
    assert "Cannot load the loss 'lost'" in listed.err
    assert "Did you mean 'stretched'" in cli("fit trial.csv --loss streched").error


def test_a_saved_model_loads_none_of_the_code(cli, mine):
    assert cli("fit trial.csv --loss mine:Stretched --alpha 0.1 --save model.json").code == 0
    del sys.modules["mine"]
    assert len(cli("predict model.json trial.csv --json").json["risk"]) == 60
    assert "mine" not in sys.modules
    assert "Stretched" in json.loads(Path("model.json").read_text())["loss"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--loss absent:Loss", "No module named 'absent'"),
        ("--loss absent.py:Loss", "there is no file"),
        ("--loss mine:", "module:Class"),
        ("--loss mine:Streched", "Did you mean 'Stretched'"),
        ("--loss mine:Spare", "must derive from survopt.losses.Loss"),
        ("--loss mine:dataclass", "is not a loss"),
        ("--penalty mine:Unfinished", "must supply"),
        ("--penalty mine:Needy", "needs size. Write mine:Needy(size=...)"),
        ("--loss mine:Stretched(bye=2)", "Did you mean 'by'"),
        ("--loss cox(efron,2)", "too many arguments"),
        ("--loss mine:Stretched(by=2", "brackets"),
        ("--loss mine:Faulty", "mine.py, line 27, in response: ZeroDivisionError"),
        ("--loss mine:Stretched -o mine.py", "it is the input file"),
        ("--penalty lasso+", "Cannot read"),
        ("--penalty lasso(alpha=1)", "--alpha does not apply"),
        ("--penalty mine:Spare --unpenalized a", "--unpenalized does not apply"),
        ("--penalty lasso+mine:Spare --unpenalized a", "cannot leave 'a' unpenalised"),
    ],
)
def test_refusals(cli, mine, monkeypatch, flags, message):
    monkeypatch.delenv("SURVOPT_TRACEBACK")
    assert message in cli("fit trial.csv --alpha 0.1", flags).error


def test_a_module_that_fails_on_import(cli, mine):
    Path("mine.py").write_text("x = (")
    assert "SyntaxError" in cli("fit trial.csv --loss mine:Stretched").error


@pytest.mark.parametrize(
    ("text", "at_two"),
    [
        ("lasso+ridge", L1(2) + Ridge(2)),
        ("lasso + 1e+1*ridge", L1(2) + Ridge(20)),
        ("0.25*lasso+0.5*ridge", L1(0.5) + Ridge(1)),
        ("ridge(0.1)+lasso", L1(2) + Fixed(Ridge(0.1))),
    ],
)
def test_the_alpha_of_a_sum_is_the_one_that_was_typed(text, at_two, trial):
    penalty = names.make_term("penalty", text, alpha=0.3)
    assert penalty.level == 0.3
    data, b = so.read_table(trial), [1, -2, 0, 0.5, 0, 1]
    found, expected = (so.Problem(data, Cox(), p) for p in (penalty.with_alpha(2), at_two))
    assert found.objective(b) == pytest.approx(expected.objective(b))


def test_arguments_are_values_and_never_code():
    (call,) = parse("2*a.b:C(1, x=[u, 'v,w', [2.5]], y-z=false, w=__import__('os'), f=d/e+f.csv)")
    assert call[:3] == (2, "a.b:C", (1,))
    assert call.keywords == {
        "x": ("u", "v,w", (2.5,)),
        "y_z": False,
        "w": "__import__('os')",
        "f": "d/e+f.csv",
    }


def test_an_export_is_all_that_a_new_penalty_needs(cli, trial, monkeypatch):
    monkeypatch.setattr(penalties, "BrandNewL1", type("BrandNewL1", (L1,), {}), raising=False)
    monkeypatch.setattr(penalties, "__all__", [*penalties.__all__, "BrandNewL1"])
    monkeypatch.setattr(names, "built_in", names.built_in.__wrapped__)
    flags = "--loss mean-imputed --penalty brand-new-l1 --alpha 0.1 --unpenalized c --tol 1e-12"
    ran = cli("fit trial.csv --json", flags)
    assert coef(ran) == pytest.approx(lasso(trial, 0.1, c=0), abs=1e-5)
