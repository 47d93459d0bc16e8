"""A fit's effects as a clinical reader expects them: ratios, their contrasts and references."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from survopt.base.arrays import Floats, Ints, dense
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.interfaces.presentation.wording import (
    counted,
    figures,
    has_competing,
    p_clause,
    p_text,
    ratio_texts,
)
from survopt.interfaces.terms.expressions import split
from survopt.losses.components import Description, takes
from survopt.problem import Problem
from survopt.solving.solution import Solution

if TYPE_CHECKING:
    from survopt.analysis.inference.infer import Inference
    from survopt.analysis.inference.standard_errors import Summary


def column_values(data: SurvivalData, k: int) -> Floats:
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


class EffectTable:
    """The estimates of a fit; or, with their intervals, those of `summarize` or `infer` on it."""

    def __init__(self, fit: Solution, effects: "Summary | Inference | None" = None) -> None:
        self.problem, self.effects = fit.problem, effects
        data, unknown = fit.problem.data, np.full(len(fit.coef), np.nan)
        if effects is not None and effects.feature_names != data.feature_names:
            raise ParameterError("The effects are those of other columns than the fit's.")
        self.names, self.ratio = data.feature_names, Description.of(fit.problem.loss).ratio
        self.measure = self.ratio or "coefficient"
        if has_competing(data) and not takes(fit.problem.loss, "competing"):
            self.measure = f"cause-specific {self.measure}"
        self.estimate = fit.coef if effects is None else effects.estimate
        self.shown = np.flatnonzero(fit.coef) if effects is None else np.asarray(effects.shown)
        self.lower, self.upper, self.p_value, self.p_adjusted = (
            getattr(effects, name, unknown) for name in ("lower", "upper", "p_value", "p_adjusted")
        )
        self.interval = f"{100 * (0.95 if effects is None else effects.level):g}% interval"
        self.terms = data.schema.terms if data.schema else {}
        self.references = data.schema.references if data.schema else {}
        self.term_of = {name: term for term, names in self.terms.items() for name in names}

    @cached_property
    def strongest(self) -> Ints:
        """The columns shown, by their p-values if they have any, else by effect per deviation."""
        size = np.abs(self.estimate * self.problem.deviation)[self.shown]
        return self.shown[np.lexsort((-size, np.nan_to_num(self.p_value[self.shown], nan=2)))]

    def on_scale(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.ratio else values

    def _texts(self, k: int, step: float = 1.0) -> tuple[str, str]:
        """The estimate for a difference of `step`, and its interval."""
        found = self.on_scale(step * np.array([self.estimate[k], self.lower[k], self.upper[k]]))
        numbers = found.tolist()
        estimate, lower, upper = ratio_texts(*numbers) if self.ratio else map(figures, numbers)
        return estimate, "" if np.isnan(found[1:]).any() else f"{lower} to {upper}"

    def _reference(self, k: int) -> str | None:
        return self.references.get(self.term_of.get(self.names[k], ""))

    @cached_property
    def _interacting(self) -> set[str]:
        """The interactions of a formula, and the terms that they are made of."""
        schema = self.problem.data.schema
        factors = {term: split(term, ":") for term in self.terms if schema and schema.formula}
        return {name for term, of in factors.items() if len(of) > 1 for name in (term, *of)}

    def is_partial(self, k: int) -> bool:
        """Whether the effect means little alone, as in a spline or an interaction."""
        term = self.term_of.get(self.names[k], "")
        several = len(self.terms.get(term, ())) > 1 and term not in self.references
        return several or term in self._interacting

    def findings(self, most: int = 3) -> tuple[str, list[str]]:
        """A lead-in, and a sentence on each of the strongest effects. Only valid intervals are
        quoted, since a reader takes them for tests."""
        columns = [k for k in self.strongest.tolist() if not self.is_partial(k)]
        shrunk = self.problem.penalty is not None and not np.isfinite(self.p_value).any()
        aside = ", as shrunk by the penalty," if shrunk else ""
        lead = f"The strongest effect{aside} is"
        if len(columns[:most]) > 1:
            lead = f"The strongest effects{aside} are"
        if 0 < len(columns) < len(self.shown):
            lead = f"Apart from splines and interactions, t{lead[1:]}"
        if np.isfinite(self.p_adjusted).any():
            clear = int(np.count_nonzero(self.p_adjusted < 0.05))
            have = f"{counted(clear, 'column')} {'has' if clear == 1 else 'have'}"
            tested = f"After selection and Holm's adjustment, {have if clear else 'no column has'}"
            lead = f"{tested} p < 0.05. {lead}"
        return lead if columns else "", [self._sentence(k) for k in columns[:most]]

    def _sentence(self, k: int) -> str:
        """Such as "age (hazard ratio 1.17 per SD of 9.2; 95% interval 1.02 to 1.35; p = 0.021)"."""
        step, two = self._step(k), two_values(self.problem.data, k)
        if (reference := self._reference(k)) is not None:
            against = f"against {self.term_of[self.names[k]]}={reference}"
        else:
            against = f"for {two[1]:g} against {two[0]:g}" if two else f"per SD of {figures(step)}"
        estimate, interval = self._texts(k, step)
        details = [f"{self.measure} {estimate} {against}"]
        if np.isfinite(self.p_value[k]):
            adjusted = np.isfinite(self.p_adjusted[k])
            test = (
                f"adjusted {p_clause(self.p_adjusted[k])}"
                if adjusted
                else p_clause(self.p_value[k])
            )
            details += [f"{self.interval} {interval}", test]
        return f"{self.names[k]} ({'; '.join(details)})"

    def _step(self, k: int) -> float:
        return 1.0 if self._reference(k) else float(contrasts(self.problem, np.array([k]))[0])

    def columns(self) -> dict[str, list[str]]:
        """The table as text, strongest first. A term's columns follow its reference level."""
        by_term: dict[str, list[int]] = {}
        for k in self.strongest.tolist():
            by_term.setdefault(self.term_of.get(self.names[k], self.names[k]), []).append(k)
        rows = []
        for term, members in by_term.items():
            if term in self.references:
                neutral = "1" if self.ratio else "0"
                rows.append([f"{term}={self.references[term]}", neutral, "reference", *[""] * 4])
            rows += [self._row(k) for k in sorted(members)]
        headings = ["Column", self.measure.capitalize(), self.interval, "p", "Adjusted p"]
        headings += ["Per SD (SD)", "Coefficient" if self.ratio else ""]
        table = {name: [row[k] for row in rows] for k, name in enumerate(headings) if name}
        if set(table[self.interval]) <= {"", "reference"}:
            pairs = zip(table[headings[1]], table.pop(self.interval), strict=True)
            table[headings[1]] = [f"{value} ({mark})" if mark else value for value, mark in pairs]
        return {name: cells for name, cells in table.items() if any(cells)}

    def _row(self, k: int) -> list[str]:
        name, step, two = self.names[k], self._step(k), two_values(self.problem.data, k)
        texts, per_deviation = self._texts(k), ""
        if two and step != 1:
            name, texts = f"{name} ({two[1]:g} against {two[0]:g})", self._texts(k, step)
        elif not (two or self._reference(k) or self.is_partial(k)):
            per_deviation = f"{self._texts(k, step)[0]} ({figures(step)})"
        tests = (p_text(self.p_value[k]), p_text(self.p_adjusted[k]))
        return [name, *texts, *tests, per_deviation, f"{self.estimate[k]:.4g}"]
