import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survopt as so
from survopt.forms.losses import risk_sets
from survopt.losses import Cox, KSVLeastSquares
from survopt.testing import survival_data

from support import awkward, definitions

TIES = st.sampled_from(["efron", "breslow"])


def test_both_tie_rules_by_hand():
    """Risks 1, 2, 3, 4. The first two die together, then the third.

    Breslow: (1/10)(2/10)(3/7). Efron takes half the dying risk, 3/2, from the second denominator.
    """
    data = so.SurvivalData(np.log([[1], [2], [3], [4]]), [1, 1, 2, 2], [1, 1, 1, 0])
    for ties, likelihood in (("breslow", 6 / 700), ("efron", 6 / (10 * 8.5 * 7))):
        value = so.Problem(data, Cox(ties)).objective([1.0])
        assert value == pytest.approx(-np.log(likelihood) / 4, rel=1e-14)


@settings(max_examples=150)
@given(survival_data(strata=True, entry=True), TIES, st.sampled_from([0, 1, 30, 3000]))
def test_the_value_at_any_size_of_predictor(data, ties, size):
    form, eta = Cox(ties).form(data), size * np.sin(np.arange(data.n_rows) ** 2)
    here = form.at(eta)
    assert here.value == pytest.approx(definitions.cox(data, eta, ties), abs=1e-12 * (1 + size))
    assert here.value >= form.floor - 1e-12 * (1 + size)
    assert np.isfinite(here.gram(np.eye(data.n_rows))).all()


@pytest.mark.parametrize(
    ("loss", "extras", "jump"),
    [
        *(  # a jump of 1000 makes Cox rescale its sums
            (loss, extras, jump)
            for loss in (Cox(), Cox("breslow"))
            for extras in ((), ("weights", "strata", "offset", "entry"))
            for jump in (0, 1000)
        ),
        (KSVLeastSquares(), ("weights", "offset"), 0),
    ],
)
def test_derivatives_against_finite_differences(loss, extras, jump):
    form, step = loss.form(awkward.data(*extras)), 1e-4
    eta, moves = awkward.z + jump * awkward.strata, np.eye(40)
    here = form.at(eta)
    ahead, behind = ([form.at(eta + way * step * move) for move in moves] for way in (1, -1))
    pairs = list(zip(ahead, behind, strict=True))
    slopes = [(a.value - b.value) / (2 * step) for a, b in pairs]
    np.testing.assert_allclose(here.slope, slopes, rtol=1e-6, atol=1e-8)
    curves = [(a.slope - b.slope) / (2 * step) for a, b in pairs]
    np.testing.assert_allclose(here.gram(moves), curves, atol=1e-8)
    np.testing.assert_allclose([here.times(move) for move in moves], curves, atol=1e-8)
    assert (here.diagonal >= np.diagonal(curves) - 1e-8).all()


def test_the_floor_is_reached_when_earlier_deaths_have_far_higher_risk():
    data = so.SurvivalData(np.eye(5), [1, 1, 2, 3, 3], [1, 1, 1, 1, 0], weights=[1, 2, 3, 1, 2])
    eta = np.array([300.0, 300, 200, 100, 0])
    for ties in ("efron", "breslow"):
        assert Cox(ties).form(data).floor == pytest.approx(definitions.cox(data, eta, ties))


def test_late_entrants_that_dwarf_the_risk_sets_do_not_cancel_them():
    """Subtracting the last two rows' risk, e^40, from a running sum would leave nothing."""
    data = so.SurvivalData(np.eye(4), [1, 2, 5, 6], [1, 0, 1, 0], entry=[0, 0, 3, 3])
    here = Cox().form(data).at(np.array([0.0, 0, 40, 40]))
    assert here.value == pytest.approx(2 * np.log(2) / 4, rel=1e-13)
    np.testing.assert_allclose(here.slope, np.array([-1, 1, -1, 1]) / 8, rtol=1e-13)


def test_the_vector_exponential_and_logarithm_are_accurate():
    """With two rows, the loss is `log(1 + exp(x)) / 2` and the slope its derivative."""
    form = Cox().form(so.SurvivalData(np.eye(2), [1, 2], [1, 0]))
    for x in np.append(np.linspace(-3, 3, 101), np.linspace(-199, 199, 301)):
        here = form.at(np.array([0, x]))
        assert here.value == pytest.approx(np.logaddexp(0, x) / 2, rel=1e-15, abs=2e-16)
        assert here.slope[1] == pytest.approx(
            0.5 / (1 + np.exp(-x)), rel=3e-16 * (3 + abs(x)), abs=0
        )


@settings(max_examples=100)
@given(survival_data(strata=True), TIES, st.sampled_from([0, 1, 30, 3000]))
def test_bands_give_the_loss_of_one_sweep(data, ties, size):
    eta = size * np.sin(np.arange(data.n_rows) ** 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(risk_sets, "BANDED_FROM", 0)
        patch.setattr(risk_sets, "threads_for", lambda _: 2)
        found = Cox(ties).form(data).at(eta)
    expected, close = Cox(ties).form(data).at(eta), {"abs": 1e-12 * (1 + size)}
    assert found.value == pytest.approx(definitions.cox(data, eta, ties), **close)
    assert found.constant == pytest.approx(expected.constant, **close)
    assert found.slope == pytest.approx(expected.slope, abs=1e-13)
    assert found.times(eta) == pytest.approx(expected.times(eta), **close)
