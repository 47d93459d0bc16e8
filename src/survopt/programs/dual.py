"""A task as its dual LP or QP, which has one row for each coefficient and so a small basis.

For the hinges `sum_k c_k max(a_k'b + r_k, 0)` under the L1 weights `w`, the dual is

    maximise r'u   subject to   0 <= u <= c,   -w <= A'u <= w.

For the squares `sum_k (a_k'b + r_k)^2 / 2`, the bounds on `u` give way to the term `-u'u / 2` in
the objective. Each ridge, bound and row of an atom adds a variable to `A'u` in the same way.

References:
    Boyd and Vandenberghe (2004), Convex Optimization, chapter 5.
"""

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, floats
from survopt.forms import Task
from survopt.programs.program import Constraints, Program, Variables
from survopt.programs.statement import Statement, Weights
from survopt.programs.terms import LossTerms

# A fit this close to a kink or a bound is taken to be on it. That only chooses a starting basis, so
# a wrong guess costs pivots and no accuracy.
ON_KINK = 1e-9


class Dual:
    """One dual variable, or force, for each term. The coefficients are the rows' multipliers.

    A row says that the L1 weight holds what is left of a column's slope, after the ridge, the
    bounds and the rows of the atoms have taken their parts. A variable that an atom owns has such
    a row too. There is no dual here for cones.
    """

    def __init__(self, task: Task, lift: bool | None = None) -> None:
        stated, terms = Statement(task.penalty), LossTerms.of(task, lift)
        self.stated, self.terms = stated, terms
        count, width = len(terms.constants), len(stated.cost)
        # With the identity above the atoms' matrix, a term on a variable is one more row.
        self.stack = sparse.vstack([sparse.eye_array(width), stated.matrix], format="csr")
        every = self.every = Weights.joined([stated.variables, stated.rows])
        fixed = every.lower == every.upper
        kinked = width + np.flatnonzero(stated.rows.l1)
        ridged, capped = np.flatnonzero(every.ridge), np.flatnonzero(every.upper < np.inf)
        floored = np.flatnonzero((every.lower > -np.inf) & ~fixed)
        self.roots = np.sqrt(every.ridge[ridged])
        # The rows on which each run of variables acts, and the force of one unit of each.
        self.acting: dict[str, tuple[Ints, Floats]] = {
            "kink": (kinked, np.ones(len(kinked))),
            "ridge": (ridged, self.roots),
            "upper": (capped, np.ones(len(capped))),
            "lower": (floored, -np.ones(len(floored))),
        }
        variables = {
            "term": Variables(count, -terms.constants, curvature=1)
            if terms.costs is None
            else Variables(count, -terms.constants, lower=0, upper=terms.costs),
            "kink": Variables(len(kinked), lower=-every.l1[kinked], upper=every.l1[kinked]),
            "ridge": Variables(len(ridged), curvature=1),
            "upper": Variables(
                len(capped), every.upper[capped], lower=np.where(fixed[capped], -np.inf, 0)
            ),
            "lower": Variables(len(floored), -every.lower[floored], lower=0),
        }
        slope = {
            name: self.stack[places].T @ sparse.diags_array(units)
            for name, (places, units) in self.acting.items()
        }
        rows = {}
        if terms.inner is None:
            slope["term"] = _padded(terms.outer.T, width)
        else:
            variables["eta"] = Variables(terms.inner.shape[0])
            slope["eta"] = _padded(terms.inner.T, width)
            identity = sparse.eye_array(terms.inner.shape[0])
            rows["eta"] = Constraints({"term": terms.outer.T, "eta": -identity}, 0, 0)
        l1 = stated.variables.l1
        rows["coef"] = Constraints(slope, -l1 - stated.cost, l1 - stated.cost)
        self.program = Program.assemble(variables, rows)

    def answer(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats | None]:
        """Coefficients and shares. A multiplier is positive on a row held at its lower bound."""
        coef = multipliers[self.program.rows["coef"]][: self.stated.size].copy()
        return coef, self.terms.shares(x[self.program.variables["term"]])

    def subgradients(self, x: Floats, multipliers: Floats) -> tuple[Floats, ...] | None:
        """Those of the penalty's `split` atoms."""
        forces = np.zeros(self.stack.shape[0])
        for name, (places, units) in self.acting.items():
            forces[places] += units * x[self.program.variables[name]]
        return self.stated.multipliers(forces[len(self.stated.cost) :])

    def ridge_at(self, coef: Floats) -> Floats:
        """The variables of the run "ridge" that go with some coefficients."""
        return floats(self.roots * (self.stack[self.acting["ridge"][0]] @ self.stated.padded(coef)))

    def sides(self, coef: Floats, shares: Floats | None) -> tuple[Floats, Floats]:
        """A simplex basis near a fit: -1 or 1 for a variable or row at a bound, 0 if basic."""
        program, y = self.program, self.stated.padded(coef)
        variables, rows = np.zeros(len(program.cost)), -np.ones(len(program.row_lower))
        arguments, values = self.terms.at(coef), self.stack @ y
        sides = np.where(arguments > 0, 1.0, -1.0)
        if shares is not None:
            tied = np.abs(arguments) < ON_KINK
            sides[tied] = ((shares > 1 - ON_KINK) * 1.0 - (shares < ON_KINK))[tied]
        variables[program.variables["term"]] = sides
        kinks = values[self.acting["kink"][0]]
        variables[program.variables["kink"]] = np.sign(kinks) * (np.abs(kinks) > ON_KINK)
        for name, bound in (("upper", self.every.upper), ("lower", self.every.lower)):
            loose = (np.abs(values - bound) > ON_KINK) | (values == 0)
            loose &= self.every.lower < self.every.upper
            variables[program.variables[name]] = -1.0 * loose[self.acting[name][0]]
        rows[program.rows["coef"]] = -np.sign(y)
        return variables, rows


def _padded(matrix: Matrix, height: int) -> Matrix:
    """The matrix with rows of zeros below it."""
    shape = height, matrix.shape[1]
    if sparse.issparse(matrix):
        padded = sparse.csc_array(matrix)
        return sparse.csc_array((padded.data, padded.indices, padded.indptr), shape)
    # SciPy would convert by way of coordinates, which takes a fifth of a warm-started fit.
    stored = matrix.T != 0
    rows = np.broadcast_to(np.arange(len(matrix), dtype=np.int32), stored.shape)[stored]
    starts = np.append(0, stored.sum(axis=1).cumsum())
    return sparse.csc_array((matrix.T[stored], rows, starts), shape)
