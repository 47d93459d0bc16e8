"""Effects with their intervals, printed as a clinical paper reports them."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias, TypedDict

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints
from survopt.base.result import Result
from survopt.data.blocks import BlockData
from survopt.data.labels import printed_names
from survopt.losses.components import Description
from survopt.problem import Problem

Table: TypeAlias = dict[str, list[str] | Floats | Ints | Bools]
"""The columns of a result's table, by heading."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effects(Result):
    """The base of `Summary` and `Inference`.

    Each array has an entry for every column, in the units of X, and NaN where there is none. The
    printed table shows ratios if the loss has them; `to_frame()` has both scales.

    Attributes:
        ratio: What `exp(estimate)` is called, such as "hazard ratio"; None if it is no ratio.
        references: For each column that marks a level of a category, the level it is set against.
        labels: The printed name of each covariate whose own, such as `size=>50`, could be misread.
        notes: How the intervals were made, and what they do not promise.
    """

    ratio: str | None = None
    references: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    @abstractmethod
    def shown(self) -> Ints:
        """The columns that the table lists."""

    @abstractmethod
    def _numbers(self) -> "Numbers": ...

    @property
    def ratios(self) -> tuple[Floats, Floats, Floats]:
        """The exponentials of the estimates and of their lower and upper limits."""
        numbers = self._numbers()
        with np.errstate(over="ignore"):
            return np.exp(numbers.estimate), np.exp(numbers.lower), np.exp(numbers.upper)

    def table(self) -> Table:
        numbers, shown = self._numbers(), self.shown
        names, level = [numbers.names[k] for k in shown], f"{100 * numbers.level:g}%"
        arrays = {
            numbers.heading: numbers.estimate,
            "standard error": numbers.se,
            f"lower {level}": numbers.lower,
            f"upper {level}": numbers.upper,
        }
        if self.ratio:
            headings = (self.ratio, f"ratio lower {level}", f"ratio upper {level}")
            arrays |= zip(headings, self.ratios, strict=True)
        arrays |= numbers.tests
        table: Table = {"column": names}
        table |= {heading: array[shown] for heading, array in arrays.items()}
        if self.references.keys() & set(names):
            table["reference"] = [self.references.get(name, "") for name in names]
        return table

    def _labels(self) -> Mapping[str, str]:
        return self.labels

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        numbers, shown, table = self._numbers(), self.shown, self.table()
        scaled = self.ratios if self.ratio else (numbers.estimate, numbers.lower, numbers.upper)
        effects = [with_interval(*(values[k] for values in scaled)) for k in shown]
        cells = {name: values for name, values in table.items() if name in ("column", "reference")}
        cells[self.ratio or numbers.heading] = [effect for effect, _ in effects]
        cells[f"{100 * numbers.level:g}% interval"] = [interval for _, interval in effects]
        cells |= {
            name: [p_value_text(p) for p in tests[shown]] for name, tests in numbers.tests.items()
        }
        for heading, values in (
            (numbers.heading, numbers.estimate),
            ("standard error", numbers.se),
        ):
            cells.setdefault(heading, [number_text(value, 4) for value in values[shown]])
        return list(cells), list(zip(*cells.values(), strict=True))

    def caption(self) -> str:
        against = ", or of a level against its reference" if "reference" in self.table() else ""
        return "\n".join(
            [f"Each effect is that of one unit more of its covariate{against}.", *self.notes]
        )


@dataclass(frozen=True, eq=False)
class Numbers:
    """What a table of effects is made from. `tests` are the p-values that are valid, by heading."""

    names: tuple[str, ...]
    heading: str
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    level: float
    tests: Mapping[str, Floats]


class EffectLabels(TypedDict):
    ratio: str | None
    references: Mapping[str, str]
    labels: Mapping[str, str]


def labels_of(problem: Problem) -> EffectLabels:
    """The `ratio`, `references` and `labels` of a problem's effects."""
    references: dict[str, str] = {}
    if schema := problem.data.schema:
        for term, level in schema.references.items():
            references |= dict.fromkeys(schema.terms[term], level)
    if isinstance(data := problem.data, BlockData):
        originals = (data.layout.covariates[k] for k in data.layout.columns)
        pairs = zip(data.feature_names, originals, strict=True)
        references = {name: references[of] for name, of in pairs if of in references}
    return {
        "ratio": Description.of(problem.loss).ratio,
        "references": references,
        "labels": printed_names(problem.data),
    }


def number_text(value: float, digits: int) -> str:
    return "-" if np.isnan(value) else f"{value:#.{digits}g}".removesuffix(".")


def with_interval(effect: float, lower: float, upper: float) -> tuple[str, str]:
    """Three digits, or as many as show the interval's width: a ratio per day can be 1.0003."""
    if np.isnan(lower):
        return number_text(effect, 3), "-"
    digits = 3
    if 0 < upper - lower < abs(effect):
        digits = int(np.clip(np.ceil(np.log10(abs(effect) / (upper - lower))) + 2, 3, 9))
    return number_text(
        effect, digits
    ), f"{number_text(lower, digits)} to {number_text(upper, digits)}"


def p_value_text(p: float) -> str:
    return "-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"
