import numpy as np
import pytest

import survopt as so
from survopt.datasets import simulate_cai, simulate_engler_li, simulate_hwang, simulate_johnson
from survopt.losses import Cox, Gehan


@pytest.mark.parametrize(
    ("design", "options", "share"),
    [
        (simulate_cai, {"effect": 0.35}, 0.4),
        (simulate_cai, {"rho": 0.9}, 0.4),
        (simulate_engler_li, {"p": 6}, 0.4),
        (simulate_engler_li, {"p": 6, "scenario": 3}, 0.6),
        (simulate_hwang, {}, 0.1855),  # the normal tail beyond 0.4 / sqrt(0.2)
        (simulate_johnson, {}, 0.2464),  # the mean of the normal tail over 0 to 1.5
    ],
)
def test_the_censored_share(design, options, share):
    data, _ = design(100_000, seed=0, **options)
    assert 1 - data.event.mean() == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (simulate_cai, {"rho": 0.5}),
        (simulate_engler_li, {"p": 8, "scenario": 2, "effects": "time"}),
        (simulate_hwang, {}),
        (simulate_johnson, {"curvature": 0}),
    ],
)
def test_a_large_sample_recovers_the_coefficients(design, options):
    data, coef = design(10_000, seed=0, **options)
    np.testing.assert_allclose(so.solve(so.Problem(data, Gehan())).coef, coef, atol=0.06)


def test_engler_and_lis_coefficients_are_log_hazard_ratios():
    data, _ = simulate_engler_li(10_000, 6, seed=0)
    printed = [0.96, -0.65, -0.54, -0.57, 0.95, 0.24]
    np.testing.assert_allclose(so.solve(so.Problem(data, Cox())).coef, printed, atol=0.06)


def test_grouped_genes_are_correlated_and_the_others_are_not():
    correlation = np.corrcoef(simulate_engler_li(scenario=2, seed=0).data.X.T)
    np.testing.assert_allclose(correlation[[0, 0, 3, 3], [1, 2, 4, 5]], 0.9, atol=0.05)
    np.testing.assert_allclose(correlation[:6, 6:], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("design", "name", "value"),
    [
        (simulate_cai, "p", 5),
        (simulate_cai, "rho", 1),
        (simulate_engler_li, "scenario", 4),
        (simulate_engler_li, "effects", "odds"),
        (simulate_hwang, "n", 2.5),
        (simulate_johnson, "sigma", 0),
    ],
)
def test_bad_settings_are_named(design, name, value):
    with pytest.raises(so.ParameterError, match=f"{name} must be"):
        design(**{name: value})
