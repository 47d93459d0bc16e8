"""Tests and effects by term. R's figures are from the survival package, on WPBC's complete rows:

    d$grade <- factor(c("a", "b", "c")[1 + (d$pnodes > 0) + (d$pnodes > 3)])
    d$site <- seq_len(nrow(d)) %/% 4
    f <- Surv(time, status == "R") ~ ns(tsize, df = 2) + grade + worst_area

with `coxph(f, d)` or `survreg(f, d)`, and then `drop1`, `AIC`, `cox.zph`, and `b' V^-1 b` by term.
"""

import json

import numpy as np
import pytest
from scipy.stats import chi2

import survopt as so
from survopt import losses
from survopt.losses import Cox, Gehan, Weibull
from survopt.penalties import L1

from support import awkward as a
from support.shared import data_file, shared_file

TERMS = ("ns(tsize, df=2)", "grade", "worst_area")
FORMULA = " + ".join(TERMS)


def fitted(loss, penalty=None, formula=FORMULA, **roles):
    table = so.datasets.load_wpbc(as_frame=True).dropna()
    table["grade"] = np.array(list("abc"))[np.digitize(table["pnodes"], [0.5, 3.5])]
    table["site"] = np.arange(1, len(table) + 1) // 4
    data = so.read_table(table, event_value="R", formula=formula, **roles)
    problem = so.Problem(data, loss, penalty)
    return problem, so.solve(problem, tol=1e-12)


@pytest.mark.parametrize(
    ("loss", "wald", "ratios", "fit"),
    [
        (
            Cox("efron"),
            [2.28995204119, 8.58707742414, 11.02325007832],
            [2.45074616351, 8.32696781817, 9.63946800102],
            [-206.647776537, 423.295553074],
        ),
        (
            Weibull(),
            [2.31667486249, 8.82717939000, 11.62803104838],
            [2.57355300674, 8.97073725563, 10.35505489779],
            [-271.916359358, 557.832718716],
        ),
    ],
    ids=["cox", "weibull"],
)
@pytest.mark.parametrize("factor", [1, 3])
def test_anova_equals_r(loss, wald, ratios, fit, factor):
    found = so.anova(*fitted(loss if factor == 1 else factor * loss))
    assert (found.terms, found.df.tolist()) == (TERMS, [2, 2, 1])
    assert found.wald == pytest.approx(wald, rel=1e-4)
    assert found.likelihood_ratio == pytest.approx(ratios, abs=1e-6)
    assert [found.log_likelihood, found.aic] == pytest.approx(fit, rel=1e-9)
    assert found.p_value == pytest.approx(chi2.sf(wald, [2, 2, 1]), rel=1e-3)
    if factor == 1:
        assert found.likelihood_ratio_p_value == pytest.approx(chi2.sf(ratios, [2, 2, 1]), rel=1e-5)


def test_clusters_make_walds_tests_robust_and_void_the_ratios():
    found = so.anova(*fitted(Cox("efron"), cluster="site"))
    assert found.wald == pytest.approx([1.92942962271, 7.35818334070, 14.52127773036], rel=1e-4)
    assert np.isnan(found.likelihood_ratio_p_value).all()
    assert "49 independent clusters" in str(found)


def test_the_hazards_test_by_term_equals_r():
    check = so.check_hazards(*fitted(Cox("efron")), terms=True)
    assert (check.names, check.df.tolist()) == ((*TERMS, "overall"), [2, 2, 1, 5])
    chisq = [3.095504735683, 0.372813881933, 2.548149115319, 5.595576046745]
    assert check.chisq == pytest.approx(chisq, rel=1e-4)
    assert check.effects[-1] == pytest.approx([2.72669506, 0.51255338, -1.35955033e-05], rel=1e-3)
    assert all(way in str(check).splitlines()[-1] for way in ("by_period", "strata", "time ratio"))


def test_rotterdam_equals_r():
    cases = json.loads(shared_file("reference/blocks.json").read_text()).values()
    (r,) = [case for case in cases if case["kind"] == "terms"]
    data = so.read_table(data_file(r["data"]), formula=" + ".join(r["covariates"]))
    problem = so.Problem(data, Cox("breslow"))
    fit = so.solve(problem, tol=1e-12)
    tests = so.anova(problem, fit)
    for name in ("wald", "likelihood_ratio", "log_likelihood", "aic"):
        assert getattr(tests, name) == pytest.approx(r[name], rel=1e-4), name
    chisq = so.check_hazards(problem, fit, terms=True).chisq
    assert chisq == pytest.approx(r["zph_chisq"], rel=1e-4)
    curve = so.effect(problem, fit, "nodes", at=r["at"], reference=0)
    assert curve.estimate == pytest.approx(r["effect"], rel=1e-4)
    assert curve.se == pytest.approx(r["effect_se"], rel=1e-4)


