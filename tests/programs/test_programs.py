"""Each restatement of a task keeps its optimum, and maps back to it."""

import highspy
import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import logsumexp

import survopt as so
from survopt.forms import DenseDesign, Hinges, PenaltyForm, Task
from survopt.losses import BuckleyJames, Cox, Gehan, MeanImputedLeastSquares, StratifiedGehan
from survopt.penalties import L1, Bounds, ElasticNet, GroupLasso, L1Ball
from survopt.programs.absolute import Absolute
from survopt.programs.cones import Cones
from survopt.programs.dual import Dual
from survopt.programs.merging import merged
from survopt.programs.primal import Primal
from survopt.programs.scaling import scaled
from survopt.testing.strategies import problems, survival_data

from support.backends import expanded, noisy

DATA = noisy(25, 4)


def by_scipy(program):
    """An LP's variables, and multipliers that are positive on a row at its lower bound."""
    matrix = program.matrix.toarray()
    low, high = np.isfinite(program.row_lower), np.isfinite(program.row_upper)
    found = linprog(
        program.cost,
        np.vstack([-matrix[low], matrix[high]]),
        np.append(-program.row_lower[low], program.row_upper[high]),
        bounds=np.column_stack([program.lower, program.upper]),
    )
    multipliers, marginals = np.zeros(len(matrix)), found.ineqlin.marginals
    multipliers[low] -= marginals[: low.sum()]
    multipliers[high] += marginals[low.sum() :]
    return found.x, multipliers


@pytest.mark.parametrize("form", [Primal, Dual])
@pytest.mark.parametrize("lift", [False, True])
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("penalty", [L1(0.05) + Bounds(-1, 0.3), L1Ball(0.5, [0, 1, 2, 1])])
def test_primal_and_dual_reach_the_optimum(form, lift, storage, penalty):
    data = so.SurvivalData(storage(np.maximum(DATA.X, 0)), DATA.time, DATA.event)
    problem = so.Problem(data, Gehan(), penalty)
    task, _, unit = scaled(expanded(problem))
    built, optimum = form(task, lift), so.solve(problem).objective / unit
    x, multipliers = by_scipy(built.program)
    coef, shares = built.answer(x, multipliers)
    assert abs(built.program.value(x)) == pytest.approx(optimum, rel=1e-7)
    assert task.objective(coef) == pytest.approx(optimum, rel=1e-7)
    arguments = task.loss.arguments(task.design.dot(coef))
    np.testing.assert_allclose(shares * arguments, np.maximum(arguments, 0), atol=1e-7)


@pytest.mark.filterwarnings("ignore::survopt.DataWarning")
@given(
    problems([StratifiedGehan(), MeanImputedLeastSquares()], ["elastic-net", "l1-ball", "group"])
)
def test_scaling_keeps_the_objective(problem):
    task = expanded(problem)
    inner, length, height = scaled(task)
    coef = task.penalty.feasible(np.random.default_rng(0).standard_normal(task.size))
    assert height * inner.objective(coef / length) == pytest.approx(task.objective(coef))


def test_absolute_values_equal_the_objective_within_the_bounds_and_exceed_it_outside():
    task = expanded(so.Problem(DATA, Gehan(), L1(0.05) + Bounds(-0.1, 0.2)))
    absolute = Absolute.of(task)
    design, response = absolute.augmented(50.0)

    def total(coef):
        return np.abs(response - design @ coef).sum() - 50 + absolute.constant

    for coef in np.random.default_rng(0).standard_normal((10, 4)):
        inside = task.penalty.clip(coef)
        assert total(inside) == pytest.approx(task.objective(inside))
        assert total(coef) > total(inside)


def test_equal_hinges_merge():
    design = DenseDesign(np.array([[1.0], [1], [2]]))
    loss = Hinges(np.eye(3)[[0, 1, 2, 0]], [0, 0, 0, 1], [1, 2, 4, 8])
    fewer, kept, place = merged(Task(design, loss, PenaltyForm.of(1), 1.0))
    assert list(fewer.loss.costs[place]) == [3, 3, 4, 8]
    assert list(place[kept]) == [0, 1, 2]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@given(data=survival_data(strata=True, entry=True, wide=False))
def test_tight_cones_give_the_partial_likelihood(ties, data):
    loss, n = Cox(ties).form(data), data.n_rows
    cones = Cones.of(loss)
    sums = cones.sums.toarray() > 0

    def value(eta):
        v = np.append(eta, np.zeros(len(sums)))
        for k, terms in enumerate(sums):  # a set comes after all that it holds
            v[n + k] = logsumexp((cones.exponents @ v + cones.constants)[terms])
        return cones.cost @ v

    eta = np.random.default_rng(0).standard_normal(n)
    assert value(eta) - value(0 * eta) == pytest.approx(loss.value(eta) - loss.value(0 * eta))


@pytest.mark.parametrize(
    ("loss", "penalty"), [(Gehan(), L1(0.05)), (MeanImputedLeastSquares(), ElasticNet(0.1))]
)
def test_an_mps_file_solves_to_the_fit(loss, penalty, tmp_path):
    problem, path = so.Problem(DATA, loss, penalty), tmp_path / "fit.mps"
    exported, fit, solver = so.write_mps(problem, path), so.solve(problem), highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    solver.run()
    x = solver.getSolution().col_value
    assert exported.objective(solver.getObjectiveValue()) == pytest.approx(fit.objective)
    np.testing.assert_allclose(exported.coef(x), fit.coef, atol=1e-5)
    assert exported.intercept(x) == pytest.approx(fit.intercept, abs=1e-5)
    *_, factor, _, variable = path.read_text().splitlines()[1].split()
    assert float(factor) * x[solver.getColByName(variable)[1]] == pytest.approx(exported.coef(x)[0])


def median_regression(rows):
    dual = linprog(-rows.response, A_eq=rows.design.T, b_eq=0 * rows.design[0], bounds=(-1, 1))
    return -dual.eqlin.marginals


def test_augmented_rows_give_the_stratified_fit_in_another_median_regression():
    data = noisy(30, 4, strata=np.arange(30) % 2, weights=1 + np.arange(30) % 3)
    problem = so.Problem(data, StratifiedGehan(), L1(0.02, [0, 1, 1, 2]))
    rows = so.to_lad(problem)
    assert rows.design.shape == (14 * data.event.sum() + 3 + 1, 4)
    coef = rows.coef(median_regression(rows))
    assert problem.objective(coef) == pytest.approx(so.solve(problem).objective)


def test_a_last_response_that_is_too_small_is_noticed():
    data = so.SurvivalData(DATA.X, np.exp(DATA.X[:, 0]), DATA.X[:, 0] < 0)
    small = so.to_lad(so.Problem(data, Gehan(), L1(0.01)), big=1e-6)
    with pytest.raises(so.SolverError, match="Raise big"):
        small.coef(median_regression(small))


@pytest.mark.parametrize(
    ("export", "problem", "advice"),
    [
        (so.to_program, so.Problem(DATA, Cox()), "cvxpy"),
        (so.to_program, so.Problem(DATA, Gehan(), GroupLasso(1, [0, 0, 1, 1])), "cvxpy"),
        (so.to_program, so.Problem(DATA, BuckleyJames()), "at=fit.coef"),
        (so.to_program, so.Problem(noisy(3000, 1), Gehan()), "native"),
        (so.to_lad, so.Problem(DATA, Gehan(), ElasticNet(1)), "to_program"),
    ],
)
def test_what_cannot_be_exported_says_what_to_do(export, problem, advice):
    with pytest.raises(so.SurvoptError, match=advice):
        export(problem)
