"""The checks of a loss."""

from survopt.data import SurvivalData
from survopt.losses import Loss
from survopt.losses.claims import Claims
from survopt.losses.components import DirectFormula, Fitting, takes
from survopt.penalties import L1, ElasticNet
from survopt.testing.checklist import Checklist, Checks
from survopt.testing.fits import Backends, check_agreement, chosen_backends, require_instance
from survopt.testing.samples import awkward_sample, sample


def check_loss(
    loss: Loss, data: SurvivalData | None = None, *, backends: Backends = None
) -> Checks:
    """Test a loss's derivatives, floor, offset and declared properties, and then fit it.

    The fits are tried once the rest is sound.

    Args:
        loss: The loss.
        data: A small data set to test on. By default two are used: a plain one, and one with ties,
            weights, an offset, and any strata, entry times or competing events that the loss takes.
        backends: The backends that must agree. By default all that take the loss.

    Returns:
        The checks that passed, and those that were skipped, with the reason.

    Raises:
        CheckError: With every fault found.

    Examples:
        >>> import survopt as so
        >>> checks = so.testing.check_loss(so.losses.Huber(1.0), backends=["native"])
        >>> "gradient" in checks.passed
        True
    """
    require_instance(loss, Loss)
    solvers, checklist = chosen_backends(backends), Checklist(loss)
    cases = {"plain data": sample(), "data with ties, weights and an offset": awkward_sample(loss)}
    if takes(loss, "intervals"):
        cases["interval-censored data"] = sample("intervals", "weights", "offset")
    if data is not None:
        require_instance(data, SurvivalData)
        if loss.convex:
            loss.check(data)
        cases = {"your data": Fitting.of(loss).informative(data).weighted_rows()}
    for name, rows in cases.items():
        case = None
        with checklist.check("form", name):
            case = Claims(loss, rows)
        if case:
            _check_case(checklist, case, name)
    if not loss.convex:
        checklist.skipped["fit"] = "declared not convex"
    elif not checklist.faults:
        penalties = (L1(0.02), ElasticNet(0.02), L1(0.02))
        for (name, rows), penalty in zip(cases.items(), penalties, strict=False):
            check_agreement(checklist, (rows, loss, penalty), solvers, name)
    return checklist.finish()


def _check_case(checklist: Checklist, case: Claims, label: str) -> None:
    loss, data, form = case.loss, case.data, case.form
    rough = None if form.differentiable else "piecewise linear"
    no_formula = DirectFormula.of(loss).value(data, case.whole) is None
    for name, test, reason in (
        ("gradient", case.gradient, rough),
        ("hessian", case.hessian, rough),
        ("convexity", case.convexity, _undeclared(loss, "convex")),
        ("floor", case.floor, None),
        ("shift invariance", case.shift, form.blocks() is None and "not declared"),
        ("offset", case.offset, None),
        ("value", case.formula, no_formula and "it has no formula"),
        ("row order", case.row_order, _undeclared(loss, "order_invariant")),
        ("weights as repeated rows", case.repeats, _undeclared(loss, "weights_are_repeats")),
        ("strata", lambda: case.uses("strata"), data.strata is None and "no strata"),
        ("delayed entry", lambda: case.uses("entry"), data.entry is None and "no entry times"),
    ):
        if reason:
            checklist.skipped[name] = reason
        else:
            with checklist.check(name, label):
                test()


def _undeclared(loss: Loss, attribute: str) -> str | None:
    return None if getattr(loss, attribute) else f"{attribute} is False"
