"""R passes `1` as `1.0`, so every count and seed of the public interface takes a whole float."""

import inspect
import re
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import survopt as so
from survopt import backends, datasets, metrics, plots, testing
from survopt.losses import Cox, Gehan
from survopt.penalties import L1

DATA = datasets.simulate(60, 4, seed=0).data
COX = so.Problem(DATA, Cox(), L1(0.05))
GEHAN = so.Problem(DATA, Gehan(), L1(0.02))
PLAIN = so.Problem(DATA, Gehan())
PERIODS = so.Problem(so.by_period(DATA, [np.median(DATA.time)]), Cox())
FIXED = {"tune": False}
RESAMPLING = {"seed": 1, "n_jobs": 1}
RISK = DATA.X[:, 0]
OUTCOME = np.column_stack([DATA.time, DATA.event])


def fitted(problem):
    return problem, so.solve(problem)


def drawn(ax):
    """What a plot holds: the heights of its lines, and how many bars and labels it has."""
    heights = [np.sum(line.get_ydata()) for line in ax.lines]
    return [*heights, len(ax.patches), len(ax.texts), len(ax.get_yticks())]


def stable():
    return so.stability_selection(COX, pairs=2, seed=0)


# For each public name: a call of it that gives numbers, and its counts.
CASES = {
    so.solve: (lambda f: f(COX).coef, {"max_iter": 500}),
    so.path: (lambda f: f(COX).coefs, {"n_alphas": 4, "max_iter": 500, "max_nonzero": 3}),
    so.alpha_grid: (lambda f: f(COX), {"n_alphas": 4}),
    so.exact_path: (lambda f: f(GEHAN).alphas, {"max_iter": 5}),
    so.threshold_descent: (lambda f: f(COX).coefs, {"max_iter": 5}),
    so.cross_check: (lambda f: f(COX, ["native", "highs"]).agree, {"max_iter": 5000}),
    so.screen: (lambda f: so.solve(f(COX)).coef, {"keep": 2}),
    so.select_alpha: (lambda f: f(COX).alpha, {"n_alphas": 4, "max_nonzero": 3}),
    so.cross_validate: (
        lambda f: f(COX).scores,
        {"folds": 3, "repeats": 2, "n_alphas": 4, "screen": 3, "max_nonzero": 3, "max_iter": 500}
        | RESAMPLING,
    ),
    so.noise_rule: (
        lambda f: f(COX).alpha,
        {"n_noise": 2, "repeats": 2, "n_alphas": 4} | RESAMPLING,
    ),
    so.out_of_fold: (lambda f: f(COX, **FIXED).risk, {"folds": 3, "screen": 3} | RESAMPLING),
    so.validate: (lambda f: f(COX, **FIXED).concordances, {"splits": 2, "screen": 3} | RESAMPLING),
    so.compare: (
        lambda f: f({"cox": COX, "gehan": GEHAN}, **FIXED).to_frame()["concordance"],
        {"folds": 3, "screen": 3} | RESAMPLING,
    ),
    so.evaluate: (lambda f: f(so.Model(*fitted(GEHAN)), DATA).concordance, {"seed": 1}),
    so.standard_errors: (lambda f: f(*fitted(PLAIN)), {"seed": 1, "draws": 20}),
    so.summarize: (lambda f: f(*fitted(PLAIN)).se, {"seed": 1, "draws": 20}),
    so.anova: (lambda f: f(*fitted(PLAIN)).wald, {"seed": 1, "draws": 20}),
    so.effect: (lambda f: f(*fitted(PLAIN), DATA.feature_names[0]).se, {"seed": 1, "draws": 20}),
    so.infer: (lambda f: f(COX).se, {"columns": 1} | RESAMPLING),
    so.stability_selection: (lambda f: f(COX).frequencies, {"pairs": 2} | RESAMPLING),
    so.bootstrap_selection: (lambda f: f(COX).coefs, {"draws": 2, "screen": 3} | RESAMPLING),
    so.SurvivalRegressorCV: (
        lambda f: f(Cox()).fit(DATA.X, OUTCOME).coef_,
        {"cv": 3, "repeats": 2, "n_alphas": 4} | RESAMPLING,
    ),
    metrics.calibration: (
        lambda f: f(DATA.time, DATA.event, 1 / (1 + np.exp(RISK)), np.median(DATA.time)).observed,
        {"groups": 3},
    ),
    plots.plot_coefficients: (lambda f: drawn(f(so.solve(PLAIN))), {"most": 2}),
    plots.plot_ratios: (lambda f: drawn(f(so.solve(PLAIN))), {"most": 2}),
    plots.plot_path: (lambda f: drawn(f(so.path(COX, n_alphas=4))), {"labels": 2}),
    plots.plot_stability: (lambda f: drawn(f(stable())), {"most": 2}),
    plots.plot_solution_set: (lambda f: drawn(f(so.solution_set(COX))), {"most": 2}),
    plots.plot_block_effects: (lambda f: drawn(f(so.solve(PERIODS))), {"most": 2}),
    plots.plot_solution_set: (lambda f: drawn(f(so.solution_set(COX))), {"most": 2}),
    plots.plot_risk_groups: (lambda f: drawn(f(DATA, RISK)), {"groups": 3}),
    datasets.simulate: (lambda f: f().data.time, {"n": 20, "p": 6, "seed": 1}),
    datasets.simulate_cai: (lambda f: f().data.time, {"n": 20, "p": 9, "seed": 1}),
    datasets.simulate_engler_li: (lambda f: f().data.time, {"n": 20, "p": 9, "seed": 1}),
    datasets.simulate_hwang: (lambda f: f().data.time, {"n": 20, "seed": 1}),
    datasets.simulate_johnson: (lambda f: f().data.time, {"n": 20, "seed": 1}),
    backends.Highs: (lambda f: so.solve(GEHAN, f()).objective, {"max_pairs": 10_000}),
    testing.check_penalty: (lambda f: bool(f(L1(0.1), backends="native")), {"data": 3}),
}


