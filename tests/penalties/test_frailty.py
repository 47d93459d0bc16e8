import json
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar

import survopt as so
from survopt import losses
from survopt.forms.designs.joined import JoinedDesign
from survopt.penalties import L1, MCP, AdaptiveL1, Centered, Fixed, Frailty, Fused, Ridge
from survopt.problem import clusters

from support import direct
from support.clustered import clustered
from support.shared import data_file, shared_file

COX, TIGHT = losses.Cox("breslow"), 1e-12


def fitted(data, penalty, loss=COX, **options):
    return so.solve(so.Problem(data, loss, penalty), **{"tol": TIGHT, **options})


def test_coefficients_and_frailties_are_those_of_r():
    cases = json.loads(shared_file("reference/blocks.json").read_text()).values()
    (case,) = (case for case in cases if case["kind"] == "frailty")
    data = so.read_table(data_file(case["data"]), cluster=case["cluster"])
    fit = fitted(data, Frailty(case["variance"]))
    assert fit.coef == pytest.approx(case["coef"], abs=1e-6)
    assert fit.frailties == pytest.approx(case["frailties"], abs=1e-6)
    assert fit.frailty_variance == case["variance"]
    # summary() and residuals() of coxph(Surv(time, status) ~ age + sex + ph.ecog +
    # frailty.gaussian(inst, theta = 0.1, sparse = FALSE), ties = "breslow", eps = 1e-11)
    summary = so.summarize(fit.problem, fit)
    assert summary.se == pytest.approx([0.0095162652076, 0.1697146924925, 0.1212338991552], 1e-6)
    assert summary.p_value == pytest.approx([0.2603733908, 1.061665056e-3, 1.011433097e-5], 1e-5)
    wald = so.anova(fit.problem, fit).wald
    assert wald == pytest.approx([1.26677058785, 10.71681079554, 19.48970552993], 1e-6)
    martingale = [0.0497537199276, 0.1171565889650, -2.1112077141061]
    assert so.residuals(fit.problem, fit)[:3] == pytest.approx(martingale, abs=1e-6)


@pytest.mark.parametrize(
    "row", [direct.lasso, direct.group, direct.fused, direct.slope, direct.bounds, direct.ball]
)
def test_the_minimum_is_that_of_cvxpy(row):
    rng = np.random.default_rng(1)
    data = clustered(6, 5, p=4, weights=rng.integers(1, 4, 30), offset=rng.normal(size=30))
    penalty, written = row(rng, 4, 0.03)
    least, coef, frailties = direct.frailty_minimum(data, 0.7, [written])
    fit = fitted(data, penalty + Frailty(0.7), tol=1e-10)
    assert fit.objective == pytest.approx(least, abs=1e-7)
    assert fit.problem.objective(fit.coef) == pytest.approx(least, abs=1e-7)
    assert fit.coef == pytest.approx(coef, abs=1e-3)
    assert fit.frailties == pytest.approx(frailties, abs=1e-3)


@pytest.mark.parametrize("variance", [0.4, None, 0])
def test_all_backends_agree(variance):
    check = so.cross_check(so.Problem(clustered(6, 6, 2), COX, L1(0.03) + Frailty(variance)))
    assert check.agree, check
    assert len(check.solutions) >= 5
    assert len({fit.frailty_variance for fit in check.solutions.values()}) == 1


def test_certify_takes_the_best_frailties():
    problem = so.Problem(clustered(10, 6), COX, L1(0.03) + Frailty())
    fit = so.solve(problem)
    assert so.certify(problem, fit.coef).gap <= 1e-8
    assert so.certify(fit.problem, fit.coef, fit.dual).gap <= 1e-8
    poor = so.certify(fit.problem, fit.coef / 2, fit.dual)
    assert poor.gap > 1e-4
    assert poor.lower_bound == pytest.approx(fit.objective, 1e-6)
    with pytest.raises(so.ParameterError, match="no variance yet"):
        problem.objective(fit.coef)


def information(data, eta, columns):
    """Breslow's, summed one risk set at a time."""
    total = 0
    for time in data.time[data.event]:
        chance = np.exp(eta) * (data.time >= time) / np.exp(eta[data.time >= time]).sum()
        centred = columns - chance @ columns
        total += centred.T * chance @ centred
    return total


