"""Each checker names a planted fault, and blames nothing that is sound."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import survopt as so
from survopt.backends import Backend, Candidate, Highs
from survopt.forms import Groups, Hinges, PenaltyForm, Squares
from survopt.losses import Cox, HingeLoss, SmoothLoss, SquaresLoss
from survopt.penalties import L1, MCP, SCAD, Penalty
from survopt.testing import CheckError, check_backend, check_loss, check_penalty


def faults(check, subject, **options):
    with pytest.raises(CheckError) as caught:
        check(subject, **options)
    assert all(
        f"- {name}: {fault}" in str(caught.value) for name, fault in caught.value.faults.items()
    )
    return caught.value.faults


def variant(base, **changes):
    return type("Planted", (base,), changes)


class Sound(SmoothLoss):
    """`sum w f(eta - y)`, with `f(r) = sqrt(1 + r^2)`."""

    intercept = True

    def parts(self, r):
        return np.hypot(1, r), r / np.hypot(1, r), np.hypot(1, r) ** -3

    def shares(self, data):
        return data.shares

    def value(self, data, eta):
        return self.shares(data) @ self.parts(eta - self.y(data))[0]

    def gradient(self, data, eta):
        return self.shares(data) * self.parts(eta - self.y(data))[1]

    def hessian(self, data, eta, X):
        return X.T * (self.shares(data) * self.parts(eta - self.y(data))[2]) @ X


def cauchy(self, r):
    return np.log1p(r**2), 2 * r / (1 + r**2), 2 * (1 - r**2) / (1 + r**2) ** 2


def slightly_steep(self, data, eta):
    return 1.001 * Sound.gradient(self, data, eta)


def even_shares(self, data):
    return np.full(data.n_rows, 1 / data.n_rows)


LOSSES = [
    (
        variant(Sound, value=lambda *given: 1.001 * Sound.value(*given)),
        {"gradient": "The gradient is wrong"},
    ),
    (variant(Sound, hessian=lambda _, data, eta, X: X.T @ X), {"hessian": "The Hessian"}),
    (variant(Sound, hessian=lambda _, data, eta, X: data.shares), {"hessian": "must give X' H X"}),
    (variant(Sound, parts=cauchy), {"convexity": "It is not convex"}),
    (variant(Sound, floor=lambda *_: 1.01), {"floor": "lower bound (floor) of 1.01"}),
    (variant(Sound, shares=even_shares), {"weights as repeated rows": "Weight each row"}),
    (variant(Sound, takes_strata=True), {"strata": "ignores data.strata"}),
    (variant(Sound, takes_entry=True), {"delayed entry": "ignores data.entry"}),
    (variant(Sound, intercept=False, shift_invariant=True), {"shift invariance": "A shift"}),
    (variant(Sound, value=lambda *_: np.nan), {"form": "The loss is nan"}),
    (variant(Sound, parts=lambda *_: 1 / 0), {"form": "ZeroDivisionError"}),
    (variant(HingeLoss, hinges=lambda *_: Hinges([[1]], [0], [1])), {"form": "a column for each"}),
    (
        variant(SquaresLoss, response=lambda _, data: np.sort(data.time)),
        {"row order": "Reordering", "weights as repeated rows": "repeated rows"},
    ),
    (
        variant(SquaresLoss, form=lambda self, data: Squares(self.y(data), data.shares)),
        {"offset": "Use data.offset once"},
    ),
    (
        variant(Sound, gradient=slightly_steep, shares=even_shares, parts=cauchy),
        dict.fromkeys(["gradient", "hessian", "convexity", "weights as repeated rows"], ""),
    ),
]


def assert_named(found, expected):
    assert found.keys() == expected.keys(), found
    for name, text in expected.items():
        assert text in found[name]


@pytest.mark.parametrize(("loss", "expected"), LOSSES)
def test_faults_of_a_loss(loss, expected):
    assert_named(faults(check_loss, loss()), expected)


def test_the_sound_loss_passes():
    assert {"gradient", "hessian", "agreement of highs"} <= set(check_loss(Sound()).passed)


def test_efron_ties_and_scad_lack_the_property_that_they_do_not_declare():
    efron = variant(Cox, __post_init__=lambda _: None)()
    assert faults(check_loss, efron).keys() == {"weights as repeated rows"}
    assert faults(check_penalty, variant(SCAD, convex=True)(0.1)).keys() == {"convexity"}


def test_a_loss_declared_not_convex_is_checked_but_never_fitted():
    loss = variant(Sound, parts=cauchy, convex=False)()
    assert {"convexity", "fit"} <= check_loss(loss).skipped.keys()
    with pytest.raises(so.UnsupportedError, match="not convex"):
        so.Problem(so.datasets.load_wpbc(), loss)


@dataclass(frozen=True)
class Formed(Penalty):
    make: object
    alpha: float = 0.1

    def form(self, columns):
        return PenaltyForm.of(len(columns), **self.make(self.alpha))


def half_slope(self, size, alpha):
    value, slope = MCP.value_and_slope(self, size, alpha)
    return value, slope / 2


def bends_upwards(self, size, alpha):
    return alpha * size + size**2, alpha + 2 * size


PENALTIES = [
    (variant(MCP, value_and_slope=half_slope)(0.1), {"slope": "slope is wrong", "majorant": ""}),
    (variant(MCP, value_and_slope=bends_upwards)(0.1), {"majorant": "must be concave"}),
    (Formed(lambda a: {"l1": a**2}), {"alpha": "rise linearly"}),
    (Formed(lambda a: {"l1": 0.1}), {"alpha": "rise linearly"}),
    (Formed(lambda a: {"l1": -a}), {"form": "not convex"}),
    (Formed(lambda a: {"l1": [a, a]}), {"form": "one number for each column"}),
    (variant(L1, form=lambda *_: 0.1)(0.1), {"form": "must give a PenaltyForm"}),
    (
        Formed(lambda a: {"ridge": a, "groups": Groups(np.zeros(6, int), np.array([-0.1]))}),
        {"form": "group weight is negative"},
    ),
]


@pytest.mark.parametrize(("penalty", "expected"), PENALTIES)
def test_faults_of_a_penalty(penalty, expected):
    assert_named(faults(check_penalty, penalty), expected)


class Solve(Backend):
    """Ridge regression by the normal equations."""

    name = "solve"
    losses = (Squares,)
    penalties = frozenset({"ridge"})

    def route(self, loss):
        return Squares if isinstance(loss, Squares) else None

    def parts(self, task):
        return task.loss.weights, task.penalty.ridge

    def solve(self, request):
        task, X = request.task, request.task.design.dense()
        weights, ridge = self.parts(task)
        weighted = X.T * weights
        return Candidate(
            np.linalg.solve(weighted @ X + np.diag(ridge), weighted @ task.loss.response)
        )


def mean_weight(self, task):
    return task.loss.weights.mean(), task.penalty.ridge


def same_ridge(self, task):
    return task.loss.weights, np.append(np.full(task.size - 1, task.penalty.ridge[0]), 0)


def stale(self, request):
    return request.previous or Solve.solve(self, request)


BACKENDS = [
    (
        variant(Solve, parts=mean_weight),
        {"case weights": "Its answer is wrong", "use of weights": "It ignores the weights"},
    ),
    (variant(Solve, parts=same_ridge), {"penalty weights": "Its answer is wrong"}),
    (variant(Solve, penalties=frozenset({"ridge", "bounds"})), {"bounds": "Its answer is wrong"}),
    (variant(Solve, solve=stale), {"warm start": "Its answer is wrong"}),
    (variant(Solve, losses=Squares), {"declaration": "losses must be a tuple"}),
    (variant(Solve, penalties={"lasso"}), {"declaration": "names among l1, ridge"}),
]


@pytest.mark.parametrize(("backend", "expected"), BACKENDS)
def test_faults_of_a_backend(backend, expected):
    assert_named(faults(check_backend, backend()), expected)


def test_the_sound_backend_passes():
    assert check_backend(Solve()).skipped.keys() == {
        "the Gehan loss",
        "general hinges",
        "the Cox loss",
    }


def test_a_backend_that_changes_its_task_is_not_judged_by_that_task():
    def overwrite(self, task):
        task.design.dense()[:, 0] *= 2
        return Solve.parts(self, task)

    assert "is wrong" in faults(check_backend, variant(Solve, parts=overwrite)())["plain fit"]


def test_a_wrong_dual_point_is_told_from_wrong_coefficients():
    def flipped(self, request):
        return (replace(answer, dual=1 - answer.dual) for answer in Highs().solve(request))

    def route(self, loss):
        return Hinges if type(loss) is Hinges else None

    backend = variant(Solve, solve=flipped, route=route, penalties=frozenset({"l1"}))()
    assert "coefficients are optimal, but" in faults(check_backend, backend)["plain fit"]


def test_a_backend_that_disagrees_on_a_loss_is_named():
    found = faults(
        check_loss,
        so.losses.KSVLeastSquares(),
        backends=["native", variant(Solve, penalties=frozenset({"l1", "ridge"}))()],
    )
    assert_named(found, {"agreement of solve": "ended as inaccurate"})
