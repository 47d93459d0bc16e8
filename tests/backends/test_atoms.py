"""The outside backends on atoms that they know only by their rows, or by a proximal map."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import survopt as so
from survopt.backends import Backend, Highs
from survopt.forms import Hinges, Squares
from survopt.losses import Cox, Gehan
from survopt.penalties import L1, Bounds, GroupLasso, L1Ball, NormPenalty
from survopt.testing.strategies import survival_data

from support.backends import ATOMS, LOSSES, Length, assert_solves, lasso, noisy, takers

PROGRAMS = {"highs", "cvxpy", "ortools", "osqp"}
TAKERS = {
    "fused": PROGRAMS | {"lad", "irwls"},
    "generalised": PROGRAMS | {"lad", "irwls"},
    "graph": PROGRAMS | {"irwls"},
    "slope": PROGRAMS,
    "overlapping": {"cvxpy"},
    "latent": {"cvxpy"},
    "constraint": PROGRAMS,
    "norm": {"highs", "cvxpy"},
}


@pytest.mark.parametrize("atom", ATOMS)
@pytest.mark.parametrize("kind", ["Gehan", "KSV", "Cox", "Gehan + squares"])
def test_each_atom_is_confirmed_by_the_backends_that_take_its_program(kind, atom):
    problem = lasso(kind, n_features=4).with_penalty(ATOMS[atom])
    assert set(takers(problem)) == TAKERS[atom] - (set() if kind == "Gehan" else {"lad"})
    reference = so.solve(problem, "native")
    for name in takers(problem):
        assert_solves(problem, name, reference)


@pytest.mark.filterwarnings("ignore::survopt.SurvoptWarning")
@settings(max_examples=max(settings().max_examples // 2, 1))
@given(
    survival_data(min_features=4, max_features=4, wide=False),
    st.sampled_from(["Gehan", "KSV", "Cox", "Gehan + squares", "two kinked", "smoothed Gehan"]),
    st.sets(st.sampled_from(sorted(set(ATOMS) - {"constraint"})), min_size=1, max_size=3),
    st.sampled_from(
        [L1(0.01), L1(0.01) + Bounds(-1, 0.2), L1Ball(0.7), GroupLasso(0.02, [0, 0, 1, 1])]
    ),
    st.booleans(),
)
def test_sums_of_atoms_agree(data, kind, atoms, core, standardize):
    penalty = sum((ATOMS[atom] for atom in sorted(atoms)), core)
    problem = so.Problem(data, LOSSES[kind], penalty, standardize)
    reference = so.solve(problem, "native", warn=False)
    for name in takers(problem, ["highs", "cvxpy", "irwls"]):
        assert_solves(problem, name, reference)


@pytest.mark.parametrize("name", ["highs", "cvxpy", "osqp"])
def test_zeros_and_ties_are_exact(name):
    problem = so.Problem(noisy(60, 8), Cox(), so.penalties.Fused(0.05) + L1(0.1))
    reference, coef = (so.solve(problem, by, 1e-10).standardized_coef for by in ("native", name))
    assert 0 < np.count_nonzero(reference) < 8
    assert np.array_equal(coef != 0, reference != 0)
    tied = np.abs(np.diff(reference)) < 1e-7
    assert tied[reference[1:] != 0].any()
    assert np.abs(np.diff(coef))[tied].max() < 1e-13


@dataclass(frozen=True)
class Sizes(NormPenalty):
    alpha: float

    def norm(self, b):
        return np.abs(b).sum()

    def prox(self, b, step):
        return b - np.clip(b, -step, step)


@pytest.mark.parametrize("name", ["highs", "cvxpy"])
@pytest.mark.parametrize(
    ("own", "known"), [(Sizes(0.05), L1(0.05)), (Length(0.1), GroupLasso(0.1 / 24**0.5, [0] * 24))]
)
def test_cutting_planes_reach_the_optimum_of_the_same_norm_with_rows(own, known, name):
    problem = so.Problem(noisy(16, 24), Gehan(), known)
    assert_solves(problem.with_penalty(own), name, so.solve(problem))


class Declared(Backend):
    name, losses = "declared", (Hinges, Squares)

    def solve(self, request):
        return Highs().solve(request)


def test_a_users_backend_declares_parts_or_kinds_of_program():
    class ByParts(Declared):
        penalties = frozenset({"l1"})

    class ByPrograms(Declared):
        programs = frozenset({"linear"})

    plain = lasso("Gehan", n_features=4)
    fused, graph = (plain.with_penalty(ATOMS[atom]) for atom in ("fused", "graph"))
    assert_solves(plain, ByParts())
    with pytest.raises(so.UnsupportedError, match=r"declared does not take .* Use native or highs"):
        so.solve(fused, ByParts())
    assert ByPrograms.penalties == {"l1", "bounds", "budget"}
    assert_solves(fused, ByPrograms())
    for problem in (graph, lasso("Gehan + squares")):
        assert ByPrograms().refusal(problem.task())


def by_highs(path):
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    solver.run()
    return solver.getSolution().col_value, solver.getObjectiveValue()


@pytest.mark.parametrize(
    ("kind", "atom"),
    [
        ("Gehan", "slope"),
        ("interval Gehan", "fused"),
        ("KSV", "graph"),
        ("KSV", "constraint"),
        ("Gehan + squares", "generalised"),
        ("two kinked", "fused"),
    ],
)
def test_an_mps_file_holds_atoms_and_sums(kind, atom, tmp_path):
    problem = lasso(kind, n_features=4).with_penalty(ATOMS[atom])
    exported, optimum = so.write_mps(problem, tmp_path / "fit.mps"), so.solve(problem).objective
    x, value = by_highs(tmp_path / "fit.mps")
    assert exported.objective(value) == pytest.approx(optimum, rel=1e-5)
    assert problem.objective(exported.coef(x)) == pytest.approx(optimum, rel=1e-5)


def test_median_regression_holds_the_fused_lasso():
    problem = lasso("Gehan", n_features=4).with_penalty(ATOMS["fused"] + L1(0.01))
    rows = so.to_lad(problem)
    dual = linprog(-rows.response, A_eq=rows.design.T, b_eq=np.zeros(4), bounds=(-1, 1))
    objective = problem.objective(rows.coef(-dual.eqlin.marginals))
    assert objective == pytest.approx(so.solve(problem).objective)


@pytest.mark.parametrize(
    ("export", "kind", "atom", "words"),
    [
        (so.to_program, "Gehan", "latent", "as cones"),
        (so.to_program, "Gehan", "norm", "cutting planes"),
        (so.to_program, "two smooth", "fused", "cannot hold a sum of smooth losses"),
        (so.to_lad, "Gehan", "slope", "to_program"),
        (so.to_lad, "Gehan", "graph", "to_program"),
        (so.to_lad, "Gehan", "constraint", "to_program"),
        (so.to_lad, "Gehan + squares", "fused", "to_program"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(export, kind, atom, words):
    with pytest.raises(so.UnsupportedError, match=words):
        export(lasso(kind, n_features=4).with_penalty(ATOMS[atom]))
