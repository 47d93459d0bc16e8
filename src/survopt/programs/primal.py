"""A task as an LP, a QP or a conic program in its coefficients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Matrix
from survopt.forms import Task
from survopt.programs.program import Constraints, Program, Variables
from survopt.programs.statement import Statement
from survopt.programs.terms import LossTerms


class Primal:
    """The primal program of a task whose loss is `Hinges` or `Squares`.

    The variables are `coef`, `size` for absolute values, and `term` for the loss.

    A hinge's `term` lies above its argument and above 0. A square's equals its argument. The atoms
    of the penalty may add variables of their `own`, and a `square` for each row under a ridge.

    Args:
        task: What a backend is given as `request.task`.
        lift: Whether the linear predictor gets variables of its own, which keeps the rows short.
            By default it does if there are many columns.

    Attributes:
        program: The `Program`.

    Examples:
        >>> import survopt as so
        >>> data = so.SurvivalData([[0.0], [1.0], [2.0]], [1, 2, 4], [1, 1, 1])
        >>> task = so.Problem(data, so.losses.KSVLeastSquares(), so.penalties.L1(0.1)).task()
        >>> program = so.programs.Primal(task).program
        >>> program.linear, program.variables["coef"]
        (False, slice(0, 2, None))
    """

    def __init__(self, task: Task, lift: bool | None = None) -> None:
        stated, terms = Statement(task.penalty), LossTerms.of(task, lift)
        self.stated, self.terms, size, eye = stated, terms, task.size, sparse.eye_array
        plain, rows, count = stated.variables, stated.rows, len(terms.constants)
        self.sized, self.kinked = np.flatnonzero(plain.l1), np.flatnonzero(rows.l1)
        self.ridged, self.limited = np.flatnonzero(rows.ridge), np.flatnonzero(rows.bounded)
        self.coned = np.concatenate([self.sized[:0], *stated.cones])
        picked = eye(len(stated.cost), format="csr")[self.sized]
        self.inside = sparse.vstack([picked, stated.matrix[self.kinked]], format="csr")
        self.roots = np.sqrt(rows.ridge[self.ridged])
        self.rooted = sparse.diags_array(self.roots) @ stated.matrix[self.ridged]
        weights, sizes = (
            np.append(plain.l1[self.sized], rows.l1[self.kinked]),
            eye(self.inside.shape[0]),
        )
        table = np.array([stated.cost, *plain[1:]])
        variables = {
            "coef": Variables(size, *table[:, :size]),
            "own": Variables(len(stated.cost) - size, *table[:, size:]),
            "size": Variables(len(weights), weights),
            "square": Variables(len(self.roots), curvature=1),
            "term": Variables(count, curvature=1)
            if terms.costs is None
            else Variables(count, terms.costs, lower=0),
        }

        def on(matrix: Matrix) -> dict[str, Matrix]:
            return {"coef": matrix[:, :size], "own": matrix[:, size:]}

        source = "coef" if terms.inner is None else "eta"
        constraints = {
            "term": Constraints(
                {source: -terms.outer, "term": eye(count)},
                terms.constants,
                terms.constants if terms.costs is None else np.inf,
            ),
            "plus": Constraints(on(-self.inside) | {"size": sizes}, lower=0),
            "minus": Constraints(on(self.inside) | {"size": sizes}, lower=0),
            "square": Constraints(on(-self.rooted) | {"square": eye(len(self.roots))}, 0, 0),
            "limit": Constraints(
                on(stated.matrix[self.limited]), rows.lower[self.limited], rows.upper[self.limited]
            ),
            "cone": Constraints(on(stated.matrix[self.coned])),
        }
        if terms.inner is not None:
            variables["eta"] = Variables(terms.inner.shape[0])
            constraints["eta"] = Constraints(
                {"coef": -terms.inner, "eta": eye(terms.inner.shape[0])}, 0, 0
            )
        program = Program.assemble(variables, constraints)
        self.program = replace(program, cones=tuple(map(len, stated.cones)))

    def answer(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats | None]:
        """Coefficients and shares. A multiplier is positive on a row held at its lower bound."""
        program = self.program
        return x[program.variables["coef"]], self.terms.shares(multipliers[program.rows["term"]])

    def subgradients(self, x: Floats, multipliers: Floats) -> tuple[Floats, ...] | None:
        """Those of the penalty's `split` atoms."""
        of = {name: multipliers[run] for name, run in self.program.rows.items()}
        forces = np.zeros(len(self.stated.rows.l1))
        forces[self.kinked] = (of["plus"] - of["minus"])[len(self.sized) :]
        forces[self.ridged] = self.roots * of["square"]
        forces[self.limited], forces[self.coned] = -of["limit"], -of["cone"]
        return self.stated.multipliers(forces)

    def point(
        self, coef: Floats, shares: Floats | None, subgradients: Sequence[Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Variables and multipliers from which a solver can start."""
        program, terms, stated = self.program, self.terms, self.stated
        x, multipliers = np.zeros(len(program.cost)), np.zeros(len(program.row_lower))
        arguments = force = terms.at(coef)
        if terms.costs is not None:
            force = terms.costs * (arguments > 0 if shares is None else shares)
            arguments = np.maximum(arguments, 0)
        y = stated.padded(coef)
        forces = stated.forces(y, subgradients)
        x[program.variables["coef"]], x[program.variables["term"]] = coef, arguments
        x[program.variables["size"]] = np.abs(self.inside @ y)
        x[program.variables["square"]] = multipliers[program.rows["square"]] = self.rooted @ y
        multipliers[program.rows["term"]] = force
        multipliers[program.rows["limit"]] = -forces[self.limited]
        slope = terms.outer.T @ force
        if terms.inner is not None:
            x[program.variables["eta"]] = terms.inner @ coef
            multipliers[program.rows["eta"]], slope = slope, terms.inner.T @ slope
        slope = stated.padded(slope) + stated.cost + stated.variables.ridge * y
        l1 = program.cost[program.variables["size"]]
        held = np.append(-(slope + forces @ stated.matrix)[self.sized], forces[self.kinked])
        multipliers[program.rows["plus"]] = (l1 + np.clip(held, -l1, l1)) / 2
        multipliers[program.rows["minus"]] = (l1 - np.clip(held, -l1, l1)) / 2
        return x, multipliers
