"""Awkward and bad tables through the command line: a fit or a clean refusal, never a traceback."""

import numpy as np
import pytest

from support.shared import data_file

FIT = "fit table.csv --alpha 0.02 --json"


def with_cell(frame, column, value):
    return frame.assign(**{column: frame[column].astype(object).mask(frame.index == 3, value)})


REFUSED = {
    "infinity": (lambda t: with_cell(t, "a", "inf"), "", "line 5"),
    "negative time": (lambda t: with_cell(t, "time", -1), "", "negative"),
    "negative weight": (lambda t: t, "--weights a", "negative"),
    "late entry": (lambda t: t.assign(s=t.time), "--entry s --loss cox", "entry equals its time"),
    "entry for Gehan": (lambda t: t.assign(s=t.time / 2), "--entry s --loss gehan", "Use Cox"),
    "no rows": (lambda t: t[:0], "", "no rows"),
    "no events": (lambda t: t.assign(status=0), "", "no events"),
    "time zero": (lambda t: with_cell(t, "time", 0), "", "--transform"),
    "time zero below a dropped row": (
        lambda t: with_cell(t.assign(a=t.a.where(t.index > 0)), "time", 0),
        "",
        "time is zero at line 5,",
    ),
    "other event codes": (lambda t: t.assign(status=t.site), "", "--event-value"),
    "missing refused": (lambda t: with_cell(t, "a", "NA"), "--missing error", "'a'"),
    "mostly missing": (lambda t: t.assign(c=t.c.where(t.index < 9)), "", "'c'"),
    "stray word": (lambda t: with_cell(t, "a", "<0.1"), "", "'<0.1' at line 5"),
    "misspelt name": (lambda t: t, "--time tme", "Did you mean 'time'"),
    "repeated name": (lambda t: t.rename(columns={"b": "a"}), "", "repeated"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(cli, trial, case):
    change, flags, message = REFUSED[case]
    change(trial).to_csv("table.csv", index=False)
    assert message in cli(FIT, flags).error


@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02\xff" * 9, b"\x1f\x8b\x08", b"PK\x03\x04"])
def test_files_that_are_no_tables(cli, tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content)
    assert cli(FIT).error.startswith("error: ")


SAME_OBJECTIVE = {
    "events as 1/2": lambda t: t.assign(status=t.status + 1),
    "events as words": lambda t: t.assign(status=np.where(t.status, " Dead", "ALIVE")),
    "constant column": lambda t: t.assign(k=3),
    "duplicated column": lambda t: t.assign(e=t.a),
    "scaled and shifted": lambda t: t.assign(a=t.a * 1e-8, b=t.b * 1e8, c=t.c + 1e6),
    "other unit of time": lambda t: t.assign(time=t.time * 24),
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "identifier": lambda t: t.assign(patient_id=np.arange(1, 61)),
    "incomplete rows": lambda t: t.reindex(range(62)).fillna({"time": 5, "status": 1}),
}


@pytest.mark.parametrize("case", SAME_OBJECTIVE)
def test_gives_the_clean_objective(cli, trial, case):
    SAME_OBJECTIVE[case](trial).to_csv("table.csv", index=False)
    clean = cli("fit trial.csv --alpha 0.02 --json").json
    assert cli(FIT).json["objective"] == pytest.approx(clean["objective"], rel=1e-7)


SAVED = {
    "table.tsv.gz": lambda t, to: t.to_csv(to, sep="\t"),
    "german.csv": lambda t, to: t.to_csv(to, sep=";", decimal=",", encoding="utf-8-sig"),
    "unicode.txt": lambda t, to: t.to_csv(to, sep="\t", encoding="utf-16", lineterminator="\r\n"),
    "book.xlsx": lambda t, to: t.to_excel(to, index=False, startrow=2),
    "table.parquet": lambda t, to: t.to_parquet(to),
}


@pytest.mark.parametrize("name", SAVED)
def test_formats(cli, trial, name):
    SAVED[name](trial, name)
    clean = cli("fit trial.csv --alpha 0.02 --json").json
    assert cli("fit", name, "--alpha 0.02 --json").json["coef"] == pytest.approx(clean["coef"])


def test_the_format_can_be_given(cli, trial):
    with_cell(trial, "site", "-9").to_csv("table.csv", sep="\t", decimal=",", encoding="utf-16")
    flags = "--delimiter tab --decimal comma --encoding utf-16 --na-values -9,none"
    assert cli(FIT, flags).json["n_rows"] == 59


DEGENERATE = {
    "all times tied": (lambda t: t.assign(time=7), ""),
    "one event": (lambda t: t.assign(status=(t.index == 0) * 1), ""),
    "strata of one row": (lambda t: t.assign(site=t.index), "--strata site"),
    "more columns than rows": (lambda t: t[:3], "--exclude site"),
    "time zero for Cox": (lambda t: with_cell(t, "time", 0), "--loss cox"),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_are_certified(cli, trial, case):
    change, flags = DEGENERATE[case]
    change(trial).to_csv("table.csv", index=False)
    assert cli(FIT, flags).json["status"] == "optimal"


def test_too_few_events_for_the_folds(cli, trial):
    trial.assign(status=(trial.index < 3) * 1).to_csv("table.csv", index=False)
    assert "3 folds" in cli("fit table.csv").error


@pytest.mark.parametrize(
    ("name", "flags", "rows"),
    [
        ("pbc.csv", "--event-value 2", 276),
        ("lung.csv", "", 167),
        ("veteran.csv", "--strata celltype", 137),
        ("flchain.csv", "--time futime --event death --exclude chapter --loss cox", 6524),
        ("heart.csv", "--time stop --event event --entry start --loss cox", 172),
        ("dlbcl.csv.gz", "--event event --loss cox --alpha 0.2", 240),
    ],
)
def test_public_studies(cli, name, flags, rows):
    fit = cli("fit", data_file(name), "--alpha 0.01 --json", flags).json
    assert (fit["n_rows"], fit["status"]) == (rows, "optimal")
    assert fit["n_nonzero"] > 0
