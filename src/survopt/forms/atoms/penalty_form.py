"""The one form of all penalties."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.caching import cached
from survopt.base.errors import ParameterError

SLACK = 1e-10  # a constraint broken by this relative amount, which is rounding, still holds


@dataclass(frozen=True, eq=False)
class Groups:
    """`sum_g weights_g norm(b_g)`. `labels` gives each column's group, or -1 for none."""

    labels: Ints
    weights: Floats

    def total(self, values: Floats) -> Floats:
        """The sum of `values` within each group."""
        return np.bincount(self.labels + 1, values, len(self.weights) + 1)[1:].astype(float)

    def norms(self, values: Floats) -> Floats:
        return np.sqrt(self.total(values**2))

    def by_column(self, values: Floats) -> Floats:
        """Each column's entry of an array by group, and 0 for columns in none."""
        return np.append(values, 0.0)[self.labels]


@dataclass(frozen=True, eq=False)
class Budget:
    """The constraint `sum_k weights_k abs(b_k) <= radius`."""

    weights: Floats
    radius: float


@dataclass(frozen=True, eq=False)
class PenaltyForm:
    """`l1 @ abs(b) + ridge @ b^2 / 2 + groups + constant`, within the bounds and the budget.

    Build one with `PenaltyForm.of`. A weight of infinity removes its column before any backend
    sees the form.
    """

    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats
    groups: Groups | None = None
    budget: Budget | None = None
    constant: float = 0.0

    @classmethod
    def of(
        cls,
        size: int,
        *,
        l1: ArrayLike = 0.0,
        ridge: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        groups: Groups | None = None,
        budget: Budget | None = None,
        constant: float = 0.0,
    ) -> Self:
        """A form for `size` columns. Each array may be one number for all."""
        table = np.empty((4, size))
        try:
            table[0], table[1], table[2], table[3] = l1, ridge, lower, upper
        except ValueError as error:
            raise ParameterError(f"A penalty needs one number for each column: {error}.") from None
        if not table[:2].min(initial=0) >= 0:
            raise ParameterError("A penalty has a negative or NaN weight, so it is not convex.")
        return cls(table[0], table[1], table[2], table[3], groups, budget, constant)

    def __add__(self, other: Self) -> "PenaltyForm":
        if sum(bool(form.groups) + bool(form.budget) for form in (self, other)) > 1:
            raise ParameterError(
                "A penalty can hold one group norm or one L1 ball, not two. Drop one of them."
            )
        return PenaltyForm(
            self.l1 + other.l1,
            self.ridge + other.ridge,
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
            self.groups or other.groups,
            self.budget or other.budget,
            self.constant + other.constant,
        )

    @cached
    def parts(self) -> frozenset[str]:
        """Which of "l1", "ridge", "bounds", "groups" and "budget" are present."""
        present = {
            "l1": np.count_nonzero(self.l1),
            "ridge": np.count_nonzero(self.ridge),
            "bounds": np.count_nonzero(np.maximum(self.lower, -self.upper) > -np.inf),
            "groups": self.groups and self.groups.weights.any(),
            "budget": self.budget,
        }
        return frozenset(name for name, found in present.items() if found)

    @cached
    def coupling(self) -> Floats:
        """Each column's weight in the group norm or in the budget."""
        if self.groups:
            return self.groups.by_column(self.groups.weights)
        return self.budget.weights if self.budget else np.zeros(len(self.l1))

    @cached
    def strength(self) -> Floats:
        """The sum of all of a column's weights: 0 if it is unpenalised, infinite if removed."""
        separable = self.l1 + self.ridge
        return separable + self.coupling if self.groups or self.budget else separable

    @cached
    def level(self) -> float:
        """The total strength, which is linear in alpha."""
        return float(np.add.reduce(self.strength))

    @cached
    def free(self) -> Bools:
        """The columns that are neither penalised nor bounded."""
        unpenalised: Bools = self.strength == 0
        if "bounds" in self.parts:
            unpenalised &= np.isinf(self.lower) & np.isinf(self.upper)
        return unpenalised

    def value(self, coef: Floats) -> float:
        """The penalty at `coef`; infinite where a constraint is broken."""
        size = np.abs(coef)
        if "bounds" in self.parts and (np.abs(self.clip(coef) - coef) > SLACK * size).any():
            return np.inf
        if self.budget and self.budget.weights @ size > self.budget.radius * (1 + SLACK):
            return np.inf
        value = self.constant + self.l1 @ size
        if "ridge" in self.parts:
            value += self.ridge @ size**2 / 2
        if self.groups:
            value += self.groups.weights @ self.groups.norms(coef)
        return float(value)

    def clip(self, coef: Floats) -> Floats:
        return np.clip(coef, self.lower, self.upper) if "bounds" in self.parts else coef

    @cached
    def least(self) -> Floats:
        """The coefficients nearest to zero within the bounds, where the penalty is smallest."""
        return self.clip(np.zeros(len(self.l1)))

    def feasible(self, coef: Floats) -> Floats:
        """`coef` moved just inside the constraints. Zeros within the bounds stay zero."""
        coef = self.clip(coef)
        if self.budget and (spent := self.budget.weights @ np.abs(coef)) > self.budget.radius:
            fixed = float(self.budget.weights @ np.abs(self.least))
            share = max(self.budget.radius - fixed, 0) / max(float(spent) - fixed, 1e-300)
            return np.where(self.budget.weights > 0, self.least + share * (coef - self.least), coef)
        return coef

    def select(self, columns: Ints, free: int = 0) -> "PenaltyForm":
        """The form on the given columns, followed by `free` free ones."""

        def pick(values: Floats, fill: float) -> Floats:
            picked = values.take(columns)
            return np.append(picked, np.full(free, fill, values.dtype)) if free else picked

        groups, budget = self.groups, self.budget
        if groups:
            labels = np.append(groups.labels[columns], np.full(free, -1))
            groups = Groups(labels, np.where(np.isinf(groups.weights), 0, groups.weights))
        if budget:
            budget = Budget(pick(budget.weights, 0), budget.radius)
        box = pick(self.lower, -np.inf), pick(self.upper, np.inf)
        return PenaltyForm(
            pick(self.l1, 0), pick(self.ridge, 0), *box, groups, budget, self.constant
        )

    def rescaled(self, factor: Floats) -> "PenaltyForm":
        """The same penalty in terms of `factor x b`. The factor must be one within each group."""
        groups, budget = self.groups, self.budget
        if groups:
            common = np.ones(len(groups.weights) + 1)
            common[groups.labels] = factor
            groups = Groups(groups.labels, groups.weights / common[:-1])
        if budget:
            budget = Budget(budget.weights / factor, budget.radius)
        return replace(
            self,
            l1=self.l1 / factor,
            ridge=self.ridge / factor**2,
            lower=self.lower * factor,
            upper=self.upper * factor,
            groups=groups,
            budget=budget,
        )
