import pytest

import survopt as so
from survopt.backends.external import cvxpy

FIT = "trial.csv --loss ksv --alpha 0.05"


def test_backends_that_agree(cli, trial):
    ran = cli("check", FIT, "--backends native,highs --backend lad")
    assert ran.code == 0
    assert "All 2 backends agree" in ran.out
    assert "Skipped lad" in ran.out


def test_by_default_every_backend_runs_or_is_skipped(cli, trial):
    check = cli("check", FIT, "--json").json
    assert (check["agree"], check["verdict"]) == (True, "agree")
    assert {*check["solutions"], *check["skipped"]} == set(so.backends.names())
    objective = cli("fit", FIT, "--json").json["objective"]
    for fit in check["solutions"].values():
        assert fit["objective"] == pytest.approx(objective, rel=1e-6)
        assert fit["raw_gap"] <= 1e-4


def test_a_wrong_backend_exits_with_1(cli, trial, faulty_backends):
    ran = cli("check", FIT, "--backends native,zeros")
    assert ran.code == 1
    assert "DISAGREE" in ran.out


def test_a_failed_backend_is_still_valid_json(cli, trial, faulty_backends):
    ran = cli("check", FIT, "--backends native,broken --json")
    assert ran.code == 1
    check = ran.parsed()
    assert (check["agree"], check["verdict"]) == (False, "inconclusive")
    assert check["uncertified"] == ["broken"]
    assert check["solutions"]["broken"]["objective"] is None


def test_without_alpha_it_takes_one_that_selects(cli, trial):
    ran = cli("check trial.csv --backends native,highs --json")
    assert ran.json["solutions"]["highs"]["n_nonzero"] > 0
    assert f"{ran.json['alpha']:.6g}" in ran.err


def test_an_unknown_backend_is_no_disagreement(cli, trial):
    assert "Did you mean 'highs'" in cli("check", FIT, "--backends native,higs").error


def test_the_list_of_backends(cli, monkeypatch):
    monkeypatch.setattr(cvxpy, "is_installed", lambda module: False)
    listed = cli("backends --json").json
    assert list(listed) == so.backends.names()
    assert (listed["native"]["installed"], listed["cvxpy"]["installed"]) == (True, False)
    assert "survopt[cvxpy]" in listed["cvxpy"]["install"]
    assert "survopt[cvxpy]" in cli("backends").out