@pytest.mark.parametrize("loss", [Gehan(), losses.AdditiveHazards(), Cox()], ids=repr)
def test_on_arrays_each_column_is_a_term(loss):
    problem = so.Problem(a.data("weights"), loss)
    summary = so.summarize(problem, coef := np.array([0.1, -0.2]))
    tests, curve = so.anova(problem, coef), so.effect(problem, coef, "z", [0, 3], reference=1)
    assert tests.terms == ("x", "z")
    assert tests.p_value == pytest.approx(summary.p_value)
    assert np.isnan(tests.likelihood_ratio).all() == (loss != Cox())
    assert curve.estimate == pytest.approx([0.2, -0.4])
    assert curve.se == pytest.approx(summary.se[1] * np.array([1, 2]))


def test_an_unpenalised_coefficient_of_exactly_zero_is_still_tested():
    found = so.anova(so.Problem(a.data(), Gehan()), [0.0, 0.1])
    assert (found.df.tolist(), found.p_value[0]) == ([1, 1], 1)


def test_after_a_penalty_there_are_no_p_values():
    problem, fit = fitted(Cox(), L1(0.002, {"grade": 1000}))
    found = so.anova(problem, fit)
    assert found.df.tolist() == [2, 0, 1]
    assert np.isnan([found.p_value, found.likelihood_ratio]).all()
    assert found.aic == pytest.approx(2 * (3 - found.log_likelihood))
    assert "infer gives valid ones" in str(found)
    curve = so.effect(problem, fit, "grade")
    assert curve.estimate.tolist() == [0, 0, 0]
    assert np.isnan(curve.se[1:]).all()
    assert so.check_hazards(problem, fit, terms=True).names == (TERMS[0], TERMS[2], "overall")


def test_a_factor_from_the_reader_is_one_term():
    table = {"time": a.time, "status": a.event, "g": np.array(["p", "q", "r"])[a.groups], "z": a.z}
    problem = so.Problem(so.read_table(table), Cox())
    fit = so.solve(problem)
    assert so.anova(problem, fit).df.tolist() == [2, 1]
    assert so.check_hazards(problem, fit, terms=True).names == ("g", "z", "overall")
    curve = so.effect(problem, fit, "g")
    assert (curve.at.tolist(), curve.reference) == (["p", "q", "r"], "p")
    assert curve.estimate == pytest.approx([0, *fit.coef[:2]])
    assert curve.se == pytest.approx([0, *so.standard_errors(problem, fit)[:2]])
    other = so.effect(problem, fit, "g", at="r", reference="q")
    assert other.estimate == pytest.approx([fit.coef[1] - fit.coef[0]])


def test_a_level_is_printed_so_that_it_cannot_be_misread():
    table = {"time": a.time, "status": a.event, "size": np.where(a.z > 0, ">50", "20-50")}
    problem = so.Problem(so.read_table(table), Cox())
    fit = so.solve(problem)
    draws = so.bootstrap_selection(problem, 2, seed=0)
    fits = fit, so.Model(problem, fit), so.solution_set(problem, fit)
    for result in (so.summarize(problem, fit), so.check_hazards(problem, fit), draws, *fits):
        assert 'size=">50"' in str(result)
        assert "size=&quot;&gt;50&quot;" in result._repr_html_()
        assert result.table()["column"][0] == "size=>50"


def test_an_effect_within_an_interaction():
    """R: the contrast log(2) x (1, 0, 0, 0, 1) in coxph(~ log(tsize) * grade)."""
    problem, fit = fitted(Cox("efron"), formula="log(tsize) * grade")
    curve = so.effect(problem, fit, "tsize", 4, 2, given={"grade": "c"})
    assert [*curve.estimate, *curve.se] == pytest.approx([-0.1550764298, 0.2456088966], rel=1e-4)
    default = so.effect(problem, fit, "tsize")
    assert (default.reference, default.given, len(default.at)) == (2.5, {"grade": "a"}, 50)
    assert 'relative to tsize = 2.5, with grade = "a"' in str(default)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tsiz"], "Did you mean 'tsize'"),
        (["grade", ["d"]], "'d'"),
        (["tsize", []], "one or more values"),
        (["tsize", [np.nan]], "tsize"),
        (["tsize", ["big"]], "tsize"),
        (["tsize", 1, [1, 2]], "one value"),
    ],
)
def test_bad_arguments_of_effect(arguments, message):
    with pytest.raises(so.SurvoptError, match=message):
        so.effect(*fitted(Cox()), *arguments)
