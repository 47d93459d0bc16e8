"""Many minimisers, as the tuners, the estimators, the plot and the command line show them."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import survopt as so
from survopt.losses import Cox
from survopt.penalties import L1
from survopt.solving.selection import subspace

from support.minimisers import OwnLasso, with_copies

DATA = with_copies([0, 0, 1])
COPIED = so.Problem(DATA, Cox(), L1(0.05))
FIT = "fit copied.csv --loss cox"


def assert_shared(coef):
    assert coef[0] != 0
    assert coef[0] == pytest.approx(coef[1], rel=1e-8)


@pytest.mark.parametrize("relax", [False, [0.5]])
def test_cross_validation_can_end_in_the_canonical_fit(relax):
    given = {"folds": 3, "seed": 0, "alphas": [0.1, 0.05], "relax": relax}
    plain, cv = (so.cross_validate(COPIED, canonical=each, **given) for each in (False, True))
    assert (cv.alpha, cv.solution.canonical, plain.solution.canonical) == (plain.alpha, True, False)
    assert_shared(cv.solution.coef)
    assert_shared(cv.solution_1se.coef)
    assert "not unique" in str(cv.solution)


def test_a_criterion_can_end_in_the_canonical_fit():
    chosen = so.select_alpha(COPIED, "bic", alphas=[0.1, 0.05], canonical=True)
    assert chosen.solution.canonical
    assert_shared(chosen.solution.coef)


def test_the_estimators_take_the_option():
    y = np.column_stack([DATA.time, DATA.event])
    for model in (
        so.SurvivalRegressor("cox", L1(0.05), canonical=True),
        so.SurvivalRegressorCV("cox", cv=3, alphas=[0.1, 0.05], canonical=True),
    ):
        assert model.fit(DATA.X, y).solution_.canonical
        assert_shared(model.coef_)


def test_the_plot_draws_the_ranges():
    found = so.solution_set(COPIED)
    ax = so.plots.plot_solution_set(found, Figure().add_subplot(), standardized=False)
    names = [label.get_text() for label in ax.get_yticklabels()]
    drawn = {
        names[int(segment[0, 1])]: (lines.get_label(), *segment[:, 0])
        for lines in ax.collections
        for segment in lines.get_segments()
    }
    words = [f"{word} selected" for word in found.selected]
    ranges = zip(words, found.lower, found.upper, strict=True)
    assert drawn == dict(zip(DATA.column_labels, ranges, strict=True))


def test_the_plot_of_endless_and_of_undecided_ranges():
    ax = so.plots.plot_solution_set(
        so.solution_set(so.Problem(DATA, Cox())), Figure().add_subplot()
    )
    assert {line.get_marker() for line in ax.lines if len(line.get_xdata())} >= {"<", ">"}
    with pytest.raises(so.ParameterError, match="no ranges to draw"):
        so.plots.plot_solution_set(so.solution_set(COPIED.with_penalty(OwnLasso(0.05))))


@pytest.fixture
def copied(trial, tmp_path):
    trial.drop(columns="site").assign(twin=trial.a).to_csv(tmp_path / "copied.csv", index=False)


@pytest.mark.parametrize("how", ["--alpha 0.05", "--alphas 0.1,0.05", "--criterion bic"])
def test_the_command_is_canonical_by_default(cli, copied, how):
    fit = cli(FIT, how, "--json").json
    assert (fit["canonical"], fit["unique"], fit["exchangeable"]) == (True, False, [["a", "twin"]])
    assert [fit["selected"][name] for name in ("a", "twin", "b")] == ["sometimes"] * 2 + ["always"]
    assert_shared([fit["coef"]["a"], fit["coef"]["twin"]])
    assert fit["coef_range"]["a"] == pytest.approx([2 * fit["coef"]["a"], 0])


def test_without_it_the_command_still_says_what_is_not_unique(cli, copied):
    assert cli(FIT, "--alpha 0.05 --no-canonical --json").json["canonical"] is False
    said = cli(FIT, "--alpha 0.05 --no-canonical").out
    assert "The minimiser is not unique. Selected only sometimes: a, twin." in said


def test_the_command_keeps_the_solvers_fit_where_the_set_is_undecided(cli, copied, monkeypatch):
    monkeypatch.setattr(subspace, "MOST_ENTRIES", 0)
    fit = cli(FIT, "--alpha 0.05 --json").json
    assert (fit["canonical"], fit["unique"], fit["selected"]) == (False, None, None)
    (note,) = (note for note in fit["notes"] if "minimiser" in note)
    assert "own fit is kept" in note


def test_the_report_marks_what_is_only_sometimes_selected(cli, copied, tmp_path):
    assert cli(FIT, "--alpha 0.05 --folds 3 --report page.html").code == 0
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<aside>The minimiser is not unique; this one has the least norm. Selected only" in page
    assert "Is the selection unique?" in page
    assert "<li>a, twin</li>" in page
