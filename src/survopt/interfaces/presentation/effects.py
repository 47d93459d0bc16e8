"""A fit's effects as a clinical reader expects them: by term, as ratios, with their references."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import gammaincc

from survopt.analysis.inference.effect_curve import effect
from survopt.analysis.inference.standard_errors import Summary
from survopt.base.arrays import Floats, Ints, dense
from survopt.base.errors import ParameterError, SurvoptError
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.data.model_terms import ModelTerm
from survopt.interfaces.presentation.blocks import as_given, reference_label
from survopt.interfaces.presentation.wording import figures, has_competing, p_text, ratio_texts
from survopt.losses.components import Description, takes
from survopt.problem import Problem
from survopt.solving.solution import Solution

if TYPE_CHECKING:
    from survopt.analysis.inference.anova import Anova
    from survopt.analysis.inference.infer import Inference

# A curve is summed up by comparing two values of its covariate: the first of these that differ.
COMPARED_QUANTILES = ([0.25, 0.75], [0.05, 0.95], [0.0, 1.0])


def column_values(data: SurvivalData, k: int) -> Floats:
    """With blocks, those of the original column: the zeros outside a block are no values of it."""
    if isinstance(data, BlockData):
        return column_values(data.original, int(data.layout.columns[k]))
    return dense(data.X[:, [k]]).ravel()


def two_values(data: SurvivalData, k: int) -> tuple[float, float] | None:
    """The lower and the higher value of a binary column; None for any other."""
    values = np.unique(column_values(data, k))
    return (float(values[0]), float(values[1])) if len(values) == 2 else None


def contrasts(problem: Problem, columns: Ints) -> Floats:
    """A difference in each column by which to compare effects: its standard deviation, or for a
    binary column the distance between its values."""
    pairs = ((two_values(problem.data, k), problem.deviation[k]) for k in columns)
    return np.array([two[1] - two[0] if two else deviation for two, deviation in pairs], float)


def terms_by_spread(data: SurvivalData, coef: Floats) -> list[ModelTerm]:
    """The terms in a model, from the one whose part of the linear predictor varies most."""
    rows = as_given(data)
    columns = data.layout.columns if isinstance(data, BlockData) else np.arange(data.n_features)

    def variance(term: ModelTerm) -> float:
        part = dense(rows.X[:, columns[list(term.positions)]]) @ coef[list(term.positions)]
        return float(rows.shares @ (part - rows.shares @ part) ** 2)

    used = [term for term in data.model_terms if coef[list(term.positions)].any()]
    return sorted(used, key=variance, reverse=True)


def is_curve(term: ModelTerm) -> bool:
    """Whether a term is a spline or a polynomial, whose columns mean nothing one by one."""
    is_one_covariate = len(term.variables) == 1 and not term.is_interaction
    return is_one_covariate and len(term.positions) > 1 and term.levels is None


class Contrast(NamedTuple):
    """A difference in the linear predictor, and what is compared.

    Attributes:
        label: A level, a column, or the covariate of a curve with its two values.
        against: Words that follow the number, such as "per SD of 9.2".
        values: The estimate and its lower and upper limits, which are NaN if they are not known.
    """

    label: str
    against: str
    values: Floats


class EffectTable:
    """The estimates of a fit; or, with their intervals, those of `summarize` or `infer` on it.

    With `tests` that have p-values, terms are ranked by those. Otherwise they are ranked by the
    least p-value of their columns, or failing that by how much they move the linear predictor.
    """

    def __init__(
        self,
        fit: Solution,
        effects: "Summary | Inference | None" = None,
        tests: "Anova | None" = None,
    ) -> None:
        self.fit, self.problem, self.effects = fit, fit.problem, effects
        data, unknown = fit.problem.data, np.full(len(fit.coef), np.nan)
        if effects is not None and effects.feature_names != data.feature_names:
            raise ParameterError("The effects are those of other columns than the fit's.")
        self.names, self.ratio = data.column_labels, Description.of(fit.problem.loss).ratio
        self.measure = self.ratio or "coefficient"
        by_cause = isinstance(data, BlockData) and data.layout.kind == "cause"
        if by_cause or (has_competing(data) and not takes(fit.problem.loss, "competing")):
            self.measure = f"cause-specific {self.measure}"
        self.estimate = fit.coef if effects is None else effects.estimate
        self.shown = np.flatnonzero(fit.coef) if effects is None else np.asarray(effects.shown)
        self.lower, self.upper, self.p_value, self.p_adjusted = (
            getattr(effects, name, unknown) for name in ("lower", "upper", "p_value", "p_adjusted")
        )
        self.interval = f"{100 * (0.95 if effects is None else effects.level):g}% interval"
        self.tests = tests if tests is not None and np.isfinite(tests.p_value).any() else None
        self._curves: dict[str, list[Contrast]] = {}

    @cached_property
    def terms(self) -> list[ModelTerm]:
        """The terms with a column to show, strongest first."""
        shown = np.zeros(len(self.estimate))
        shown[self.shown] = np.nan_to_num(self.estimate[self.shown])
        return sorted(terms_by_spread(self.problem.data, shown), key=self._evidence)

    def _evidence(self, term: ModelTerm) -> tuple[float, float]:
        """A p-value, and for those that round to zero the statistic's excess over its mean."""
        if self.tests is None:
            return float(np.nan_to_num(self.p_value[list(term.positions)], nan=2).min()), 0
        k = self.tests.terms.index(term.name)
        df, wald = self.tests.df[k], np.nan_to_num(self.tests.wald[k])
        return float(gammaincc(max(df, 1) / 2, wald / 2)), float(df - wald)

    def term_p_value(self, term: ModelTerm) -> float:
        """That of the term as a whole; NaN if there is no valid test."""
        if self.tests is not None:
            return float(self.tests.p_value[self.tests.terms.index(term.name)])
        return float(self.p_value[term.positions[0]]) if len(term.positions) == 1 else np.nan

    def members(self, term: ModelTerm) -> list[int]:
        """The columns of a term that are shown."""
        return [k for k in term.positions if k in self._shown_set]

    @cached_property
    def _shown_set(self) -> frozenset[int]:
        return frozenset(self.shown.tolist())

    @cached_property
    def _interacting(self) -> set[str]:
        interactions = (term for term in self.problem.data.model_terms if term.is_interaction)
        return {part.name for term in interactions for part in term.parts}

    def interacts(self, term: ModelTerm) -> bool:
        """Whether the term is an interaction or a part of one, so that no ratio describes it."""
        return term.is_interaction or term.name in self._interacting

    def on_scale(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.ratio else values

    def texts(self, values: Floats) -> tuple[str, str]:
        """An estimate and its interval, as ratios if the loss has them."""
        found = self.on_scale(values)
        numbers = found.tolist()
        estimate, lower, upper = ratio_texts(*numbers) if self.ratio else map(figures, numbers)
        return estimate, "" if np.isnan(found[1:]).any() else f"{lower} to {upper}"

    def _values(self, k: int) -> Floats:
        return np.array([self.estimate[k], self.lower[k], self.upper[k]])

    def contrasts_of(self, term: ModelTerm) -> list[Contrast]:
        """One for each level or column of a term, or one for a whole curve."""
        if is_curve(term):
            if term.name not in self._curves:  # each costs a covariance matrix
                self._curves[term.name] = self._across_curve(term)
            return self._curves[term.name]
        return [self.contrast(term, k) for k in self.members(term)]

    @property
    def n_contrasts(self) -> int:
        return sum(1 if is_curve(term) else len(self.members(term)) for term in self.terms)

    def contrast(self, term: ModelTerm, k: int) -> Contrast:
        """That of one column: against a reference level, between two values, or per SD."""
        step = float(contrasts(self.problem, np.array([k]))[0])
        if term.levels:
            against, step = f"against {reference_label(self.problem.data, term)}", 1.0
        elif two := two_values(self.problem.data, k):
            against = f"for {two[1]:g} against {two[0]:g}"
        else:
            against = f"per SD of {figures(step)}"
        return Contrast(self.names[k], against, step * self._values(k))

    def _across_curve(self, term: ModelTerm) -> list[Contrast]:
        data, (covariate,) = self.problem.data.weighted_rows(), term.variables
        with suppress(SurvoptError):  # the data may hold only the formula's columns
            values = data.covariate(covariate)
            pairs = (np.quantile(values, each, method="nearest") for each in COMPARED_QUANTILES)
            low, high = next(pair for pair in pairs if pair[0] < pair[1]).tolist()
            against = f"{high:g} against {low:g}"
            found = self._compare(term, low, high)
            return [Contrast(f"{covariate}, {against}", f"for {against}", found)]
        return []

    def _compare(self, term: ModelTerm, low: float, high: float) -> Floats:
        (covariate,), summary = term.variables, self.effects
        if isinstance(summary, Summary):
            fitted = self.problem, self.fit, covariate
            curve = effect(*fitted, [high], low, level=summary.level, robust=summary.robust, seed=0)
            return np.concatenate([curve.estimate, curve.lower, curve.upper])
        rows = self.problem.data.encode(covariate, [low, high])
        moved = np.flatnonzero(rows[1] - rows[0])
        return np.array([(rows[1] - rows[0])[moved] @ self.estimate[moved], np.nan, np.nan])

    def columns(self) -> dict[str, list[str]]:
        """The table as text, strongest term first. A factor's levels follow its reference."""
        rows, neutral = [], "1" if self.ratio else "0"
        for term in self.terms:
            if term.levels:
                reference = reference_label(self.problem.data, term)
                rows.append([reference, neutral, "reference", *[""] * 4])
            if is_curve(term) and isinstance(self.effects, Summary | None):
                p_value = p_text(self.term_p_value(term))
                for each in self.contrasts_of(term):
                    rows.append([each.label, *self.texts(each.values), p_value, *[""] * 3])
            else:
                rows += [self._row(term, k) for k in self.members(term)]
        headings = ["Covariate", self.measure.capitalize(), self.interval, "p", "Adjusted p"]
        headings += ["Per SD (SD)", "Coefficient" if self.ratio else ""]
        table = {name: [row[k] for row in rows] for k, name in enumerate(headings) if name}
        if set(table[self.interval]) <= {"", "reference"}:
            pairs = zip(table[headings[1]], table.pop(self.interval), strict=True)
            table[headings[1]] = [f"{value} ({mark})" if mark else value for value, mark in pairs]
        return {name: cells for name, cells in table.items() if any(cells)}

    def _row(self, term: ModelTerm, k: int) -> list[str]:
        name, two = self.names[k], two_values(self.problem.data, k)
        texts, per_deviation = self.texts(self._values(k)), ""
        if two and not term.levels and two[1] - two[0] != 1:
            name = f"{name} ({two[1]:g} against {two[0]:g})"
            texts = self.texts(self.contrast(term, k).values)
        elif not (two or term.levels or is_curve(term) or self.interacts(term)):
            ratio = self.texts(self.contrast(term, k).values)[0]
            per_deviation = f"{ratio} ({figures(self.problem.deviation[k])})"
        tests = (p_text(self.p_value[k]), p_text(self.p_adjusted[k]))
        return [name, *texts, *tests, per_deviation, f"{self.estimate[k]:.4g}"]
