import numpy as np
import pytest
from matplotlib.figure import Figure

import survopt as so
from survopt import plots
from survopt.losses import AdditiveHazards, Cox

from support import awkward as a

TABLE = {"time": a.time, "status": a.event, "z": a.z, "g": np.array(["$a^$", "b", "c"])[a.groups]}


@pytest.fixture
def ax():
    figure = Figure((7, 4), layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()


def effect(loss, covariate):
    problem = so.Problem(so.read_table(TABLE, formula="ns(z, df=2) + g"), loss)
    return so.effect(problem, so.solve(problem), covariate)


def test_a_spline_is_a_curve_of_ratios(ax):
    x, y = plots.plot_effect(curve := effect(Cox(), "z"), ax).lines[0].get_data()
    assert x == pytest.approx(curve.at)
    assert y == pytest.approx(np.exp(curve.estimate))
    assert ax.get_yscale() == "log"


def test_a_factor_is_a_point_for_each_level(ax):
    plots.plot_effect(curve := effect(AdditiveHazards(), "g"), ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["$a^$", "b", "c"]
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert bars == pytest.approx(np.column_stack([curve.lower, curve.upper]))
    assert ax.get_yscale() == "linear"


def test_the_decision_curve_ends_where_nobody_is_treated(ax):
    curve = so.metrics.decision_curve(a.time, a.event, 0.305 + a.x / 7, horizon=7)
    model, everyone, _ = plots.plot_decision_curve(curve, ax).lines
    assert model.get_xdata()[-1] == 0.56
    assert model.get_ydata() == pytest.approx(curve.net_benefit[:56])
    assert everyone.get_ydata() == pytest.approx(curve.treat_all[:56])