@pytest.fixture(autouse=True)
def quiet_and_without_a_screen():
    matplotlib.use("agg")
    from matplotlib import pyplot

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.SurvoptWarning)  # the data are few and the limits low
        yield
    pyplot.close("all")


def with_counts(function, counts):
    return lambda *arguments, **options: function(*arguments, **options, **counts)


@pytest.mark.parametrize("function", CASES, ids=lambda function: function.__name__)
def test_a_whole_float_gives_what_the_integer_gives(function):
    call, counts = CASES[function]
    floats = {name: float(count) for name, count in counts.items()}
    expected = call(with_counts(function, counts))
    np.testing.assert_array_equal(call(with_counts(function, floats)), expected)


def test_a_position_may_be_a_whole_float():
    np.testing.assert_array_equal(DATA.take([0.0, 2.0]).select([1.0]).X, DATA.X[[0, 2], 1:2])
    assert PERIODS.data.select([1.0]).feature_names == PERIODS.data.feature_names[1:2]
    for fits in (so.path(COX, n_alphas=3), so.exact_path(GEHAN, max_iter=5)):
        np.testing.assert_array_equal(fits[-1.0].coef, fits[-1].coef)
    check = so.check_hazards(*fitted(so.Problem(DATA, Cox())))
    np.testing.assert_array_equal(check.trend(1.0), check.trend(1))
    with pytest.raises(so.ParameterError, match="rows must be given as whole numbers"):
        DATA.take([0.5])


@settings(max_examples=3)
@given(testing.penalties(3.0, ["lasso"]))
def test_the_strategy_of_penalties_takes_a_whole_float(penalty):
    assert len(penalty.weights) == 3


def test_a_sheet_is_found_by_a_whole_float(tmp_path):
    with pd.ExcelWriter(tmp_path / "study.xlsx") as workbook:
        for size in (3, 4):
            sheet = pd.DataFrame({"time": range(1, size + 1), "status": 1, "dose": RISK[:size]})
            sheet.to_excel(workbook, sheet_name=f"{size} rows", index=False)
    assert so.read_table(tmp_path / "study.xlsx", sheet=2.0).n_rows == 4


def test_the_cases_cover_every_count_of_the_public_functions():
    functions = [
        function
        for module in (so, metrics, plots, datasets)
        for name in module.__all__
        if inspect.isfunction(function := getattr(module, name))
    ]
    # An integer may also be a column's position, or an argument of the function `progress`.
    is_count = re.compile(r"(<class 'int'>|int( \||$)|(typing\.Union\[)int\b)").match
    uncovered = [
        f"{function.__name__}({name}=)"
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if is_count(str(parameter.annotation)) and name not in CASES.get(function, ((), ()))[1]
    ]
    assert not uncovered
