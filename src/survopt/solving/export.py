"""A problem as input for another tool: an LP or QP, an MPS file, or rows for median regression."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from survopt.backends.external.highs import mps_text
from survopt.backends.reductions.constraint_generation import MOST_FORMED
from survopt.backends.reductions.sums import count_pairs, written_out
from survopt.base.arrays import Floats, floats
from survopt.base.errors import ParameterError, SolverError, UnsupportedError
from survopt.base.files import FilePath, check_output, write_file
from survopt.base.text import plain
from survopt.forms import Hinges, Squares, Task
from survopt.problem import Problem
from survopt.programs.absolute import Absolute, beyond_absolute_values
from survopt.programs.primal import Primal
from survopt.programs.program import Program
from survopt.programs.scaling import Scaled, scaled
from survopt.solving.pilot import with_pilot

# The artificial row stands for a linear term only while its residual is positive. One under this
# share of its response is zero, to the accuracy of a median regression.
LEAST_RESIDUAL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class ExportedProgram:
    """An LP or QP whose minimum is that of a problem, and the map back.

    Attributes:
        program: Its first variables are the coefficients, standardised and rescaled.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.01))
        >>> exported = so.to_program(problem)
        >>> exported.coef([0.0] * len(exported.program.cost)).tolist()
        [0.0]
    """

    program: Program
    _problem: Problem
    _scaled: Scaled
    _offset: float = 0.0

    def coef(self, x: ArrayLike) -> Floats:
        """The coefficients, in the units of X, at the program's variables `x`."""
        return self._fit(x)[0]

    def intercept(self, x: ArrayLike) -> float:
        """The intercept at the program's variables `x`, or 0 for a loss without one."""
        return self._fit(x)[1]

    def objective(self, value: float) -> float:
        """The problem's objective, from the program's."""
        return (
            self._scaled.objective_unit * (value + self._scaled.task.penalty.constant)
            + self._offset
        )

    def _fit(self, x: ArrayLike) -> tuple[Floats, float]:
        inner = _vector(x, len(self.program.cost))[self.program.variables["coef"]]
        return self._problem.lowering.estimate(inner * self._scaled.coef_unit)[:2]


@dataclass(frozen=True, eq=False, repr=False)
class AugmentedData:
    """Johnson's augmented rows. Regress `response` on `design` at the median, with no intercept.

    The rows are the weighted pair differences within strata, one for each bound, one for each L1
    weight of a column or of a row of the penalty, and last the one with the large response.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.01))
        >>> rows = so.to_lad(problem)
        >>> rows.design.shape[1], len(rows.design) == len(rows.response)
        (1, True)
    """

    design: Floats
    response: Floats
    _problem: Problem
    _scaled: Scaled

    def coef(self, fitted: ArrayLike) -> Floats:
        """The median regression's coefficients in the units of X.

        Raises:
            SolverError: If the last response was too small for the fit to be the problem's.
        """
        inner = _vector(fitted, self.design.shape[1])
        last_residual = self.response[-1] - self.design[-1] @ inner
        if last_residual <= LEAST_RESIDUAL * self.response[-1]:
            raise SolverError(
                "The response of the last, artificial row was not large enough. Raise big, and "
                "fit again."
            )
        return self._problem.lowering.estimate(inner * self._scaled.coef_unit).coef


def to_program(problem: Problem, at: ArrayLike | None = None) -> ExportedProgram:
    """A piecewise-linear or least-squares problem as an LP or QP, with every pair in it.

    Args:
        problem: What to export. Group penalties and a norm of your own have no such form.
        at: Coefficients at which to freeze a fixed-point loss or a non-convex penalty.
            Other problems need none.

    Returns:
        The program, with the maps from its variables and its objective back to the problem's.

    Raises:
        UnsupportedError: If an LP or QP cannot hold the problem.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.01))
        >>> so.to_program(problem).program.linear
        True
    """
    problem, task, offset = _expanded(problem, at)
    if not isinstance(task.loss, Hinges | Squares):
        raise UnsupportedError(
            f"An LP or QP cannot hold {task.loss.kind}: only piecewise-linear losses and least "
            "squares. The backend cvxpy takes the others, as cones or in Newton steps."
        )
    for atom in task.penalty.atoms:
        if not (atom.vanishes or atom.program_kind in ("linear", "quadratic")):
            way = "as cones" if atom.program_kind else "by cutting planes"
            raise UnsupportedError(
                f"An LP or QP cannot hold {atom.description}. The backend cvxpy takes it {way}."
            )
    inner = scaled(task)
    return ExportedProgram(Primal(inner.task).program, problem, inner, offset)


