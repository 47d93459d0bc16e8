import csv
import io
import json
import sys

import numpy as np
import pytest

import survopt as so

from support.shared import WPBC

MAIN_JOB = "--time time --event status --event-value R --exclude tsize,pnodes --loss gehan"
JOHNSON = {"mean_symmetry": 0.179, "mean_fractaldim": 0.009, "worst_perimeter": -0.602}


def test_the_main_job_prints_three_coefficients_and_the_certificate(cli):
    ran = cli("fit", WPBC, MAIN_JOB, "--penalty lasso --alpha 0.025")
    assert (ran.code, ran.err) == (0, "")
    rows = [line.split() for line in ran.out.splitlines() if line.startswith(("mean_", "worst_"))]
    assert {name: float(scaled) for name, _, scaled in rows} == pytest.approx(JOHNSON, abs=1e-3)
    for expected in ("198 rows, 47 events", "0.20707488", "gap", "optimal"):
        assert expected in ran.out


def test_the_main_job_as_json(cli):
    fit = cli("fit", WPBC, MAIN_JOB, "--penalty lasso --alpha 0.025 --json").json
    assert (fit["status"], fit["backend"]) == ("optimal", "native")
    assert fit["objective"] == pytest.approx(0.20707488, abs=1e-8)
    assert 0 <= fit["gap"] <= 1e-8
    data = so.datasets.load_wpbc()
    assert tuple(fit["coef"]) == data.feature_names
    scaled = dict(zip(fit["coef"], list(fit["coef"].values()) * data.X.std(axis=0), strict=True))
    assert {k: v for k, v in scaled.items() if v} == pytest.approx(JOHNSON, abs=1e-3)


def test_strata_by_quantile_give_johnsons_stratified_model(cli):
    fit = cli("fit", WPBC, "--event-value R --exclude pnodes --strata tsize:q2 --alpha .014 --json")
    assert fit.json["loss"] == "stratified-gehan"
    expected = {"mean_symmetry": 0.129, "mean_fractaldim": 0.013, "worst_perimeter": -0.469}
    found = {k: v for k, v in fit.json["standardized_coef"].items() if v}
    assert found == pytest.approx(expected, abs=1e-3)


def test_notes_go_to_standard_error_and_into_the_json(cli):
    ran = cli("fit", WPBC, "--event-value R --alpha 0.03 --json")
    assert ran.json["n_rows"] == 194
    assert ran.err == f"note: {ran.json['notes'][0]}\n"
    assert "pnodes" in ran.err


def test_csv_on_standard_output_and_in_a_file_hold_every_digit(cli, trial, tmp_path):
    ran = cli("fit trial.csv --alpha 0.02 --csv -o coef.csv")
    assert ran.out == (tmp_path / "coef.csv").read_text()
    cli("fit trial.csv --alpha 0.02 -o fit.json")
    coef = json.loads((tmp_path / "fit.json").read_text())["coef"]
    assert {r["column"]: float(r["coef"]) for r in csv.DictReader(io.StringIO(ran.out))} == coef


def test_a_table_on_standard_input(cli, trial, tmp_path, monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO((tmp_path / "trial.csv").read_bytes()))
    monkeypatch.setattr(sys, "stdin", piped)
    assert cli("fit - --alpha 0.02 --csv").out == cli("fit trial.csv --alpha 0.02 --csv").out


def test_awkward_names_stay_plain_text(cli, awkward):
    text = cli("fit awkward.csv --penalty ridge --alpha 1").out
    assert "\x1b" not in text
    assert all(name.replace("\x1b", "\\x1b") in text for name in awkward)
    assert "\n'=1+1," in cli("fit awkward.csv --penalty ridge --alpha 1 --csv").out
    assert list(cli("fit awkward.csv --penalty ridge --alpha 1 --json").json["coef"]) == awkward


def test_a_fit_that_falls_short_warns_and_fails_only_if_strict(cli, trial):
    command = "fit runaway.csv --loss cox --penalty none --features oracle --json"
    trial.assign(oracle=np.where(trial.time < 15, 1, 0)).to_csv("runaway.csv", index=False)
    ran = cli(command)
    assert ran.json["status"] == "diverged"
    assert ran.err.startswith("warning: ")
    assert "oracle" in ran.err
    assert cli(command, "--strict").code == 3


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_names_survive_an_output_stream_that_lacks_their_letters(cli, trial, monkeypatch, encoding):
    trial.rename(columns={"a": "TGF-β", "b": "größe"}).to_csv("greek.csv", index=False)

    def printed(flag):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
            assert cli("fit greek.csv --alpha 0.02", flag).code == 0
        return stream.buffer.getvalue()

    rows = csv.DictReader(io.StringIO(printed("--csv").decode()))
    assert [row["column"] for row in rows][:2] == ["TGF-β", "größe"]
    assert list(json.loads(printed("--json"))["coef"])[:2] == ["TGF-β", "größe"]
    assert rb"TGF-\u03b2" in printed("")  # text for a reader keeps the stream's encoding
