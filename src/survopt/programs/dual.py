"""A task as its dual LP or QP, which has one row for each coefficient and so a small basis."""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Bools, Floats
from survopt.forms import Task
from survopt.programs.program import Constraints, Program, Variables
from survopt.programs.terms import Terms

ON_KINK = 1e-9


class Dual:
    """One variable for the force of each term. The coefficients are the multipliers of the rows.

    A row says that the L1 weight holds what is left of a column's slope, after the ridge, the
    bounds and the price of the budget have taken their parts.
    """

    def __init__(self, task: Task, lift: bool | None = None) -> None:
        form, terms = task.penalty, Terms.of(task, lift)
        self.form, self.terms = form, terms
        count, eye = len(terms.constants), sparse.eye_array(task.size, format="csc")
        ridged, capped, floored = form.ridge > 0, np.isfinite(form.upper), np.isfinite(form.lower)
        variables = {
            "term": Variables(count, -terms.constants, curvature=1)
            if terms.costs is None
            else Variables(count, -terms.constants, lower=0, upper=terms.costs),
            "ridge": Variables(int(ridged.sum()), curvature=1),
            "upper": Variables(int(capped.sum()), form.upper[capped], lower=0),
            "lower": Variables(int(floored.sum()), -form.lower[floored], lower=0),
        }
        slope = {
            "ridge": sparse.diags_array(np.sqrt(form.ridge), format="csc")[:, ridged],
            "upper": eye[:, capped],
            "lower": -eye[:, floored],
        }
        rows = {}
        if terms.inner is None:
            slope["term"] = terms.outer.T
        else:
            variables["eta"], slope["eta"] = Variables(terms.inner.shape[0]), terms.inner.T
            identity = sparse.eye_array(terms.inner.shape[0])
            rows["eta"] = Constraints({"term": terms.outer.T, "eta": -identity}, 0, 0)
        if form.budget:
            weights = form.budget.weights
            variables["price"] = Variables(1, form.budget.radius, lower=0)
            self.priced = weights > 0
            rows["coef"] = Constraints(
                slope | {"price": weights[:, None]},
                -form.l1,
                np.where(self.priced, np.inf, form.l1),
            )
            entries = slope | {"price": -weights[:, None]}
            entries = {name: sparse.csr_array(v)[self.priced] for name, v in entries.items()}
            rows["negative"] = Constraints(entries, upper=form.l1[self.priced])
        else:
            rows["coef"] = Constraints(slope, -form.l1, form.l1)
        self.program = Program.assemble(variables, rows)

    def answer(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats | None]:
        """Coefficients and shares. A multiplier is positive on a row held at its lower bound."""
        program = self.program
        coef = multipliers[program.rows["coef"]].copy()
        if self.form.budget:
            coef[self.priced] += multipliers[program.rows["negative"]]
        return coef, self.terms.shares(x[program.variables["term"]])

    def sides(self, coef: Floats, shares: Floats | None) -> tuple[Floats, Floats]:
        """A simplex basis near a fit: -1 or 1 for a variable or row at a bound, 0 if basic."""
        program, terms, form = self.program, self.terms, self.form
        variables, rows = np.zeros(len(program.cost)), -np.ones(len(program.row_lower))
        arguments = terms.at(coef)
        sides = np.where(arguments > 0, 1.0, -1.0)
        if shares is not None:
            tied = np.abs(arguments) < ON_KINK
            sides[tied] = ((shares > 1 - ON_KINK) * 1.0 - (shares < ON_KINK))[tied]
        variables[program.variables["term"]] = sides
        for name, bound in (("upper", form.upper), ("lower", form.lower)):
            loose: Bools = (coef != bound) | (coef == 0)
            variables[program.variables[name]] = -1.0 * loose[np.isfinite(bound)]
        held = -np.sign(coef)
        if form.budget:
            rows[program.rows["negative"]] = np.maximum(held[self.priced], 0)
            held[self.priced] = np.minimum(held[self.priced], 0)
        rows[program.rows["coef"]] = held
        return variables, rows
