"""The checks of an atom."""

import numpy as np

from survopt.backends import Backend
from survopt.base.arrays import Floats
from survopt.data import SurvivalData
from survopt.forms import Atom, PenaltyForm
from survopt.forms.atoms.probe import faults
from survopt.forms.atoms.proximal import Semismooth, prox_map
from survopt.losses import Cox, Gehan, MeanImputedLeastSquares
from survopt.losses.base import Transform
from survopt.penalties import Columns, Penalty
from survopt.testing.checklist import Checklist, Checks, Fault
from survopt.testing.fits import Backends, check_agreement, chosen_backends, require_instance
from survopt.testing.samples import sample

CLAIMS = ("value", "prox", "dual_norm", "conjugate", "scaled")


def check_atom(atom: Atom, *, backends: Backends = None) -> Checks:
    """Test an atom's methods against each other, and then fit it with three losses.

    The fits are tried once the rest is sound. They test its `epigraph`, if it has one.

    The proximal operator must imply tangents that lie under the value, and the conjugate must meet
    Fenchel's equality `conjugate(v) + value(z) = v @ z` at each of them.

    Args:
        atom: The atom, on a few columns.
        backends: The backends that must agree. By default all that take the atom.

    Returns:
        A table of the checks that passed, and of those that were skipped and why.

    Raises:
        CheckError: With every fault found.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Separable
        >>> from survopt.testing import check_atom
        >>> jumps = Separable.of(np.diff(np.eye(4), axis=0), l1=0.1)
        >>> "prox" in check_atom(jumps, backends=[]).passed
        True
    """
    require_instance(atom, Atom)
    solvers, checklist = chosen_backends(backends), Checklist(type(atom).__name__)
    check_methods(checklist, atom)
    if not checklist.faults:
        data = sample("weights", n_features=atom.map.shape[1])
        check_fits(checklist, data, _Alone(atom), solvers)
    return checklist.finish()


def check_fits(
    checklist: Checklist, data: SurvivalData, penalty: Penalty, backends: list[Backend]
) -> None:
    """The backends must agree under a loss of each kind."""
    rows = data.replace(strata=None, entry=None)
    transform: Transform = "log" if data.time.all() else "identity"
    for loss in (Gehan(transform), MeanImputedLeastSquares(transform), Cox()):
        check_agreement(checklist, (rows, loss, penalty), backends, type(loss).__name__)


def check_methods(checklist: Checklist, atom: Atom) -> None:
    found: dict[str, str] = {}
    with checklist.check("prox"):
        for method, fault in faults(atom, np.random.default_rng(0), 8):
            found.setdefault(method, f"{atom.source(method)} {fault}")
    for first in ("value", "prox"):  # the other claims are judged by these two
        found = {first: found[first]} if first in found else found
    for method in CLAIMS:
        with checklist.check(method):
            if method in found:
                raise Fault(found[method])
    if not checklist.faults:
        with checklist.check("shrink"):
            _check_jacobian(atom)


def _check_jacobian(atom: Atom) -> None:
    """It must be `prox`, and its Jacobian must match differences wherever they are two-sided."""
    rng, unit = np.random.default_rng(1), float(atom.slopes.max(initial=0)) or 1.0
    source = atom.source("prox_with_jacobian" if isinstance(atom, Semismooth) else "shrink")
    for step in np.array([0.03, 0.3, 1.0]) / unit:
        centre, slope, move = rng.standard_normal((3, atom.size))
        result, start = prox_map(atom)(centre, unit * slope, step), centre + step * unit * slope
        if _apart(result.point, atom.prox(start, step), 1e-9):
            raise Fault(f"{source} differs from prox at centre + step x slope.")
        if _apart(step * result.slope, start - result.point, 1e-9):
            raise Fault(f"{source} gives a slope that its point does not imply.")
        ahead, behind = (
            (atom.prox(start + h * move, step) - result.point) / h for h in (1e-6, -1e-6)
        )
        if not _apart(ahead, behind, 1e-4) and _apart(result.jacobian().times(move), ahead, 1e-3):
            raise Fault(f"{source} gives a Jacobian that differences do not confirm.")


def _apart(first: Floats, second: Floats, tolerance: float) -> bool:
    return not np.abs(first - second).max(initial=0) <= tolerance


class _Alone(Penalty):
    def __init__(self, atom: Atom) -> None:
        self.atom = atom

    def form(self, columns: Columns) -> PenaltyForm:
        return PenaltyForm.of(len(columns), ridge=1e-3, atoms=[self.atom])
