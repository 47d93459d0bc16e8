"""The checks of a backend."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from survopt.backends import Backend, Request, get
from survopt.backends.capabilities import PART_NAMES, PARTS_HELD
from survopt.base.errors import MissingExtraError
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm
from survopt.losses import Cox, HingeLoss, Loss, MeanImputedLeastSquares, StratifiedGehan
from survopt.penalties import (
    L1,
    Bounds,
    Fused,
    GraphRidge,
    GroupLasso,
    L1Ball,
    LinearConstraint,
    OverlappingGroupLasso,
    Penalty,
    Ridge,
)
from survopt.problem import Problem
from survopt.solving.minimise import minimise
from survopt.solving.paths.path import path
from survopt.solving.solve import solve
from survopt.testing.checklist import Checklist, Checks, Fault
from survopt.testing.fits import TIME_LIMIT, check_optimal
from survopt.testing.samples import awkward_sample, sample

_PARTS: dict[str, Penalty] = {
    "l1": L1(0.02),
    "ridge": Ridge(0.2),
    "bounds": Bounds([-0.05, -0.1, 0, -np.inf], [0.1, 0.05, np.inf, 0]),
    "groups": GroupLasso(0.03, [0, 1, 0, 1]),
    "budget": L1Ball(0.3),
}
_ATOMS: dict[str, Penalty] = {
    "the fused lasso": Fused(0.02),
    "a graph ridge": GraphRidge(0.2, [(0, 2), (1, 2)]),
    "a linear constraint": LinearConstraint(np.ones((1, 4)), 0, 0),
    "overlapping groups": OverlappingGroupLasso(0.02, [[0, 1, 2], [2, 3]]),
}


class _AbsoluteError(HingeLoss):
    """Hinges that are not pairs, and that have an intercept."""

    def hinges(self, data: SurvivalData) -> Hinges:
        rows, y = sparse.eye_array(data.n_rows), self.y(data)
        costs = np.tile(data.shares, 2)
        return Hinges(sparse.vstack([-rows, rows]), np.append(y, -y), costs, intercept=True)


_LOSSES: dict[str, Loss] = {
    "the Gehan loss": StratifiedGehan(),
    "general hinges": _AbsoluteError(),
    "least squares": MeanImputedLeastSquares(),
    "the Cox loss": Cox(),
}


def check_backend(backend: str | Backend) -> Checks:
    """Test a backend on every loss form, part of a penalty and kind of program that it declares.

    Each answer must be certified, on a copy of the problem that the backend has not touched.

    Args:
        backend: A name from `survopt.backends.names()`, or an instance.

    Returns:
        The checks that passed, and those that were skipped. It prints as a table.

    Raises:
        CheckError: With every fault found.
        MissingExtraError: If the backend's solver is not installed.

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> class Zeros(so.backends.Backend):
        ...     name, losses, penalties = "zeros", (so.forms.Squares,), frozenset({"ridge"})
        ...
        ...     def solve(self, request):
        ...         return so.backends.Candidate(np.zeros(request.task.size))
        >>> try:
        ...     so.testing.check_backend(Zeros())
        ... except so.testing.CheckError as error:
        ...     print("plain fit" in error.faults)
        True
    """
    solver = get(backend)
    if hint := solver.missing():
        raise MissingExtraError(hint)
    checklist = Checklist(solver)
    with checklist.check("declaration"):
        _check_declaration(solver)
    if checklist.faults:
        return checklist.finish()
    for label, loss in _LOSSES.items():
        if solver.route(loss.form(sample())) is None:
            checklist.skipped[label] = "not declared"
        else:
            _check_on(checklist, solver, loss, label)
    return checklist.finish()


def _check_declaration(backend: Backend) -> None:
    forms, parts = getattr(backend, "losses", None), getattr(backend, "penalties", None)
    faults = []
    if not isinstance(getattr(backend, "name", None), str):
        faults.append("name must be text.")
    if not isinstance(forms, tuple) or not all(
        isinstance(form, type) and issubclass(form, LossForm) for form in forms
    ):
        faults.append("losses must be a tuple of classes from survopt.forms, such as (Hinges,).")
    elif not any(backend.route(loss.form(sample())) for loss in _LOSSES.values()):
        faults.append("losses holds no form that a built-in loss has.")
    if not isinstance(parts, set | frozenset) or parts - PART_NAMES.keys():
        faults.append(f"penalties must be a set of names among {', '.join(PART_NAMES)}.")
    if not isinstance(backend.programs, set | frozenset) or backend.programs - PARTS_HELD.keys():
        faults.append(f"programs must be a set of names among {', '.join(PARTS_HELD)}.")
    if faults:
        raise Fault(" ".join(faults))


def _problems(backend: Backend, loss: Loss, base: Penalty | None) -> dict[str, Problem]:
    """Each differs from the first in one way, so that a failure points to its cause."""
    plain = sample()
    cases = {
        "plain fit": (plain, base),
        "no penalty": (plain, None),
        "row order": (plain.take(np.arange(plain.n_rows)[::-1]), base),
        "case weights": (sample("weights"), base),
        "ties, offsets and strata": (awkward_sample(loss).replace(weights=None), base),
    }
    if base:
        cases["more columns than rows"] = (sample(n_rows=8, n_features=10), base)
        cases["penalty weights"] = (plain, base.replace(weights=[8, 0, 0.2, 1]))
    for part, penalty in _PARTS.items():
        if part in backend.penalties and penalty != base:
            cases[PART_NAMES[part]] = (plain, base + penalty if base else penalty)
    for name, penalty in _ATOMS.items() if backend.programs else ():
        cases[name] = (plain, penalty)
    return {name: Problem(data, loss, penalty) for name, (data, penalty) in cases.items()}


def _check_on(checklist: Checklist, backend: Backend, loss: Loss, label: str) -> None:
    base = next((_PARTS[part] for part in ("l1", "ridge") if part in backend.penalties), None)
    for name, problem in _problems(backend, loss, base).items():
        if reason := backend.refusal(problem.task()):
            checklist.skipped[f"{name}, with {label}"] = reason
            continue
        with checklist.check(name, label):
            check_optimal(solve(problem, backend, time_limit=TIME_LIMIT, warn=False), backend.tol)
    problem = Problem(sample(), loss, base)
    if backend.refusal(problem.task()):
        return
    with checklist.check("use of weights", label):
        _check_uses_weights(backend, problem)
    if base:
        with checklist.check("warm start", label):
            fits = path(problem, [0.3, 0.05, 0.01], backend=backend, warn=False)
            for k in range(len(fits)):
                if fits.statuses[k] == "failed":
                    raise Fault(fits.messages[k])
                check_optimal(fits[k], backend.tol)


def _check_uses_weights(backend: Backend, problem: Problem) -> None:
    """Without censoring, and on one design, case weights change nothing but the form's weights."""
    data = problem.data.replace(event=np.ones(problem.data.n_rows, bool))
    even = problem.replace(data=data).task()
    weights = 1 + 9 * (np.arange(data.n_rows) < 6)
    uneven = replace(even, loss=problem.loss.form(data.replace(weights=weights)))
    first, second = (minimise(backend, Request(task, backend.tol)) for task in (even, uneven))
    same = np.allclose(first.candidate.coef, second.candidate.coef, rtol=0, atol=1e-6)
    if same and first.candidate.coef.any() and second.status != "optimal":
        raise Fault("It ignores the weights: its answer is the same when those of the loss change.")
