import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from sksurv.compare import compare_survival
from sksurv.metrics import cumulative_dynamic_auc
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import survopt as so
from survopt import plots
from survopt.base import extras
from survopt.losses import Cox, Gehan, KSVLeastSquares
from survopt.penalties import L1, ElasticNet, Ridge


@pytest.fixture
def ax():
    """Axes that are drawn after the test, since bad text and scales fail only then."""
    figure = Figure((7, 4), layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.fixture
def data(trial):
    return so.read_table(trial, exclude="site")


def test_a_path_names_its_largest_columns(ax, data):
    path = so.path(so.Problem(data, Cox(), L1(1)), [0.01, 0.5, 0.1])
    assert plots.plot_path(path, ax, labels=2) is ax
    assert {text.get_text() for text in ax.texts} == {"a", "b"}
    x, y = ax.lines[1].get_data()
    assert list(x) == [0.5, 0.1, 0.01]
    assert y == pytest.approx(path.coefs[[1, 2, 0], 0] * data.X[:, 0].std())
    assert len(ax.collections[0].get_segments()) == np.count_nonzero(path.coefs[0, 2:]) > 0


def test_a_path_against_the_norm(ax, data):
    path = so.path(so.Problem(data, Cox(), L1(1)), n_alphas=5)
    plots.plot_path(path, ax, x="l1", mark=path.alphas[2])
    norms = np.abs(path.coefs * data.X.std(axis=0)).sum(axis=1)
    assert ax.lines[1].get_xdata() == pytest.approx(norms)
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(norms[2])


def test_an_exact_gehan_path_is_drawn_as_the_steps_that_solve_gives(ax, data):
    problem = so.Problem(data.take(np.arange(12)).select([0]), Gehan(), L1(1))
    plots.plot_path(so.exact_path(problem), ax, standardized=False)
    x, y = ax.lines[1].get_data()
    assert x[-1] == 0
    level = np.flatnonzero(np.diff(x))
    assert len(level) > 3
    for k in level:
        middle = so.solve(problem.with_alpha((x[k] + x[k + 1]) / 2))
        assert y[k] == y[k + 1] == pytest.approx(middle.coef[0], abs=1e-5)


def test_labels_of_a_wide_path_do_not_overlap(ax):
    wide = so.datasets.simulate(30, 800, seed=0).data
    plots.plot_path(so.path(so.Problem(wide, Cox(), Ridge(1)), [100, 10]), ax, labels=12)
    assert len(ax.lines) == 13
    assert np.diff([text.xyann[1] for text in ax.texts]).min() > 0.05


def test_the_cross_validation_curve(ax, data):
    problem = so.Problem(data, Cox(), ElasticNet(1))
    cv = so.cross_validate(problem, 3, seed=0, n_alphas=6, l1_ratios=[0.2, 1])
    other, chosen, best, sparser = plots.plot_cross_validation(cv, ax).lines
    assert chosen.get_ydata() == pytest.approx(cv.scores)
    assert min(other.get_ydata()) > min(cv.scores)
    assert (best.get_xdata()[0], sparser.get_xdata()[0]) == (cv.alpha, cv.alpha_1se)


def test_coefficients_with_intervals(ax, data):
    problem = so.Problem(data, Cox())
    fit = so.solve(problem)
    summary = so.summarize(problem, fit)
    plots.plot_coefficients(fit, ax, summary=summary, most=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    ends = ax.collections[0].get_segments()[1][:, 0] / data.X[:, 1].std()
    assert ends == pytest.approx([summary.lower[1], summary.upper[1]])
    assert "2 largest of 4" in ax.get_title()
    with pytest.raises(so.ParameterError, match="another fit"):
        plots.plot_coefficients(so.solve(problem.with_penalty(L1(0.1))), ax, summary=summary)


def test_an_empty_model(ax, data):
    path = so.path(so.Problem(data, Cox(), L1(1)), [9])
    assert "zero" in plots.plot_coefficients(path[0], ax.inset_axes([0, 0, 0.5, 0.5])).get_title()
    assert not plots.plot_path(path, ax).texts


def test_risk_groups_against_scikit_survival(ax, data):
    risk = -data.X[:, 0]
    plots.plot_risk_groups(data, risk, ax)
    high = risk > np.median(risk)
    statistic = compare_survival(Surv.from_arrays(data.event, data.time), high)[0]
    assert f"{statistic:.2f} on 1 df" in ax.get_title()
    assert ax.get_legend().get_texts()[1].get_text().startswith("high risk: 30 rows")
    expected = kaplan_meier_estimator(data.event[high], data.time[high])[1]
    assert ax.lines[2].get_ydata()[1:] == pytest.approx(expected)


def test_a_curve_with_delayed_entry_and_weights(ax):
    # At time 2 the weight at risk is 1 + 2, since the last row enters then; at 4 it is 2 + 1.
    rows = so.SurvivalData(np.eye(3), [2, 4, 5], [1, 1, 0], weights=[1, 2, 1], entry=[0, 1, 2])
    plots.plot_risk_groups(rows, np.zeros(3), ax)
    assert ax.lines[0].get_ydata() == pytest.approx([1, 2 / 3, 2 / 9, 2 / 9])
    assert "one group" in ax.get_title()


def test_auc_against_scikit_survival(ax, data):
    data = data.replace(time=data.time + 0.5 * ~data.event)  # the two differ on ties of this kind
    plots.plot_auc(data, -data.X[:, 0], ax, label="a")
    plots.plot_auc(data, data.X[:, 1], ax, times=[20, 10], label="b")
    y = Surv.from_arrays(data.event, data.time)
    for line, risk in zip(ax.lines[1:], (-data.X[:, 0], data.X[:, 1]), strict=True):
        times, values = line.get_data()
        assert values == pytest.approx(cumulative_dynamic_auc(y, y, risk, times)[0])


def test_awkward_names_are_not_typeset(ax, awkward, tmp_path):
    data = so.read_table(tmp_path / "awkward.csv")
    path = so.path(so.Problem(data, Cox(), Ridge(1)), [1, 0.1])
    of_path = plots.plot_path(path, ax.inset_axes([0, 0, 0.5, 0.5]))
    of_fit = plots.plot_coefficients(path[0], ax.inset_axes([0.5, 0.5, 0.5, 0.5]))
    plots.plot_risk_groups(data, data.X[:, 0], ax, groups=np.resize(["$x^$", "_a"], 60))
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {text.partition(":")[0] for text in legend} == {"$x^$", "_a"}
    assert "$x^$" in [text.get_text() for text in of_path.texts]
    assert "$x^$" in [text.get_text() for text in of_fit.get_yticklabels()]


def test_an_exact_least_squares_path_bends_on_the_log_axis(ax, data):
    problem = so.Problem(data, KSVLeastSquares(), L1(1))
    x, y = plots.plot_path(so.exact_path(problem), ax, standardized=False).lines[1].get_data()
    assert len(x) > 100
    for k in (20, 70):
        assert y[k] == pytest.approx(so.solve(problem.with_alpha(x[k])).coef[0], abs=1e-5)


def test_the_backend_comparison_marks_the_faulty(ax, data, faulty_backends):
    check = so.cross_check(so.Problem(data, Cox(), L1(0.1)), ["native", "zeros", "broken"])
    plots.plot_cross_check(check, ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert [line.get_xdata()[0] for line in ax.lines] == [check.solutions[n].seconds for n in names]
    marks = {name: line.get_marker() for name, line in zip(names, ax.lines, strict=True)}
    assert marks == {"native": "o", "zeros": "X", "broken": "X"}
    assert "disagree" in ax.get_title()


def test_without_axes_a_figure_is_made(data):
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = plots.plot_auc(data, data.X[:, 0])
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_refusals(data, monkeypatch):
    with pytest.raises(so.ParameterError, match="takes a path, not SurvivalData"):
        plots.plot_path(data)
    with pytest.raises(so.ParameterError, match="takes SurvivalData"):
        plots.plot_auc(data.time, data.event)
    with pytest.raises(so.DataError, match="lengths differ"):
        plots.plot_risk_groups(data, [1, 2])
    monkeypatch.setattr(extras, "is_installed", lambda module: False)
    with pytest.raises(so.MissingExtraError, match=r"survopt\[plot\]"):
        plots.plot_auc(data, data.X[:, 0])


def band_at(ax, time, k=0):
    """The lower and upper edge of a stepped band just after a time."""
    corners = ax.collections[k].get_paths()
    heights = np.linspace(0, 1, 20_001)
    points = np.column_stack([np.full(len(heights), time), heights])
    inside = heights[np.any([path.contains_points(points) for path in corners], axis=0)]
    return inside[0], inside[-1]


def at_risk(ax):
    return {text.xy[0]: text.get_text() for text in ax.texts if text.get_gid() == "at-risk"}


def test_the_band_is_greenwoods_and_the_numbers_at_risk_are_counts(ax, data):
    plots.plot_kaplan_meier(data, ax, unit="weeks")
    times, _, limits = kaplan_meier_estimator(data.event, data.time, conf_type="log-log")
    for k in np.searchsorted(times, np.sort(data.time[data.event])[[0, 15, 35]]):
        assert band_at(ax, times[k] + 0.5) == pytest.approx(limits[:, k], abs=1e-4)
    assert len(at_risk(ax)) > 3
    assert at_risk(ax) == {t: str((data.time >= t).sum()) for t in ax.get_xticks()}
    assert ax.get_xlabel() == "time (weeks)"


def test_periods_of_one_subject_count_once(ax, data):
    twice = data.take(np.repeat(np.arange(60), 2)).replace(
        entry=np.outer(data.time, [0, 0.5]).ravel(),
        time=np.outer(data.time, [0.5, 1]).ravel(),
        event=np.outer(data.event, [0, 1]).ravel(),
        subject=np.repeat(np.arange(60), 2),
    )
    whole = plots.plot_kaplan_meier(data, ax.inset_axes([0, 0, 0.5, 0.5]))
    plots.plot_kaplan_meier(twice, ax)
    assert at_risk(ax) == at_risk(whole)
    assert band_at(ax, 20.25) == pytest.approx(band_at(whole, 20.25), abs=1e-4)
    assert list(ax.lines[1].get_xdata()) == list(whole.lines[1].get_xdata())  # the censorings
    assert "60 subjects" in ax.get_legend().get_texts()[0].get_text()


def test_competing_causes_give_the_incidence_and_not_one_minus_the_curve(ax):
    # Half are left after two deaths of the other cause, and the event takes half of those.
    rows = so.SurvivalData(np.eye(4), [1, 2, 3, 4], [0, 0, 1, 0], competing=[1, 1, 0, 0])
    plots.plot_kaplan_meier(rows, ax)
    assert ax.lines[0].get_ydata() == pytest.approx([0, 0, 0, 0.25, 0.25])
    assert ax.get_ylabel() == "cumulative incidence"


def test_intervals_give_turnbulls_curve(ax):
    # The likelihood p^2 q (p + q) is greatest with 2/3 in (0, 1] and 1/3 in (2, 3].
    rows = so.SurvivalData.from_intervals(np.eye(4), [0, 0, 2, 0], [1, 1, 3, 3])
    times, heights = plots.plot_kaplan_meier(rows, ax).lines[0].get_data()
    assert heights[np.searchsorted(times, [1.5, 3], "right") - 1] == pytest.approx(
        [1 / 3, 0], abs=1e-4
    )


def test_a_forest_plot_has_ratios_per_unit_only_for_binary_columns(ax, trial):
    data = so.read_table(trial.assign(sex=1 + (trial.c > 0)), features=["b", "sex"])
    fit = so.solve(problem := so.Problem(data, Cox()))
    summary = so.summarize(problem, fit)
    plots.plot_ratios(fit, ax, effects=summary)
    steps = np.array([trial.b.std(ddof=0), 1])
    assert ax.lines[1].get_xdata() == pytest.approx(np.exp(fit.coef * steps))
    ends = np.array(ax.collections[0].get_segments())[:, :, 0].T
    assert ends == pytest.approx(np.exp([summary.lower * steps, summary.upper * steps]))
    assert ax.get_xscale() == "log"
    raw = plots.plot_coefficients(fit, ax.inset_axes([0, 0, 0.5, 0.5]))
    assert raw.lines[1].get_xdata() == pytest.approx(fit.coef * steps)


def test_predicted_curves_and_calibration(ax, data):
    model = so.Model(problem := so.Problem(data, Cox()), so.solve(problem))
    plots.plot_survival(model, data.X[:2], ax, times=[10, 20, 30])
    assert ax.lines[1].get_ydata() == pytest.approx(model.survival(data.X[1:2], [10, 20, 30])[0])
    limits = np.ravel(model.survival_interval(data.X[:1], [20]))
    assert band_at(ax, 25) == pytest.approx(limits, abs=1e-4)
    with pytest.warns(so.DataWarning, match="first 7 of 60"):
        plots.plot_survival(model, data, ax.inset_axes([0, 0, 0.5, 0.5]))
    evaluation = so.evaluate(model, data, [20])
    line = plots.plot_calibration(evaluation, ax.inset_axes([0.5, 0.5, 0.5, 0.5])).lines[0]
    groups = evaluation.calibration[0]
    assert np.array(line.get_data()) == pytest.approx(np.array([groups.expected, groups.observed]))


def test_the_plot_of_hazards_starts_with_the_least_proportional(ax, data):
    check = so.check_hazards(problem := so.Problem(data, Cox()), so.solve(problem))
    k = np.argmin(check.p_value[:-1])
    assert plots.plot_hazards(check, ax).get_title().startswith(f"{check.names[k]}: p")
    assert ax.lines[0].get_ydata() == pytest.approx(check.effects[:, k])
    with pytest.raises(so.ParameterError, match="no column in the check 'e'"):
        plots.plot_hazards(check, ax, column="e")
