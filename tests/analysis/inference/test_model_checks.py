import numpy as np
import pytest

import survopt as so
from survopt.losses import Cox, Gehan, SquaresLoss
from survopt.penalties import L1

from support import awkward as a

DATA = a.data("weights", "strata", "offset", "entry")
R = {  # coxph's coefficients, rows 1 and 3 of its residuals (events 1 and 28), and cox.zph
    "breslow": {
        "coef": [0.0394703436008, 0.0735915929525],
        "martingale": [0.223041228909, -1.142318857595],
        "deviance": [0.242184899497, -1.511501807869],
        "score": [[0.0824051685037, 0.121819930822], [0.8368419346915, -0.331538345781]],
        "schoenfeld": [[-0.7606282848981, 0.595468782601], [-0.0917309552303, 0.483497822947]],
        "chisq": [16.5779783323280, 0.0022170127251, 16.6663069459840],
    },
    "efron": {
        "coef": [0.051857608001, 0.053939945136],
        "martingale": [0.253421919732, -1.207034167228],
        "deviance": [0.278686751053, -1.553727239401],
        "score": [[0.0673058323348, 0.144325361479], [0.8703613037054, -0.349651033523]],
        "schoenfeld": [[-0.8005573248166, 0.600333606283], [-0.0907133848742, 0.493068583601]],
        "chisq": [19.67691159076331, 0.00272143385799, 19.73758369188487],
    },
}


@pytest.mark.parametrize("ties", R)
def test_residuals_and_tests_equal_r(ties):
    problem, r = so.Problem(DATA, Cox(ties)), R[ties]
    for kind in ("martingale", "deviance", "score", "schoenfeld"):
        found = so.residuals(problem, r["coef"], kind)[[0, 27 if kind == "schoenfeld" else 2]]
        assert found == pytest.approx(np.array(r[kind]), rel=1e-8), kind
    assert so.check_hazards(problem, r["coef"]).chisq == pytest.approx(r["chisq"], rel=1e-7)


def test_the_points_of_the_plot_equal_r():
    check = so.check_hazards(so.Problem(a.data(), Cox()), [-0.00609739361142, 0.02993780248933])
    assert check.clock[[0, 9, 27]] == pytest.approx([0, 0.225, 0.785139060025])
    assert check.effects[9] == pytest.approx([2.838076860466, 1.971484112267])
    grid, curve, lower, upper = check.trend(0)
    assert curve == pytest.approx(np.polyval(np.polyfit(check.clock, check.effects[:, 0], 3), grid))
    assert ((lower < curve) & (curve < upper)).all()


def test_a_penalised_fit_shows_the_effect_that_fades():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(600, 4))
    early, late = rng.exponential(size=(2, 600)) / np.exp([X[:, 0] + X[:, 1], X[:, 1]])
    data = so.SurvivalData(X, np.where(early < 0.5, early, 0.5 + late), np.ones(600))
    problem = so.Problem(data, Cox(), L1(0.12))
    for robust in (False, True):
        check = so.check_hazards(problem, so.solve(problem), robust=robust)
        assert check.names == ("x0", "x1", "overall")
        assert check.p_value[0] < 1e-6
        assert check.chisq[0] > 5 * check.chisq[1]
        assert check.df.tolist() == [1, 1, 2]


def test_shrinkage_is_not_taken_for_drift():
    """A group that dies early informs early times alone, so its unmet score looks like a trend."""
    rng = np.random.default_rng(0)
    x = rng.random((5000, 1)) < 0.3
    data = so.SurvivalData(x, rng.exponential(size=5000) / np.exp(2 * x[:, 0]), np.ones(5000))
    problem = so.Problem(data, Cox(), L1(0.02))
    assert so.check_hazards(problem, so.solve(problem)).p_value[0] > 0.05


def test_the_test_does_not_depend_on_the_scale_of_sampling_weights():
    small, large = (
        so.check_hazards(so.Problem(a.data().replace(weights=a.weights * c), Cox()), [0.1, 0.1])
        for c in (0.01, 100.5)
    )
    assert small.chisq == pytest.approx(large.chisq)


def test_residuals_of_time_and_of_rows_without_weight():
    data = a.data("offset").replace(weights=np.arange(40) > 0)
    expected = np.log(a.time) - a.offset - 0.1 * a.x
    expected[0] = np.nan
    found = so.residuals(so.Problem(data, Gehan()), [0.1, 0])
    assert found == pytest.approx(expected, nan_ok=True)
    found = so.residuals(so.Problem(data, SquaresLoss()), [0.1, 0], "censored")
    assert found == pytest.approx(expected - np.nanmean(expected), nan_ok=True)


def test_what_cannot_be_checked():
    cox, gehan = so.Problem(a.data(), Cox()), so.Problem(a.data(), Gehan())
    with pytest.raises(so.ParameterError, match="no Gehan residual 'martingale'"):
        so.residuals(gehan, [0, 0], "martingale")
    with pytest.raises(so.UnsupportedError, match="Use Cox or FineGray"):
        so.check_hazards(gehan, [1, 1])
    with pytest.raises(so.DataError, match="Every coefficient is zero"):
        so.check_hazards(cox, [0, 0])
    with pytest.raises(so.DataError, match="'x0', 'x1'"):
        so.check_hazards(so.Problem(a.data().replace(X=np.c_[a.x, a.x]), Cox()), [1, 1])
    with pytest.raises(so.DataError, match="at one time"):
        so.check_hazards(so.Problem(a.data().replace(time=np.ones(40)), Cox()), [1, 1])
