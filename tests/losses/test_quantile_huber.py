"""Quantile and Huber regression, against R's quantreg, cvxpy and their limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import survopt as so
from survopt.losses import Huber, KSVLeastSquares, Quantile
from survopt.losses.components import FoldScores, InfluenceFunction
from survopt.losses.influence import Numerical
from survopt.penalties import L1, ElasticNet, GroupLasso
from survopt.testing.samples import sample

DATA = sample("ties", "weights", "offset", n_rows=80)
each_loss = pytest.mark.parametrize("loss", [Quantile(0.3), Huber(0.4)], ids=repr)

# From quantile_reference.R: the intercept and coefficients, and the loss.
QUANTREG = {
    0.25: ([2.15464293512517, 0.04982735448999, -0.00153990560109], 0.12369146352136),
    0.5: ([3.6655373179949, -0.0927845289192, -0.0109594110209], 0.1489141656600),
    0.8: ([4.3351806551038, -0.0719621431683, 0.0138097524756], 0.0804170319155),
}


@pytest.mark.parametrize("tau", QUANTREG)
def test_quantile_regression_is_quantregs(tau):
    data, (coef, loss) = so.datasets.load_wpbc(clinical=True).select([30, 31]), QUANTREG[tau]
    fit = so.solve(so.Problem(data, Quantile(tau)), tol=1e-10)
    assert fit.objective == pytest.approx(loss, rel=1e-9)
    assert_allclose([fit.intercept, *fit.coef], coef, atol=1e-6)


@pytest.mark.parametrize("loss", [Quantile(0.7), Huber(0.4), Huber(1e-3)], ids=repr)
@pytest.mark.parametrize("grouped", [False, True])
def test_a_penalised_fit_is_cvxpys(loss, grouped):
    cp = pytest.importorskip("cvxpy")
    alpha = 0.02 * min(getattr(loss, "delta", 1), 1)
    penalty = GroupLasso(alpha, [0, 0, 1, 1]) if grouped else L1(alpha)
    fit = so.solve(so.Problem(DATA, loss, penalty, standardize=False))
    b, weights = cp.Variable(4), KSVLeastSquares().weights(DATA)
    r = np.log(DATA.time) - DATA.offset - DATA.X @ b - cp.Variable()
    if isinstance(loss, Huber):
        each = cp.huber(r, loss.delta) / 2
    else:
        each = cp.maximum(loss.tau * r, (loss.tau - 1) * r)
    size = np.sqrt(2) * (cp.norm(b[:2]) + cp.norm(b[2:])) if grouped else cp.norm1(b)
    best = cp.Problem(cp.Minimize((weights @ each + alpha * size) / alpha)).solve("CLARABEL")
    assert (fit.status, fit.objective) == ("optimal", pytest.approx(alpha * best, rel=1e-6))


def test_huber_with_a_large_delta_is_least_squares():
    huber, squares = (so.Problem(DATA, loss) for loss in (Huber(100), KSVLeastSquares()))
    fits = [so.solve(problem, tol=1e-12) for problem in (huber, squares)]
    assert_allclose(*([fit.intercept, *fit.coef] for fit in fits), atol=1e-5)
    influences = [InfluenceFunction.of(f.problem.loss).at(DATA, DATA.X @ f.coef) for f in fits]
    assert_allclose(*(influence.rows(DATA.X) for influence in influences), atol=1e-4)
    split = (DATA, np.arange(60), np.arange(60, 80), False)
    scorers = [FoldScores.of(problem.loss).scorer(*split) for problem in (huber, squares)]
    assert_allclose(*(score(DATA.X[rows, 0], np.zeros(0)) for rows, score in scorers))


def test_hubers_influence_is_that_of_finite_differences():
    loss, linear = Huber(0.4), 0.2 * DATA.X[:, 0]
    formula, differences = (
        InfluenceFunction.of(loss).at(DATA, linear),
        Numerical(loss, DATA, linear),
    )
    assert_allclose(formula.slope(DATA.X), differences.slope(DATA.X), atol=1e-6)
    shifts = np.eye(80)[:10]
    assert_allclose(formula.changes(DATA.X, shifts), differences.changes(DATA.X, shifts), atol=1e-4)


@pytest.mark.parametrize("tau", [0.2, 0.5])
def test_the_sandwich_of_a_quantile_tends_to_its_known_value(tau):
    rng, n = np.random.default_rng(0), 40_000
    X = rng.standard_normal((n, 1))
    data = so.SurvivalData(X, np.exp(X[:, 0] + rng.standard_normal(n)), np.ones(n, bool))
    influence = InfluenceFunction.of(Quantile(tau)).at(data, X[:, 0])
    deviation = influence.rows(X).std() / influence.slope(X)[0, 0]
    assert deviation == pytest.approx(np.sqrt(tau * (1 - tau)) / norm.pdf(norm.ppf(tau)), rel=0.06)


@each_loss
def test_it_passes_the_checks_of_a_loss(loss):
    assert {"value", "offset", "weights as repeated rows"} <= set(
        so.testing.check_loss(loss).passed
    )


@each_loss
def test_from_tuning_to_a_saved_model(loss, tmp_path):
    problem = so.Problem(DATA, loss, ElasticNet(1.0))
    path = so.path(problem, n_alphas=5)
    assert set(path.statuses) == {"optimal"}
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    fit = so.solve(
        problem.with_alpha(so.cross_validate(problem, n_alphas=5, folds=3, seed=0).alpha)
    )
    model = so.Model(fit.problem, fit)
    model.save(tmp_path / "model.json")
    again = so.Model.load(tmp_path / "model.json")
    assert (again.rebuilt_loss(), again.ratio) == (loss, "time ratio")
    assert_allclose(*(each.survival(DATA, [0.5, 1], warn=False) for each in (model, again)))


@each_loss
def test_an_estimator_takes_it(loss):
    data = sample(n_rows=80)
    y = np.rec.fromarrays([data.event, data.time], names="event,time")
    estimator = so.SurvivalRegressor(loss=loss, penalty=L1(0.02)).fit(data.X, y)
    assert_allclose(estimator.coef_, so.solve(so.Problem(data, loss, L1(0.02))).coef, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "given", "named"),
    [(Quantile, x, "tau") for x in (0, 1, 50, np.nan, "0.5", True)]
    + [(Huber, x, "delta") for x in (0, -1, np.inf, np.nan, None, True)],
)
def test_a_bad_argument_is_named(kind, given, named):
    with pytest.raises(so.ParameterError, match=named):
        kind(given)