@pytest.mark.parametrize("penalty", [Ridge(0), L1(0.05)], ids=repr)
def test_the_variance_maximises_the_laplace_approximation(penalty):
    data = clustered(12, 6)
    indicators = np.eye(12)[data.cluster_codes]

    def marginal(variance):
        fit = fitted(data, penalty + Frailty(variance))
        hessian = information(data, data.X @ fit.coef + indicators @ fit.frailties, indicators)
        return 72 * fit.objective + np.linalg.slogdet(np.eye(12) + variance * hessian)[1] / 2

    best = minimize_scalar(marginal, bounds=(0.01, 5), options={"xatol": 1e-6}).x
    assert fitted(data, penalty + Frailty()).frailty_variance == pytest.approx(best, 1e-3)


@pytest.mark.parametrize("strata", [None, np.arange(1250) // 15])
def test_the_estimated_determinant_gives_nearly_the_variance_of_the_exact_one(strata, monkeypatch):
    data = clustered(250, 5, strata=strata)
    estimated = fitted(data, Frailty()).frailty_variance
    monkeypatch.setattr(clusters, "FORMED", 250)
    exact = fitted(data, Frailty()).frailty_variance
    assert estimated != exact
    assert estimated == pytest.approx(exact, 0.002 if strata is None else 0.02)


def test_the_variance_is_within_a_tenth_of_the_truth_on_average():
    found = [
        fitted(clustered(200, 10, 0.5, seed), Frailty()).frailty_variance for seed in range(12)
    ]
    assert np.mean(found) == pytest.approx(0.5, rel=0.1)


def test_clusters_that_the_strata_absorb_have_no_variance():
    data = clustered(8, 8)
    data = data.replace(strata=data.cluster)
    fit = fitted(data, Frailty())
    assert fit.frailty_variance == 0
    assert not fit.frailties.any()
    assert fit.coef == pytest.approx(fitted(data, None).coef, abs=1e-5)
    plain = so.standard_errors(so.Problem(data, COX), fit.coef, robust=False)
    assert so.standard_errors(fit.problem, fit) == pytest.approx(plain)


def test_many_clusters_need_no_dense_indicators(monkeypatch):
    def on_few_columns(method):
        def checked(self, columns):
            assert len(columns) < 100
            return method(self, columns)

        return checked

    for name in ("block", "lines"):
        monkeypatch.setattr(JoinedDesign, name, on_few_columns(getattr(JoinedDesign, name)))
    fit = so.solve(so.Problem(clustered(3000, 5), COX, Frailty(0.5)))
    assert (fit.status, len(fit.frailties)) == ("optimal", 3000)
    assert np.isfinite(so.standard_errors(fit.problem, fit)).all()
    assert so.certify(fit.problem, fit.coef, fit.dual).gap <= 1e-8


def test_a_weight_is_a_repeated_row_and_a_cluster_without_weight_has_zero():
    data = clustered(8, 6, 2)
    weights = (1 + np.arange(48) % 3) * (data.cluster != 2)
    fit = fitted(data.reweighted(weights), L1(0.02) + Frailty())
    repeated = fitted(data.take(np.repeat(np.arange(48), weights)), L1(0.02) + Frailty())
    assert fit.frailty_variance == pytest.approx(repeated.frailty_variance, 1e-3)
    assert fit.frailties == pytest.approx(np.insert(repeated.frailties, 2, 0), abs=1e-3)


def test_the_frailties_follow_the_sorted_labels_whatever_the_storage():
    data = clustered(5, 10)
    fit = fitted(data, L1(0.02) + Frailty(1))
    other = data.replace(X=sparse.csr_array(data.X), cluster=np.array(list("edcba"))[data.cluster])
    again = pickle.loads(pickle.dumps(fitted(other, L1(0.02) + Frailty(1))))
    assert again.frailties[::-1] == pytest.approx(fit.frailties, abs=1e-5)


@pytest.mark.parametrize(
    ("penalty", "variance"),
    [(L1(1), None), (AdaptiveL1(1), None), (L1(1) + Fused(1), 0.3), (MCP(1), 0.3)],
    ids=repr,
)
def test_a_path_does_not_scale_the_frailty(penalty, variance):
    problem = so.Problem(clustered(10, 8, 1), COX, penalty + Frailty(variance))
    fits = so.path(problem, n_alphas=3, min_ratio=0.1)
    assert fits.n_nonzero[0] == 0 < fits.n_nonzero[1]
    assert fits.alphas[0] == pytest.approx(so.alpha_max(problem))
    assert so.solve(problem.with_alpha(0.98 * fits.alphas[0])).coef.any()
    for k in range(3):
        alone = so.solve(problem.with_alpha(fits.alphas[k]))
        assert fits[k].frailty_variance == pytest.approx(variance or alone.frailty_variance, 2e-3)
        assert fits[k].frailties == pytest.approx(alone.frailties, abs=3e-3)


@pytest.mark.parametrize("weights", [None, np.linspace(3, 9, 72)])
def test_cross_validation_scores_held_out_clusters_at_zero(weights):
    data, penalty = clustered(9, 8, weights=weights), L1(0.02) + Frailty(0.5)
    options = {"alphas": [0.02], "seed": 0, "score": "concordance", "tol": TIGHT}
    cv = so.cross_validate(so.Problem(data, COX, penalty), 3, **options)
    for (train, test), score in zip(cv.splits, cv.fold_scores[:, 0], strict=True):
        assert not set(data.cluster[train]) & set(data.cluster[test])
        risk = data.X[test] @ fitted(data.take(train), penalty).coef
        time, event, weight = data.time[test], data.event[test], data.weights[test]
        pairs = np.outer(weight * event, weight) * (time[:, None] < time)
        assert score == pytest.approx((pairs * (risk[:, None] > risk)).sum() / pairs.sum())


def test_the_other_analyses_run():
    problem = so.Problem(clustered(20, 6, p=6), COX, L1(1) + Frailty(0.5))
    cv = so.cross_validate(problem, 3, n_alphas=4, relax=True, screen=4, seed=0)
    assert len(cv.solution.frailties) == 20
    assert so.out_of_fold(problem.with_penalty(Frailty()), 3, seed=0).evaluate(warn=False)
    assert so.stability_selection(problem, pairs=4, seed=0).frequencies.argmax() == 0


def test_a_frailty_on_blocks_is_that_of_the_stacked_columns():
    blocked = so.by_period(clustered(8, 8), [0.5])
    stacked = so.SurvivalData(
        np.asarray(blocked.X @ np.eye(6)),
        blocked.time,
        blocked.event,
        entry=blocked.entry,
        cluster=blocked.cluster,
    )
    fit, by_hand = fitted(blocked, Frailty()), fitted(stacked, Frailty())
    assert fit.frailty_variance == pytest.approx(by_hand.frailty_variance, 1e-3)
    assert fit.frailties == pytest.approx(by_hand.frailties, abs=1e-3)
    errors = so.standard_errors(by_hand.problem, by_hand)
    assert so.standard_errors(fit.problem, fit) == pytest.approx(errors, 1e-3)
    with pytest.raises(so.DataError, match="cluster"):
        so.Problem(so.by_period(clustered(8, 8).replace(cluster=None), [0.5]), COX, Frailty())


def test_a_frailty_adds_to_a_centred_penalty():
    data, at = clustered(8, 8), np.array([0.4, 0.3, 0])
    fit = fitted(data, Centered(L1(0.05), at) + Frailty())
    steps = fitted(data.replace(offset=data.X @ at), L1(0.05) + Frailty())
    assert fit.coef == pytest.approx(at + steps.coef, abs=1e-4)
    assert fit.frailties == pytest.approx(steps.frailties, abs=1e-3)


@pytest.mark.parametrize(
    "loss", [losses.Gehan(), losses.KSVLeastSquares(), losses.Weibull(), 2 * COX], ids=repr
)
def test_a_loss_that_is_no_partial_likelihood_is_refused(loss):
    with pytest.raises(so.UnsupportedError, match="Use Cox"):
        so.Problem(clustered(4, 5), loss, Frailty())


def test_bad_input_is_refused():
    data = clustered(4, 5)
    for variance in (-1, np.inf, "large"):
        with pytest.raises(so.ParameterError, match="variance of a frailty"):
            Frailty(variance)
    with pytest.raises(so.DataError, match="each row's cluster"):
        so.Problem(data.replace(cluster=None), COX, Frailty())
    with pytest.raises(so.DataError, match="two clusters"):
        so.Problem(data.replace(cluster=np.zeros(20)), COX, Frailty())
    with pytest.raises(so.ParameterError, match="two frailties"):
        so.Problem(data, COX, Frailty() + Fixed(Frailty(1)))
    with pytest.raises(so.ParameterError, match="no alpha"):
        so.path(so.Problem(data, COX, Frailty()))


@pytest.mark.parametrize(
    "analysis",
    [
        so.infer,
        so.select_alpha,
        so.bootstrap_selection,
        so.exact_path,
        so.threshold_descent,
        lambda problem: so.check_hazards(problem, so.solve(problem)),
        lambda problem: so.summarize(problem, so.solve(problem), robust=True),
    ],
)
def test_an_analysis_that_would_ignore_the_frailty_refuses(analysis):
    with pytest.raises(so.UnsupportedError, match="frailty"):
        analysis(so.Problem(clustered(6, 6), COX, L1(0.01) + Frailty(1)))
