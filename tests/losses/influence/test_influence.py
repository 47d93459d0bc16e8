"""Each formula against differences of the loss's own form, or against the pairs written out."""

import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.losses.influence import Numerical

from support import awkward as a

X = np.column_stack([a.x, a.z])
LINEAR = X @ [0.3, -0.2]
ALL = ("weights", "strata", "offset", "entry")
SOME = ("weights", "offset")


def centred(influence):
    rows = influence.rows(X)
    return rows - influence.data.shares @ rows


@pytest.mark.parametrize(
    ("loss", "extras"),
    [
        (losses.Cox("breslow"), ALL),
        (losses.AdditiveHazards(), ALL),
        (losses.SmoothedGehan(0.3), SOME),
        (losses.KSVLeastSquares(), SOME),
        (losses.SyntheticLeastSquares(), SOME),
        (losses.MeanImputedLeastSquares(), SOME),
    ],
    ids=lambda value: getattr(value, "label", ""),
)
def test_formulas_equal_differences(loss, extras):
    data = a.data(*extras)
    formula, differences = loss.influence(data, LINEAR), Numerical(loss, data, LINEAR)
    assert not formula.by_differences
    assert formula.gradient == pytest.approx(differences.gradient, abs=1e-12)
    assert formula.curvature(X) == pytest.approx(differences.curvature(X), abs=1e-7)
    assert centred(formula) == pytest.approx(centred(differences), abs=1e-5)


def test_buckley_james_follows_its_curve_of_residuals():
    loss, data = losses.BuckleyJames(), a.data(*SOME)
    residual = np.log(a.time) - a.offset - LINEAR
    formula = loss.influence(data, LINEAR)
    differences = Numerical(loss, data, LINEAR, residual, loss.frozen)
    assert centred(formula) == pytest.approx(centred(differences), abs=1e-5)
    assert formula.slope(X) == pytest.approx(differences.slope(X), abs=1e-9)


def test_fine_gray_follows_the_censoring_curve():
    """Without ties, and in large samples, Fine and Gray's second term is the derivative."""
    rng, loss = np.random.default_rng(0), losses.FineGray()
    x, cause = rng.normal(size=(300, 1)), rng.integers(3, size=300)
    time = rng.exponential(size=300) * np.exp(x[:, 0] * (cause == 2))
    data = so.SurvivalData(x, time, cause == 1, competing=cause == 2)
    formula, differences = loss.influence(data, 0.2 * x[:, 0]), Numerical(loss, data, 0.2 * x[:, 0])
    rows, scores = formula.rows(x), formula.residuals("score")
    assert formula.slope(x) == pytest.approx(differences.slope(x), rel=1e-6)
    exact = differences.rows(x) + rows.mean()
    assert np.std(rows - exact) < 0.1 * np.std(-scores - exact)


@pytest.mark.parametrize("intervals", [False, True])
def test_gehan_equals_the_pairs(intervals):
    data = a.data("weights", "strata")
    if intervals:
        lower = np.where(a.groups == 0, 0, a.time)
        upper = np.where(a.event | (lower == 0), a.time + a.groups % 2, np.inf)
        data = so.SurvivalData.from_intervals(X, lower, upper, weights=a.weights, strata=a.strata)
    linear = 0.3 * a.x  # which leaves many residuals tied
    found, w = losses.StratifiedGehan().influence(data, linear), data.shares
    with np.errstate(divide="ignore"):
        gap = (np.log(data.time) - linear) - (np.log(data.upper) - linear)[:, None]
    together, apart = a.strata == a.strata[:, None], X[:, None] - X
    terms = (together * np.heaviside(gap, 0.5))[..., None] * apart
    assert found.gradient @ X == pytest.approx(np.einsum("i,j,ijk->k", w, w, terms))
    assert found.rows(X) == pytest.approx(np.einsum("j,ijk->ik", w, terms + terms.swapaxes(0, 1)))
    reach = np.sqrt(6) * found.width
    kernel = together * np.maximum(1 - np.abs(gap) / reach, 0) / reach
    slope = np.einsum("i,j,ij,ijk,ijl->kl", w, w, kernel, apart, apart)
    assert found.slope(X) == pytest.approx(slope)


def test_a_pair_within_a_subject_counts_once():
    """With each stratum one subject, the subjects' sums are the strata's own terms of U."""
    pairs = np.arange(40) // 2
    data = a.data().replace(strata=pairs, subject=pairs)
    found = losses.StratifiedGehan().influence(data, LINEAR)
    terms = (found.gradient[:, None] * X).reshape(20, 2, 2).sum(axis=1)
    assert found.rows(X).reshape(20, 2, 2).sum(axis=1) / 40 == pytest.approx(terms)


def test_a_sum_keeps_each_intercept():
    first, second, data = losses.KSVLeastSquares(), losses.MeanImputedLeastSquares(), a.data(*SOME)
    total = (0.7 * first + 0.3 * second).influence(data, LINEAR)
    parts = [Numerical(loss, data, LINEAR) for loss in (first, second)]
    assert total.slope(X) == pytest.approx(0.7 * parts[0].slope(X) + 0.3 * parts[1].slope(X))
    expected = 0.7 * centred(parts[0]) + 0.3 * centred(parts[1])
    assert centred(total) == pytest.approx(expected, abs=1e-5)
