"""What must not change a fit, for every loss."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import linear_model

import survopt as so
from survopt import losses
from survopt.penalties import L1, ElasticNet

from support.backends import noisy
from support.definitions import CONVEX

every_loss = pytest.mark.parametrize("loss", CONVEX, ids=repr)
DATA = noisy(60, 5).replace(time=np.ceil(3 * noisy(60, 5).time))
PENALTY = ElasticNet(0.02)  # strictly convex, so that coefficients can be compared


def coef(data, loss, penalty=PENALTY):
    fit = so.solve(so.Problem(data, loss, penalty), tol=1e-13)
    assert fit.status == "optimal"
    return fit.coef


def assert_same(first, second):
    assert np.count_nonzero(first) > 1
    np.testing.assert_allclose(first, second, atol=1e-5)  # what a gap of 1e-13 promises


@every_loss
def test_shuffled_rows(loss):
    assert_same(coef(DATA, loss), coef(DATA.take(np.random.default_rng(0).permutation(60)), loss))


@pytest.mark.parametrize("loss", [x for x in CONVEX if x != losses.Cox("efron")], ids=repr)
def test_weights_are_repeated_and_removed_rows(loss):
    weights = np.arange(60) % 4
    repeated = DATA.take(np.repeat(np.arange(60), weights))
    assert_same(coef(DATA.replace(weights=weights), loss), coef(repeated, loss))


@every_loss
def test_scaled_and_shifted_columns(loss):
    scale = np.array([1e-8, 1e8, 1, 1, -3])
    moved = DATA.replace(X=DATA.X * scale + [0, 0, 1e6, -1e6, 0])
    assert_same(coef(DATA, loss), coef(moved, loss) * scale)


@pytest.mark.parametrize(
    "loss", [x for x in CONVEX if x != losses.SyntheticLeastSquares()], ids=repr
)
def test_time_in_other_units(loss):
    assert_same(coef(DATA, loss), coef(DATA.replace(time=DATA.time * 86_400), loss))


@pytest.mark.parametrize("loss", [losses.Gehan(), losses.KSVLeastSquares(), losses.Cox()], ids=repr)
def test_an_offset_is_a_known_part_of_the_predictor(loss):
    shifted = coef(DATA.replace(offset=0.7 * DATA.X[:, 1]), loss, None)
    assert_same(coef(DATA, loss, None), shifted + 0.7 * np.eye(5)[1])


@pytest.mark.filterwarnings("ignore::survopt.ConvergenceWarning")
@pytest.mark.parametrize("loss", [*CONVEX, losses.BuckleyJames(), losses.LogRank()], ids=repr)
def test_identical_columns_get_identical_coefficients(loss):
    twins = DATA.replace(X=DATA.X[:, [1, 3, 4, 1]]).take(np.arange(30))
    fit = so.solve(so.Problem(twins, loss, PENALTY))
    assert fit.coef[0] == pytest.approx(fit.coef[3], abs=1e-5)
    assert abs(fit.coef[0]) > 0.01


@pytest.mark.parametrize("loss", [losses.Gehan(), losses.KSVLeastSquares(), losses.Cox()], ids=repr)
@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype(int),
        lambda X: X.astype(np.float32),
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
        np.asfortranarray,
        pd.DataFrame,
        pl.DataFrame,
        sparse.csr_matrix,
        sparse.coo_array,
    ],
)
def test_containers(loss, convert):
    X = DATA.X.round() + np.array([0, 0, 1e6, 0, 0])
    assert_same(coef(DATA.replace(X=X), loss), coef(DATA.replace(X=convert(X)), loss))


@pytest.mark.parametrize("loss", [losses.Gehan(), losses.KSVLeastSquares(), losses.Cox()], ids=repr)
def test_wide_sparse_data_are_never_made_dense_whole(loss, monkeypatch):
    X = sparse.random_array((60, 3000), density=0.05, rng=0, format="csc")
    expected = so.path(so.Problem(DATA.replace(X=X.toarray()), loss, L1(1)), None, 4, 0.5)
    widths, to_dense = [0], sparse.csc_array.toarray
    for kind in (sparse.csc_array, sparse.csr_array):
        monkeypatch.setattr(
            kind, "toarray", lambda self, **kw: widths.append(self.shape[1]) or to_dense(self, **kw)
        )
    found = so.path(so.Problem(DATA.replace(X=X), loss, L1(1)), None, 4, 0.5)
    np.testing.assert_allclose(found.objectives, expected.objectives, rtol=2e-8)
    assert max(widths) < 500


@pytest.mark.parametrize(
    "loss",
    [
        losses.KSVLeastSquares(),
        losses.SyntheticLeastSquares(),
        losses.MeanImputedLeastSquares(),
        losses.BuckleyJames(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("rows", [60, 2500])
def test_without_censoring_least_squares_is_scikit_learns(loss, rows):
    data = noisy(rows, 5).replace(event=np.ones(rows, bool))
    fit = so.solve(so.Problem(data, loss, ElasticNet(0.1, 0.7), standardize=False))
    peer = linear_model.ElasticNet(0.1, l1_ratio=0.7, tol=1e-14).fit(data.X, np.log(data.time))
    np.testing.assert_allclose(fit.coef, peer.coef_, atol=1e-8)
    assert fit.intercept == pytest.approx(peer.intercept_, abs=1e-8)
    np.testing.assert_allclose(fit.rescaled_coef, peer.coef_ * 1.03, atol=1e-8)
