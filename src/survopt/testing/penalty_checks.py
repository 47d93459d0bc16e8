"""The checks of a penalty."""

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.counts import whole_number
from survopt.data import SurvivalData
from survopt.forms import PenaltyForm
from survopt.losses import Cox
from survopt.penalties import Penalty
from survopt.problem import Problem
from survopt.testing.atom_checks import check_fits, check_methods
from survopt.testing.calculus import check_convex, check_derivative, chords, differ
from survopt.testing.checklist import Checklist, Checks, Fault
from survopt.testing.fits import Backends, chosen_backends, require_instance
from survopt.testing.samples import sample


def check_penalty(
    penalty: Penalty, data: SurvivalData | int = 6, *, backends: Backends = None
) -> Checks:
    """Test a penalty's atoms, convexity, slope, majorant and alpha, and fit it with three losses.

    The fits are tried once the rest is sound. A penalty never sees the rows, so their order and
    weights need no test.

    Args:
        penalty: The penalty.
        data: A small data set with the columns that the penalty expects, or a number of columns,
            which are then named x0, x1, ... By default 6.
        backends: The backends that must agree. By default all that take the penalty.

    Returns:
        A table of the checks that passed, and of those that were skipped and why.

    Raises:
        CheckError: With every fault found.

    Examples:
        >>> import survopt as so
        >>> checks = so.testing.check_penalty(so.penalties.MCP(0.1), backends=[])
        >>> "majorant" in checks.passed, "convexity" in checks.skipped
        (True, True)
    """
    require_instance(penalty, Penalty)
    if isinstance(data, int | float):
        data = sample("weights", n_features=whole_number(data, "data"))
    require_instance(data, SurvivalData)
    solvers, checklist, case = chosen_backends(backends), Checklist(penalty), None
    with checklist.check("form"):
        form = _form(penalty, data)
        for atom in form.atoms:
            if not atom.trusted:
                check_methods(checklist, atom)
        case = None if checklist.faults else _Case(penalty, data)
    if case is None:
        return checklist.finish()
    for name, test, reason in (
        ("convexity", case.convexity, not penalty.convex and "convex is False"),
        ("slope", case.slope, penalty.convex and "a convex penalty is its own form"),
        ("majorant", case.majorant, None),
        ("alpha", case.alpha, penalty.level is None and "it has no alpha"),
    ):
        if reason:
            checklist.skipped[name] = reason
        else:
            with checklist.check(name):
                test()
    if not checklist.faults:
        check_fits(checklist, data, penalty, solvers)
    return checklist.finish()


def _form(penalty: Penalty, data: SurvivalData) -> PenaltyForm:
    form = penalty.with_pilot(np.ones(data.n_features)).form(Problem(data, Cox()).columns)
    if not isinstance(form, PenaltyForm):
        raise Fault(f"form must give a PenaltyForm, not {form!r:.60}.")
    return form


class _Case:
    """A penalty on the columns that it does not remove."""

    def __init__(self, penalty: Penalty, data: SurvivalData) -> None:
        self.penalty = penalty.with_pilot(np.ones(data.n_features))
        self.columns = Problem(data, Cox()).columns
        form = self.penalty.form(self.columns)
        Problem(data, Cox(), self.penalty)
        self.kept = np.flatnonzero(np.isfinite(form.strength))
        self.form = form.select(self.kept)
        unit = min(self.penalty.level or 1.0, 1.0)
        self.chords = [
            (self.form.feasible(start), self.form.feasible(end))
            for reach in (unit, 1.0)
            for start, end in chords(self.form.least, reach)
        ]

    def frozen(self, at: Floats) -> PenaltyForm:
        coef = np.zeros(len(self.columns))
        coef[self.kept] = at
        return self.penalty.majorant(self.columns, coef).select(self.kept)

    def value(self, coef: Floats) -> float:
        return self.frozen(coef).value(coef)

    def convexity(self) -> None:
        check_convex(self.value, self.chords, "Declare convex = False, and supply majorant.")

    def slope(self) -> None:
        for point, _ in self.chords[::6]:
            # Shrinking keeps the signs, and from a little way in no constraint is met.
            inward = point - self.form.least
            point, form = point - 0.01 * inward, self.frozen(point - 0.01 * inward)
            claimed = (form.value(point + 1e-3 * inward) - form.value(point - 1e-3 * inward)) / 2e-3
            check_derivative(self.value, point, inward[None], np.array([claimed]), "slope")

    def majorant(self) -> None:
        at_zero = self.frozen(np.zeros(len(self.kept)))
        for start, end in self.chords:
            if differ(self.form.value(end), at_zero.value(end)):
                raise Fault("form must be the majorant at zero, but their values differ.")
            above, value = self.frozen(start).value(end), self.value(end)
            if not above >= value and differ(above, value):
                raise Fault(
                    f"The majorant at one point is {above:.9g} at another, below the penalty's "
                    f"{value:.9g}. The penalty must be concave in each coefficient's size."
                )

    def alpha(self) -> None:
        point = self.chords[-1][1]
        low, middle, high = (
            self.penalty.with_alpha(alpha).form(self.columns).select(self.kept).value(point)
            for alpha in (0.5, 1.0, 1.5)
        )
        if not high > low or differ(middle, (low + high) / 2):
            raise Fault(
                f"At alphas 0.5, 1 and 1.5 the form is {low:.6g}, {middle:.6g} and {high:.6g}. "
                "alpha_max and path need it to rise linearly."
            )