def write_mps(problem: Problem, path: FilePath, at: ArrayLike | None = None) -> ExportedProgram:
    """Write `to_program(problem, at)` as an MPS file, whose first lines give the map back.

    Args:
        problem: What to export.
        path: The file to write. One that exists is replaced.
        at: Coefficients at which to freeze a fixed-point loss or a non-convex penalty.
            Other problems need none.

    Returns:
        The program that was written, with the maps back.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.01))
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder) / "gehan.mps"
        ...     exported = so.write_mps(problem, file)
        ...     print(file.read_text().split()[-1])
        ENDATA
    """
    check_output(path)
    exported = to_program(problem, at)
    problem, inner = exported._problem, exported._scaled
    offset = exported.objective(0.0)
    lines = [f"survopt's objective = {inner.objective_unit!r} x this one + {offset!r}"]
    for k, (column, unit) in enumerate(
        zip(problem.lowering.kept, problem.lowering.unit, strict=True)
    ):
        name = plain(problem.data.feature_names[column])
        lines.append(f"coefficient of {name:.60} = {float(inner.coef_unit / unit)!r} x coef{k}")
    write_file(path, "".join(f"* {line}\n" for line in lines) + mps_text(exported.program))
    return exported


def to_lad(problem: Problem, at: ArrayLike | None = None, *, big: float = 100.0) -> AugmentedData:
    """A piecewise-linear loss with L1 weights and bounds, as data for any median regression.

    Args:
        problem: What to export.
        at: Coefficients at which to freeze a fixed-point loss or a non-convex penalty.
        big: The last response, in units of the sum of all the others' absolute values; 100 by
            default.

    Returns:
        A design and a response, whose median regression without an intercept is the fit.

    References:
        Jin, Lin, Wei and Ying (2003), Rank-based inference for the accelerated failure time model,
        Biometrika 90(2).

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> problem = so.Problem(data, so.losses.Gehan(), so.penalties.L1(0.01))
        >>> rows = so.to_lad(problem)
        >>> bool(rows.response[-1] == rows.response.max())
        True
    """
    if not 0 < big < np.inf:
        raise ParameterError(f"big must be a positive number, not {big!r}.")
    problem, task, _ = _expanded(problem, at)
    form = task.penalty
    if (
        not isinstance(task.loss, Hinges)
        or form.program_kind != "linear"
        or beyond_absolute_values(form)
    ):
        raise UnsupportedError(
            "Median regression holds only a piecewise-linear loss, such as Gehan's, with L1 "
            "weights, on coefficients or on their combinations, and bounds on coefficients. For "
            "least squares, a ridge, SLOPE or any other constraint, use to_program."
        )
    inner = scaled(task)
    absolute = Absolute.of(inner.task)
    return AugmentedData(*absolute.augmented(big * absolute.magnitude), problem, inner)


def _expanded(problem: Problem, at: ArrayLike | None) -> tuple[Problem, Task, float]:
    problem = with_pilot(problem)
    if problem.iterated and at is None:
        raise ParameterError(
            "This problem is a loop over convex ones. Pass at=fit.coef to export the last of them."
        )
    task = problem.task(None if at is None else problem.checked(at))
    if not task.size:
        raise UnsupportedError(
            "Every covariate is constant or removed: there is nothing to export."
        )
    if (size := count_pairs(task.loss)) > MOST_FORMED:
        raise UnsupportedError(
            f"The loss has {size:,} pairs, and at most {MOST_FORMED:,} can be exported. "
            "The backend native fits a rank loss without forming any."
        )
    return problem, *written_out(task)


def _vector(values: ArrayLike, size: int) -> Floats:
    if (vector := floats(values)).shape != (size,):
        raise ParameterError(f"Expected {size} values, but the shape is {vector.shape}.")
    return vector
