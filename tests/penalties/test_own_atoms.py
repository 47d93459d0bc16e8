"""A user's norm or atom is fitted if it is sound, and refused by name if it is not."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import survopt as so
from survopt.certificate import grade
from survopt.forms import Atom, Budget, Groups, Hinges, PenaltyForm
from survopt.forms.atoms.jacobian import Jacobian
from survopt.losses import Cox, Gehan
from survopt.penalties import Penalty
from survopt.testing import CheckError, check_atom, check_penalty

from support import direct

DATA = so.datasets.simulate(30, 5, seed=1).data


@dataclass(frozen=True, eq=False)
class Huber(Atom):
    weight: float
    length: int = 5

    @property
    def size(self):
        return self.length

    def value(self, z):
        return self.weight * np.where(np.abs(z) < 1, z**2 / 2, np.abs(z) - 0.5).sum()

    def prox(self, z, step):
        return z - step * self.weight * np.clip(z / (1 + step * self.weight), -1, 1)

    def conjugate(self, v):
        return v @ v / (2 * self.weight)

    def dual_norm(self, v):
        return np.abs(v).max() / self.weight

    def scaled(self, factor):
        return replace(self, weight=factor * self.weight)


@dataclass(frozen=True)
class Holding(Penalty):
    make: object

    def form(self, columns):
        return self.make(len(columns))


def variant(base, **methods):
    return type(base.__name__, (base,), methods)


def test_an_atom_of_your_own_behind_a_matrix():
    rows = np.diff(np.eye(5), axis=0)
    penalty = Holding(lambda p: PenaltyForm.of(p, l1=0.02, atoms=[Huber(0.1, 4, matrix=rows)]))

    def written(b, coef):
        return 0.02 * cp.norm1(b) + 0.05 * cp.sum(cp.huber(rows @ b)), []

    for loss, direct_loss in (direct.LOSSES["gehan"], direct.LOSSES["cox"]):
        fit = so.solve(so.Problem(DATA, loss, penalty))
        assert fit.status == "optimal"
        assert fit.objective == pytest.approx(direct.minimum(DATA, direct_loss, [written])[0], 1e-7)
    assert {"prox", "conjugate", "fit"} <= set(check_atom(Huber(0.1), backends="native").passed)


def test_a_norm_of_your_own_with_a_hinge_loss_of_your_own():
    class Absolute(so.losses.HingeLoss):
        def hinges(self, data):
            rows, y = sparse.eye_array(data.n_rows), self.y(data)
            costs = np.tile(data.shares, 2)
            return Hinges(sparse.vstack([-rows, rows]), np.append(y, -y), costs, intercept=True)

    def written(data, eta):
        return cp.norm1(np.log(data.time) - eta - cp.Variable()) / data.n_rows

    fits = so.path(so.Problem(DATA, Absolute(), direct.MaxNorm(1)), n_alphas=3, min_ratio=0.1)
    assert set(fits.statuses) == {"optimal"}
    best = direct.minimum(DATA, written, [direct.max_norm(None, 5, fits.alphas[-1])[1]])[0]
    assert fits.objectives[-1] == pytest.approx(best, 1e-7)


NORM = direct.MaxNorm


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"prox": lambda self, b, step: NORM.prox(self, b, step / 2)}, "prox is not the proximal"),
        ({"prox": lambda self, b, step: NORM.prox(self, b, step * 1.001)}, "prox is not the prox"),
        ({"prox": lambda self, b, step: b - np.clip(b, -step, step)}, "prox is not the proximal"),
        ({"prox": lambda self, b, step: b}, "prox is not the proximal"),
        ({"prox": lambda self, b, step: b[1:]}, "prox must give 5 finite numbers"),
        ({"norm": lambda self, b: b @ b}, "norm is no norm"),
        ({"norm": lambda self, b: np.abs(b)}, "norm must give one positive number"),
        ({"norm": lambda self, b: np.sqrt(np.abs(b)).sum() ** 2}, "or that is not convex"),
    ],
)
def test_a_wrong_norm_is_refused_by_name(methods, message):
    wrong = variant(NORM, **methods)(0.1)
    with pytest.raises(so.ParameterError, match=f"MaxNorm.*{message}"):
        so.Problem(DATA, Cox(), so.penalties.L1(0.1) + wrong)
    with pytest.raises(CheckError, match=message):
        check_penalty(wrong, 5)


def test_a_wrong_norm_cannot_hide_behind_an_alpha_of_zero():
    wrong = variant(NORM, prox=lambda self, b, step: NORM.prox(self, b, step * 2))(0.0)
    with pytest.raises(so.ParameterError, match="prox is not the proximal"):
        so.path(so.Problem(DATA, Cox(), wrong), n_alphas=3)


def stale_jacobian(self, centre, slope, step):
    return Atom.shrink(self, centre, slope, step)._replace(jacobian=lambda: Jacobian(np.ones(5)))


@pytest.mark.parametrize(
    ("method", "wrong"),
    [
        ("conjugate", lambda self, v: 0.0),
        ("dual_norm", lambda self, v: 2 * np.abs(v).max() / self.weight),
        ("dual_norm", lambda self, v: 0.0),
        ("scaled", lambda self, factor: self),
        ("prox", lambda self, z, step: z / (1 + step * self.weight)),
        ("shrink", stale_jacobian),
    ],
)
def test_check_atom_names_the_method_at_fault(method, wrong):
    with pytest.raises(CheckError) as caught:
        check_atom(variant(Huber, **{method: wrong})(0.3), backends=[])
    assert f"Huber.{method}" in caught.value.faults[method]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda p: PenaltyForm.of(p, groups=Groups(np.zeros(p, int), [-1.0])),
            "weight is negative",
        ),
        (
            lambda p: PenaltyForm.of(p, groups=Groups(np.ones(p, int), [1.0])),
            "labels must be whole",
        ),
        (lambda p: PenaltyForm.of(p, groups=Groups(np.zeros(2, int), [1.0])), "takes 2 entries"),
        (lambda p: PenaltyForm.of(p, budget=Budget(-np.ones(p), 1)), "must not be negative"),
        (lambda p: PenaltyForm.of(p, budget=Budget(np.ones(p), np.nan)), "nor its radius"),
        (lambda p: PenaltyForm.of(p, atoms=["fused"]), "made of atoms"),
        (lambda p: PenaltyForm(*np.full((3, p), -1.0), np.ones(p)), "negative or NaN weight"),
        (
            lambda p: variant(PenaltyForm, value=lambda self, b: abs(b[0])).of(p),
            "subclass of PenaltyForm with a value of its own",
        ),
    ],
)
def test_a_malformed_form_is_refused(make, message):
    with pytest.raises(so.ParameterError, match=message):
        so.Problem(DATA, Cox(), Holding(make))


@pytest.mark.parametrize("name", ["gehan", "cox", "gehan + squares"])
@pytest.mark.parametrize("row", direct.STRUCTURED, ids=lambda row: row.__name__)
def test_no_multipliers_can_lift_the_bound_above_the_optimum(row, name):
    rng, (loss, written) = np.random.default_rng(7), direct.LOSSES[name]
    penalty, term = row(rng, 5, 0.05)
    task, best = so.Problem(DATA, loss, penalty).task(), direct.minimum(DATA, written, [term])[0]
    true = next(so.backends.get("native").solve(so.backends.Request(task, 1e-8)))
    for noise in (0, 1e-4, 1e-2, 1):
        coef = task.penalty.feasible(true.coef + noise * rng.standard_normal(task.size))
        multipliers = [v + noise * rng.standard_normal(len(v)) for v in true.multipliers]
        bound = grade(task, coef, true.dual, 1e-12, multipliers).lower_bound
        assert -np.inf < bound <= best * (1 + 1e-7)
        assert noise or bound >= best * (1 - 1e-6)


def test_a_gap_without_a_unit_is_infinite():
    task = replace(so.Problem(DATA, Gehan()).task(), null_loss=0.0)
    task.loss.rounding = 0.0
    assert so.Certificate.of(task, 0.0, -1.0).gap == np.inf


def test_an_atom_may_use_the_names_of_capabilities_that_it_does_not_derive_from():
    names = ["prox_with_jacobian", "prox_with", "on_copies", "screen", "restricted", "blocks"]
    atoms = Huber(0.1), variant(Huber, **dict.fromkeys(names, "mine"))(0.1)
    plain, named = (
        so.solve(so.Problem(DATA, Cox(), Holding(lambda p, a=atom: PenaltyForm.of(p, atoms=[a]))))
        for atom in atoms
    )
    assert named.status == "optimal"
    assert named.objective == pytest.approx(plain.objective, 1e-7)
