"""The quick mode of each script under examples/papers."""

import ast
import importlib
import runpy
import sys
import warnings

import numpy as np
import pytest

import survopt as so

from support.shared import ROOT, data_file

FOLDER = ROOT / "examples/papers"


@pytest.fixture(autouse=True)
def _beside_the_scripts(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a script. Gives its output, and its tables as {title: {first cell: other cells}}."""

    def quick(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--jobs", "1", *map(str, arguments)])
        runpy.run_path(str(FOLDER / script), run_name="__main__")
        text, tables = capsys.readouterr().out, {}
        for part in text.split("### ")[1:]:
            title, *lines = part.splitlines()
            rows = [line[2:-2].split(" | ") for line in lines if line.startswith("|")]
            assert len({len(row) for row in rows}) == 1
            tables[title] = {row[0]: row[1:] for row in rows[2:]}
        assert "nan" not in text.split()
        return text, tables

    return quick


def ours(cell):
    return float(cell.split()[0])


@pytest.fixture
def some_genes(tmp_path):
    """The lymphoma table cut to 500 genes."""
    import pandas as pd

    pd.read_csv(data_file("dlbcl.csv.gz"), usecols=range(502)).to_csv(
        tmp_path / "g.csv", index=False
    )
    return tmp_path / "g.csv"


def test_cai_huang_tian(run):
    _, tables = run("cai_huang_tian.py")
    knots = tables["The seven-row path"]
    assert len(knots) == 11
    assert [round(ours(knots[k][4]), 2) for k in "34"] == [13.73, 11.60]
    assert knots["10"][:4] == ["-1.4203", "0.5534", "1.9737", "3.6187"]
    errors = tables["Table 2, effects of 0.35: mean squared prediction error"]
    assert ours(errors["50, oracle"][0]) < ours(errors["50, plain"][0])
    assert len(tables) == 11
    *_, gcvs, _ = tables.values()
    assert gcvs["Trace against rows"][0] == errors["50, lasso"][1]  # the same data sets and rule
    # Each table has one column for a loss, and its stars are counted over the three measures.
    measures = [table for title, table in tables.items() if title.startswith("Table 2, ")]
    for k, (plain, tuned) in enumerate(tables["Table 2: starred cells"].values()):
        stars = sum(row[k].endswith("*") for table in measures for row in table.values())
        assert ours(plain) + ours(tuned) == stars
        assert (plain[-4:], tuned[-4:]) == ("of 2", "of 6")


def test_johnson(run):
    _, tables = run("johnson.py")
    first, second, errors = tables.values()
    assert ours(first["largest difference"][0]) < 1
    assert ours(second["largest difference"][0]) < 1
    assert ours(errors["z + 2 z²"][-1]) > 1


def test_hwang_kim_shim(run):
    text, tables = run("hwang_kim_shim.py")
    assert ours(tables["Example 4.1"]["Unpenalised"][0]) == pytest.approx(0.0106, abs=0.008)
    pairs = tables["Table 4.1: unpenalised fits to two columns"]
    losses = {name: ours(row[0]) for name, row in pairs.items() if name.startswith("Loss")}
    assert min(losses, key=losses.get) == "Loss of x1, x3"
    assert "skipped" in text


def test_engler_li(run):
    _, tables = run("engler_li.py", "--only", "table-2", "--only", "table-4")
    selection, times = tables.values()
    assert len(selection) == 4
    for row in selection.values():
        assert np.mean([ours(cell) for cell in row[1:7]]) > 3 * ours(row[7])
        assert ours(row[8]) > 0.75
    assert all(ours(cell) > 0 for cell in times["200"])


def test_the_lymphoma_studies(run, some_genes):
    (groups,) = run("hwang_kim_shim.py", some_genes, "--only", "lymphoma")[1].values()
    assert 50 < ours(groups["Their penalty, 0.5"][0]) < 92  # a lasso has fewer genes than events
    (aucs,) = run("engler_li.py", some_genes, "--only", "lymphoma")[1].values()
    assert 0.3 < ours(aucs["Mean-imputed net"][2]) < 0.8


def test_a_missing_table_is_refused_before_any_work(run, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("engler_li.py", tmp_path / "absent.csv")
    output = capsys.readouterr()
    assert "absent.csv" in output.err
    assert not output.out


def test_the_lymphoma_study_alone_needs_its_table(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("engler_li.py", "--only", "lymphoma")
    assert "needs the path" in capsys.readouterr().err


def test_the_librarys_warnings_are_counted_for_each_study(monkeypatch, capsys):
    common = importlib.import_module("common")

    def warning(args):
        common.repeat(args, 3, lambda rng: warnings.warn(f"{rng.random()}.", so.DataWarning, 1))
        warnings.warn("A gap of 1.5e-03.", so.ConvergenceWarning, stacklevel=1)
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)

    monkeypatch.setattr(sys, "argv", ["paper.py", "--jobs", "1"])
    with pytest.warns(RuntimeWarning, match="overflow"):
        common.main("A paper: two studies", {"first": warning, "second": lambda args: None})
    assert capsys.readouterr().out.split("\n\n") == [
        "## A paper",
        "Warnings, those of tuning included:",
        "- 3 of: N.\n- 1 of: A gap of N.",
        "",
    ]


def test_a_star_marks_a_difference_beyond_both_errors():
    # 100 values with deviation 1.005: the difference has the error 0.142, so the limit is 0.289.
    estimate, values = importlib.import_module("common").estimate, [-1, 1] * 50
    assert estimate(values, 0.28) == "0.00 ± 0.10 (0.28)"
    assert estimate(values, 0.30) == r"0.00 ± 0.10 (0.30)\*"
    assert estimate([True] * 20, 0.98) == "1.00 ± 0.00 (0.98)"


def test_the_scripts_import_only_public_modules():
    imported = {
        node.module
        for path in FOLDER.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("survopt")
    }
    assert imported == {"survopt.losses", "survopt.penalties"}
