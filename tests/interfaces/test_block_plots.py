import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import survopt as so
from survopt.losses import AdditiveHazards, Cox
from survopt.penalties import L1

from support.blocks import CUTS, case, cohort


def fitted(kind, penalty=None, loss=None):
    return so.solve(so.Problem(case(kind).data, loss or Cox(), penalty))


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_steps_are_the_hazard_ratios_of_the_periods_within_their_intervals(ax):
    fit, spread = fitted("period"), cohort().X[:, 1].std()
    line, band = so.plots.plot_period_effects(fit, ax, column="x1").patches
    assert_allclose(line.get_data().values, np.exp(fit.coef_matrix[:, 1] * spread))
    assert_allclose(line.get_data().edges[:3], [0, *CUTS])
    errors = so.standard_errors(fit.problem, fit)[3:6] * spread
    assert_allclose(np.log(band.get_data().values / band.get_data().baseline), 3.92 * errors, 1e-4)


def test_a_penalised_fit_has_no_intervals_unless_they_come_from_infer(ax):
    fit = fitted("period", L1(0.02))
    summary = so.summarize(fit.problem, fit)
    assert len(so.plots.plot_period_effects(fit, ax, effects=summary).patches) == 1
    ax.clear()
    inference = so.infer(fit.problem, seed=0)
    assert len(so.plots.plot_period_effects(fit, ax, effects=inference).patches) == 2


def test_additive_effects_are_drawn_as_coefficients(ax):
    fit = fitted("period", loss=AdditiveHazards())
    assert so.plots.plot_period_effects(fit, ax).get_yscale() == "linear"


def test_the_heat_map_has_a_row_for_each_covariate_with_an_effect(ax):
    fit = fitted("cause", L1(0.02, {"x2": np.inf}))
    so.plots.plot_block_effects(fit, ax, standardized=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x0", "x1"]
    assert_allclose(ax.collections[0].get_array().filled(0), fit.coef_matrix.T[:2])
    ax.clear()
    assert "zero" in so.plots.plot_block_effects(fitted("cause", L1(9)), ax).get_title()


def test_the_states_are_stacked_from_the_first_to_the_absorbing_one(ax):
    fit = fitted("transition")
    model, X = so.Model(fit.problem, fit), cohort().X[:4]
    so.plots.plot_states(model, X, ax, times=[0, 0.5])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["dead", "ill", "well"]
    well = model.state_probabilities(X, 0.5)[:, 0, model.states.index("well")].mean()
    assert np.isclose(ax.collections[0].get_paths()[0].vertices, [0.5, well]).all(axis=1).any()


def test_refusals(ax):
    plain = so.solve(so.Problem(cohort(), Cox()))
    with pytest.raises(so.ParameterError, match="data from by_group"):
        so.plots.plot_block_effects(plain, ax)
    with pytest.raises(so.ParameterError, match="a fit by period"):
        so.plots.plot_period_effects(fitted("group"), ax)
    with pytest.raises(so.ParameterError, match="no covariate 'age'"):
        so.plots.plot_period_effects(fitted("period"), ax, column="age")
    with pytest.raises(so.UnsupportedError, match="no states"):
        so.plots.plot_states(so.Model(plain.problem, plain), cohort().X[:1], ax)
