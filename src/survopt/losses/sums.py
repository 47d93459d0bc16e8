"""Sums and multiples of losses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import ParameterError
from survopt.data import SurvivalData
from survopt.forms import Hinges, LossForm, Ranks, Squares, total
from survopt.losses.base import Loss
from survopt.losses.coordinates import Coordinates
from survopt.losses.curves import Curve
from survopt.losses.held_out import FoldScorer
from survopt.losses.influence import Influence, Total

_ALL = (
    "takes_strata",
    "takes_entry",
    "takes_intervals",
    "takes_competing",
    "convex",
    "order_invariant",
    "weights_are_repeats",
)


@dataclass(frozen=True, repr=False)
class LossSum(Loss):
    """`sum_m factor_m loss_m`, as made by `+` and `*`.

    The parts share the coefficients, and each has its own intercept. A fit reports the first, and
    holds the others in `extra`, as differences from it. Curves and residuals are the first part's.
    """

    terms: tuple[tuple[float, Loss], ...]

    def __post_init__(self) -> None:
        parts, first = self._parts, self.terms[0][1]
        for factor, part in self.terms:
            if not 0 < factor < np.inf:
                raise ParameterError(
                    f"A loss can be multiplied only by a positive number, not {factor!r}."
                )
            if part.models != first.models:
                raise ParameterError(
                    f"{first.label} models {first.models} and {part.label} models {part.models}, "
                    "so a coefficient means opposite things in them, and they cannot be added."
                )
            if part.has_scale and len(parts) > 1:
                raise ParameterError(
                    f"{part.label} is convex in the coefficients over its own scale, not in the "
                    "coefficients, so it cannot share them with another loss."
                )
        if len({part.transform for part in parts if hasattr(part, "transform")}) > 1:
            raise ParameterError("Losses of time and of its logarithm cannot be added.")
        shared = {name: all(getattr(part, name) for part in parts) for name in _ALL} | {
            "models": first.models,
            "has_scale": first.has_scale,
            "iterated": any(part.iterated for part in parts),
            "extra_names": sum((part.extra_names for part in parts), ()),
        }
        for name, value in shared.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return " + ".join(f"{c:g} * " * (c != 1) + repr(part) for c, part in self.terms)

    @property
    def summands(self) -> tuple[tuple[float, Loss], ...]:
        return self.terms

    @property
    def _parts(self) -> list[Loss]:
        return [part for _, part in self.terms]

    @property
    def label(self) -> str:
        return " + ".join(f"{c:g} * " * (c != 1) + part.label for c, part in self.terms)

    @property
    def ratio(self) -> str | None:
        first, *others = (part.ratio for part in self._parts)
        return first if all(other == first for other in others) else None

    @property
    def meaning(self) -> str:
        first, *others = {part.meaning for part in self._parts}
        return super().meaning if others else first

    def check(self, data: SurvivalData) -> None:
        for part in self._parts:
            part.check(data)

    def informative(self, data: SurvivalData) -> SurvivalData:
        for part in self._parts:
            data = part.informative(data)
        return data

    def y(self, data: SurvivalData) -> Floats:
        return self._parts[0].y(data)

    def form(self, data: SurvivalData) -> LossForm:
        return self._total([part.form(data) for part in self._parts])

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        return self._total([part.form_at(data, at) for part in self._parts])

    def _total(self, forms: Sequence[LossForm]) -> LossForm:
        terms = [(factor, form) for (factor, _), form in zip(self.terms, forms, strict=True)]
        return total(terms) if len(terms) > 1 else _multiple(*terms[0])

    def _later_intercepts(self, data: SurvivalData) -> list[int]:
        """The parts whose intercepts are extra parameters: all, if one part can take no shift."""
        forms = [part.form(data) for part in self._parts] if len(self.terms) > 1 else []
        owners = [k for k, form in enumerate(forms) if form.intercept]
        return owners[all(form.blocks() is not None for form in forms) :]

    def coordinates(self, data: SurvivalData) -> Coordinates:
        own = [part.coordinates(data) for part in self._parts]
        later = np.zeros(len(self._later_intercepts(data)))
        return replace(own[0], start=np.concatenate([*(each.start for each in own), later]))

    def _shares(self, later: list[int], extra: Floats) -> Iterator[tuple[float, Floats]]:
        """For each part, what it adds to the intercept, and its own extra parameters."""
        *own, increments = np.split(extra, np.cumsum([len(p.extra_names) for p in self._parts]))
        added = dict(zip(later, increments.tolist(), strict=True))
        return ((added.get(k, 0.0), parameters) for k, parameters in enumerate(own))

    def _etas(self, data: SurvivalData, eta: Floats) -> list[Floats]:
        rows, extra = np.split(eta, [data.n_rows])
        shares = self._shares(self._later_intercepts(data), extra)
        return [np.append(rows + added, own) for added, own in shares]

    def value(self, data: SurvivalData, eta: Floats) -> float | None:
        pairs = zip(self._parts, self._etas(data, eta), strict=True)
        return self._added([part.value(data, own) for part, own in pairs])

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        pairs = zip(self._parts, self._etas(data, eta), strict=True)
        return self._added([part.value_at(data, at, own) for part, own in pairs])

    def _added(self, values: Sequence[float | None]) -> float | None:
        known = [c * x for (c, _), x in zip(self.terms, values, strict=True) if x is not None]
        return sum(known) if len(known) == len(values) else None

    def influence(self, data: SurvivalData, linear: Floats) -> Influence:
        return Total([(factor, part.influence(data, linear)) for factor, part in self.terms])

    @property
    def residual_kinds(self) -> tuple[str, ...]:
        return self._parts[0].residual_kinds

    def residuals(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        return self._parts[0].residuals(data, linear, kind)

    def survival_curves(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        first, *others = self._parts
        if self.models == "hazard" and any(part.meaning != first.meaning for part in others):
            return ()  # no one model of the hazard holds for them all
        return first.survival_curves(data, eta[: data.n_rows + len(first.extra_names)])

    def curves_with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        first, *others = self._parts
        return None if others else first.curves_with_errors(data, eta, X)

    def compares_rows(self, data: SurvivalData) -> bool:
        return any(part.compares_rows(data) for part in self._parts)

    def fold_scorer(
        self, data: SurvivalData, train: Ints, test: Ints, difference: bool
    ) -> FoldScorer:
        scorers = [part.fold_scorer(data, train, test, difference) for part in self._parts]
        rows = np.unique(np.concatenate([scorer.rows for scorer in scorers]))
        places, later = [rows.searchsorted(s.rows) for s in scorers], self._later_intercepts(data)

        def score(linear: Floats, extra: Floats) -> float:
            each = zip(self.terms, scorers, places, self._shares(later, extra), strict=True)
            return sum(c * s.score(linear[k] + added, own) for (c, _), s, k, (added, own) in each)

        return FoldScorer(rows, score)


def _multiple(factor: float, form: LossForm) -> LossForm:
    """A multiple of one form, as a form of the same kind where that has a solver of its own."""
    if factor == 1:
        return form
    if type(form) is Squares:
        return Squares(form.response, factor * form.weights, intercept=form.intercept)
    if type(form) is Ranks:
        return Ranks(form.response, np.sqrt(factor) * form.weights, form.event, form.strata)
    if type(form) is Hinges:
        return Hinges(form.matrix, form.constants, factor * form.costs, intercept=form.intercept)
    return total([(factor, form)])
