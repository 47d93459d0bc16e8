"""No analysis depends on how X is stored, or on the origin of its columns."""

import functools
import inspect

import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.losses import AdditiveHazards, Cox, Gehan, KSVLeastSquares, Weibull
from survopt.penalties import L1

RNG = np.random.default_rng(0)
X = RNG.normal(size=(100, 6)) * [10, 1, 1, 1, 1, 1]
X[:, 2:4] = X[:, 2:4] > 0.5
DEATH = RNG.exponential(size=100) / np.exp(X[:, 0] / 12 - X[:, 1] / 2 + X[:, 2])
TIME = np.minimum(DEATH, RNG.exponential(4, 100))
SHIFT = np.array([60, -5, 0, 1, 2000, 0])  # as of an age and a calendar year
STRATA, FAMILY = np.arange(100) % 2, np.arange(100) // 2
MODELS = {
    "cox": (Cox(), {}),
    "cox in strata and clusters": (Cox(), {"strata": STRATA, "cluster": FAMILY}),
    "weibull": (Weibull(), {}),
    "gehan": (Gehan(), {}),
    "additive": (AdditiveHazards(), {}),
    "ksv": (KSVLeastSquares(), {}),
}
GRID, TIMES, TIGHT = {"n_alphas": 4, "min_ratio": 0.05}, [0.3, 1.0], {"tol": 1e-12}


def solved(problem):
    return problem, so.solve(problem, **TIGHT)


def plain(problem):
    return solved(problem.with_penalty(None))


def predicted(problem):
    return so.Model(*plain(problem)).survival(problem.data.take(np.arange(5)), TIMES)


def inferred(problem):
    methods = ["debiased", "split"] if problem.loss == Weibull() else ["debiased"]
    found = [so.infer(problem, method, seed=0) for method in methods]
    return [(each.estimate, each.se, each.p_adjusted) for each in found]


def effect(problem):
    origin = problem.data.covariate("x0").min()
    curve = so.effect(*solved(problem), "x0", origin + 20, origin)
    return curve.estimate, curve.se


def evaluated(problem):
    return so.evaluate(so.Model(*plain(problem)), problem.data, TIMES).table()


def compared(problem):
    rivals = {"lasso": problem, "none": problem.with_penalty(None)}
    return so.compare(rivals, folds=3, tune=False, seed=0, **TIGHT).table() | {"seconds": 0}


ANALYSES = {
    "solve": lambda p: solved(p)[1].coef,
    "certify": lambda p: so.certify(p, solved(p)[1].coef * 0.9).objective,
    "cross_check": lambda p: (
        so.cross_check(p, ["native", "cvxpy:CLARABEL"]).solutions["native"].objective
    ),
    "alpha_max": so.alpha_max,
    "alpha_grid": so.alpha_grid,
    "path": lambda p: so.path(p, **GRID, **TIGHT).coefs,
    "exact_path": lambda p: so.exact_path(p).alphas[:4],
    "threshold_descent": lambda p: so.threshold_descent(p, 0.5, max_iter=20).coefs,
    "cross_validate": lambda p: so.cross_validate(p, 3, seed=0, **GRID, **TIGHT).table(),
    "select_alpha": lambda p: so.select_alpha(p, "aic", **GRID, **TIGHT).values,
    "noise_rule": lambda p: so.noise_rule(p, seed=0).alpha,
    "marginal_scores": so.marginal_scores,
    "screen": lambda p: solved(so.screen(p, 3))[1].coef,
    "standard_errors": lambda p: [so.standard_errors(*solved(p), robust=r) for r in (False, True)],
    "summarize": lambda p: so.summarize(*plain(p)).table(),
    "anova": lambda p: so.anova(*plain(p)).table(),
    "effect": effect,
    "infer": inferred,
    "stability_selection": lambda p: so.stability_selection(p, pairs=3, seed=0).frequencies,
    "bootstrap_selection": lambda p: so.bootstrap_selection(p, 2, seed=0, **TIGHT).coefs,
    "residuals": lambda p: np.diff(so.residuals(*solved(p))),  # Gehan's have no origin
    "check_hazards": lambda p: so.check_hazards(*solved(p), terms=True).table(),
    "Model": predicted,
    "evaluate": evaluated,
    "out_of_fold": lambda p: so.out_of_fold(p, 3, tune=False, seed=0, **TIGHT).table(),
    "validate": lambda p: so.validate(p, 2, tune=False, seed=0, **TIGHT).table(),
    "compare": compared,
}


def numbers(result):
    """All the numbers in a table, an array or a list of them."""
    if isinstance(result, dict | list | tuple):
        parts = result.values() if isinstance(result, dict) else result
        return np.hstack([numbers(part) for part in parts])
    return np.zeros(0) if np.asarray(result).dtype.kind in "UO" else np.ravel(result).astype(float)


def analysed(name, model, matrix):
    loss, roles = MODELS[model]
    problem = so.Problem(so.SurvivalData(matrix, TIME, DEATH == TIME, **roles), loss, L1(0.02))
    return numbers(ANALYSES[name](problem))


@functools.cache
def expected(name, model):
    """On dense columns about zero; None if the loss has no such analysis."""
    try:
        return analysed(name, model, X)
    except so.UnsupportedError:
        return None


def stored(storage, folder):
    if storage == "memory-mapped":
        np.save(folder / "X.npy", X + SHIFT)
        return np.load(folder / "X.npy", mmap_mode="r")
    return sparse.csr_array(X + SHIFT) if storage == "sparse" else X + SHIFT


def test_every_public_analysis_is_listed():
    functions = {name: getattr(so, name) for name in so.__all__}
    analyses = {
        name
        for name, function in functions.items()
        if inspect.isfunction(function)
        and function.__module__.startswith(("survopt.analysis", "survopt.solving.paths"))
    }
    assert len(analyses) > 20
    assert analyses <= ANALYSES.keys()


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")  # on KSV's bias and the ends of grids
@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("storage", ["dense", "sparse", "memory-mapped"])
def test_the_result_is_the_same(name, storage, tmp_path):
    matrix = stored(storage, tmp_path)
    models = [model for model in MODELS if expected(name, model) is not None]
    assert models
    for model in models:
        wanted = pytest.approx(expected(name, model), rel=1e-4, abs=1e-6, nan_ok=True)
        assert np.isfinite(expected(name, model)).any(), model
        assert analysed(name, model, matrix) == wanted, model
