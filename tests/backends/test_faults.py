"""Break an outside solver, and the cross-check must not agree."""

from dataclasses import replace

import numpy as np
import pytest

import survopt as so
from survopt import losses
from survopt.backends import Backend, Candidate, Cvxpy, Highs, get
from survopt.backends.external import first_order
from survopt.forms import Squares
from survopt.penalties import L1, Bounds
from survopt.programs import statement
from survopt.programs.cones import Cones

from support.backends import ATOMS, LOSSES, lasso, noisy, takers
from support.faults import corrupt, noise

PIECEWISE = ("Gehan", "hinges")
KINDS = ["Gehan", "hinges", "KSV", "Cox"]
"""One loss for each way to a solver. The others reach it as one of these does."""
CELLS = [(kind, name) for kind in KINDS for name in takers(lasso(kind))]
OTHER_CELLS = [(kind, name) for kind in LOSSES if kind not in KINDS for name in takers(lasso(kind))]


@pytest.fixture(autouse=True)
def few_iterations(monkeypatch):
    """A broken first-order solver never converges. These are enough for a sound one."""
    monkeypatch.setattr(first_order, "MOST_ITERATIONS", 1500)


def assert_caught(problem, name):
    check = so.cross_check(problem, [name])
    fit = check.solutions[getattr(name, "name", name)]
    assert not check.agree
    assert fit.status != "optimal"
    assert not fit.raw_gap <= 1e-4
    return fit


@pytest.mark.parametrize(("kind", "name"), CELLS)
def test_a_sound_solver_passes(kind, name, monkeypatch):
    corrupt(monkeypatch, name, np.copy)
    check = so.cross_check(lasso(kind), [name])
    assert check.agree
    assert check.solutions[name].raw_gap <= 1e-4


@pytest.mark.parametrize(("kind", "name"), CELLS)
@pytest.mark.parametrize("fault", ["zeros", "noise", "sign"])
def test_a_wrong_answer_is_not_rescued(fault, kind, name, monkeypatch):
    corrupt(
        monkeypatch, name, {"zeros": np.zeros_like, "noise": noise(), "sign": np.negative}[fault]
    )
    assert_caught(lasso(kind), name)


@pytest.mark.parametrize(("kind", "name"), OTHER_CELLS)
def test_nor_is_it_for_any_other_loss(kind, name, monkeypatch):
    corrupt(monkeypatch, name, np.zeros_like)
    assert_caught(lasso(kind), name)


@pytest.mark.parametrize(("kind", "name"), CELLS)
def test_a_dropped_constraint_is_not_rescued(kind, name, monkeypatch):
    """The program leaves out the bound that holds the first coefficient."""
    problem = lasso(kind)
    problem = problem.with_penalty(problem.penalty + Bounds(None, {"x0": -1.0, "x1": 9}))
    assert so.solve(problem, name).coef[0] == -1.0
    adapter = type(get(name))
    real = adapter.attempts

    def attempts(backend, request):
        form = request.task.penalty
        freed = replace(form, upper=np.append(np.inf, form.upper[1:]))
        return real(backend, replace(request, task=replace(request.task, penalty=freed)))

    monkeypatch.setattr(adapter, "attempts", attempts)
    assert_caught(problem, name)


@pytest.mark.parametrize("penalty", ATOMS)
@pytest.mark.parametrize("kind", ["Gehan", "KSV"])
def test_wrong_rows_of_an_atom_are_caught(kind, penalty, monkeypatch):
    """The program holds the atom at three times its size, or its constraint a little off."""
    problem, real = lasso(kind, n_features=4).with_penalty(ATOMS[penalty]), statement._Block.of

    def wrong(atom):
        block = real(atom.scaled(3))
        return block._replace(rows=block.rows._replace(upper=block.rows.upper + 0.3))

    monkeypatch.setattr(statement._Block, "of", wrong)
    assert_caught(problem, "cvxpy")


@pytest.mark.parametrize(("kind", "name"), [cell for cell in CELLS if cell[0] in PIECEWISE])
def test_stale_duals_are_not_rescued(kind, name, monkeypatch):
    """Each attempt hands back its own coefficients, with the multipliers of another alpha.

    A smooth loss takes no multipliers from a solver: its dual point is its gradient.
    """
    adapter, stale = type(get(name)), []
    real = adapter.attempts

    def attempts(backend, request):
        for answer in real(backend, request):
            stale.append(answer.dual)
            yield replace(answer, dual=stale[0])

    monkeypatch.setattr(adapter, "attempts", attempts)
    assert so.solve(lasso(kind, 0.2), name, warn=False).backend == name
    assert_caught(lasso(kind), name)


def test_moving_a_point_within_its_constraints_does_not_rescue_it():
    """With one column, the bound that the solver ignored is the optimum."""

    class Heedless(Backend):
        name, losses, penalties = "heedless", (Squares,), frozenset({"bounds"})

        def solve(self, request):
            return Candidate(np.array([1.0, request.task.loss.best_shift(np.zeros(20))]))

    problem = lasso("KSV", n_features=1).with_penalty(Bounds(None, 0.01))
    assert assert_caught(problem, Heedless()).gap < Heedless.tol


def test_the_solvers_own_point_is_what_comes_back(monkeypatch):
    corrupt(monkeypatch, "highs", np.zeros_like)
    fit = assert_caught(lasso("KSV"), "highs")
    assert not fit.coef.any()
    assert "own point" in fit.message


def test_a_solver_that_hands_back_its_start_does_not_follow_a_fine_path(monkeypatch):
    problem, real = lasso("KSV"), Highs.attempts

    def idle(backend, request):
        return iter([request.previous]) if request.previous else real(backend, request)

    monkeypatch.setattr(Highs, "attempts", idle)
    path = so.path(problem, 0.1 * 0.97 ** np.arange(3), backend="highs", warn=False)
    assert list(path.statuses) == ["optimal", "inaccurate", "inaccurate"]


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
@pytest.mark.parametrize("shape", [(120, 3), (20, 150)], ids=["sieve", "working set"])
def test_the_sieve_and_the_working_set_find_nothing_by_themselves(shape, name, monkeypatch):
    corrupt(monkeypatch, name, np.zeros_like)
    assert_caught(so.Problem(noisy(*shape), losses.Gehan(), L1(0.05)), name)


def test_the_newton_loop_does_not_rescue_a_backend_that_overshoots():
    class Overshooting(Backend):
        name, losses, penalties = "overshooting", (Squares,), frozenset({"l1"})

        def solve(self, request):
            *_, answer = Highs().solve(request)
            start = request.previous.coef if request.previous else 0
            return Candidate(2 * answer.coef - start + 0.1)

    assert_caught(lasso("Cox"), Overshooting())


def test_newton_steps_do_not_rescue_wrong_cones(monkeypatch):
    real = Cones.of
    monkeypatch.setattr(Cones, "of", lambda loss: (c := real(loss))._replace(cost=c.cost / 3))
    assert_caught(lasso("Cox"), Cvxpy())
