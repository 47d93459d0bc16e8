"""A task as an LP or QP in its coefficients."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats
from survopt.forms import Task
from survopt.programs.program import Constraints, Program, Variables
from survopt.programs.terms import Terms


class Primal:
    """The variables are `coef`, `size` for its absolute values, and `term` for the loss.

    A hinge's `term` lies above its argument and above 0. A square's equals its argument.
    """

    def __init__(self, task: Task, lift: bool | None = None) -> None:
        form, terms = task.penalty, Terms.of(task, lift)
        self.terms, self.sized = terms, np.flatnonzero(form.l1 + form.coupling)
        count, eye = len(terms.constants), sparse.eye_array
        picked, sizes = eye(task.size, format="csr")[self.sized], eye(len(self.sized))
        variables = {
            "coef": Variables(task.size, 0, form.ridge, form.lower, form.upper),
            "size": Variables(len(self.sized), form.l1[self.sized]),
            "term": Variables(count, curvature=1)
            if terms.costs is None
            else Variables(count, terms.costs, lower=0),
        }
        source = "coef" if terms.inner is None else "eta"
        rows = {
            "term": Constraints(
                {source: -terms.outer, "term": eye(count)},
                terms.constants,
                terms.constants if terms.costs is None else np.inf,
            ),
            "plus": Constraints({"coef": -picked, "size": sizes}, lower=0),
            "minus": Constraints({"coef": picked, "size": sizes}, lower=0),
        }
        if terms.inner is not None:
            variables["eta"] = Variables(terms.inner.shape[0])
            rows["eta"] = Constraints(
                {"coef": -terms.inner, "eta": eye(terms.inner.shape[0])}, 0, 0
            )
        if form.budget:
            spent = {"size": form.budget.weights[None, self.sized]}
            rows["budget"] = Constraints(spent, upper=form.budget.radius)
        self.program = Program.assemble(variables, rows)

    def answer(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats | None]:
        """Coefficients and shares. A multiplier is positive on a row held at its lower bound."""
        program = self.program
        return x[program.variables["coef"]], self.terms.shares(multipliers[program.rows["term"]])

    def point(self, coef: Floats, shares: Floats | None) -> tuple[Floats, Floats]:
        """Variables and multipliers from which a solver can start."""
        program, terms = self.program, self.terms
        x, multipliers = np.zeros(len(program.cost)), np.zeros(len(program.row_lower))
        arguments = force = terms.at(coef)
        if terms.costs is not None:
            force = terms.costs * (arguments > 0 if shares is None else shares)
            arguments = np.maximum(arguments, 0)
        x[program.variables["coef"]], x[program.variables["term"]] = coef, arguments
        x[program.variables["size"]] = np.abs(coef[self.sized])
        multipliers[program.rows["term"]] = force
        slope = terms.outer.T @ force
        if terms.inner is not None:
            x[program.variables["eta"]], multipliers[program.rows["eta"]] = (
                terms.inner @ coef,
                slope,
            )
            slope = terms.inner.T @ slope
        l1 = program.cost[program.variables["size"]]
        held = np.clip(-(slope + program.curvature[: len(coef)] * coef)[self.sized], -l1, l1)
        multipliers[program.rows["plus"]] = (l1 + held) / 2
        multipliers[program.rows["minus"]] = (l1 - held) / 2
        return x, multipliers
