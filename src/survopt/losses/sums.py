"""The components of a sum of losses, each made from those of its parts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.data import SurvivalData
from survopt.forms import LossForm
from survopt.losses.components import (
    Description,
    DirectFormula,
    ExtraParameters,
    Fitting,
    FoldScorer,
    FoldScores,
    InfluenceFunction,
    ModelResiduals,
    SurvivalCurves,
    TimeResponse,
    component_of,
)
from survopt.losses.coordinates import Coordinates
from survopt.losses.curves import Breslow, Curve
from survopt.losses.influence import Influence, SummedInfluence
from survopt.losses.loss import Loss
from survopt.losses.loss import LossSum as LossSum


@component_of(LossSum)
class SumDescription(Description):
    loss: LossSum

    @property
    def label(self) -> str:
        terms = self.loss.terms
        return " + ".join(f"{c:g} * " * (c != 1) + Description.of(part).label for c, part in terms)

    @property
    def ratio(self) -> str | None:
        first, *others = {Description.of(part).ratio for part in self.loss.parts}
        return None if others else first

    @property
    def meaning(self) -> str:
        first, *others = {Description.of(part).meaning for part in self.loss.parts}
        return super().meaning if others else first

    @property
    def summands(self) -> tuple[tuple[float, Loss], ...]:
        return self.loss.terms


@component_of(LossSum)
class SumResponse(TimeResponse):
    loss: LossSum

    def y(self, data: SurvivalData) -> Floats:
        return TimeResponse.of(self.loss.parts[0]).y(data)

    def interval(self, data: SurvivalData) -> tuple[Floats, Floats]:
        return TimeResponse.of(self.loss.parts[0]).interval(data)


@component_of(LossSum)
class SumParameters(ExtraParameters):
    """Those of the parts in order, and then the intercepts that are not the sum's own."""

    def __init__(self, loss: LossSum) -> None:
        self.loss: LossSum = loss
        self.each = [ExtraParameters.of(part) for part in loss.parts]
        self.names = tuple(name for own in self.each for name in own.names)
        self.has_scale = self.each[0].has_scale

    def coordinates(self, data: SurvivalData) -> Coordinates:
        own = [each.coordinates(data) for each in self.each]
        later = np.zeros(len(self.later_intercepts(data)))
        return replace(own[0], start=np.concatenate([*(each.start for each in own), later]))

    def later_intercepts(self, data: SurvivalData) -> list[int]:
        """The parts whose intercepts are extra parameters: all, if one part can take no shift."""
        forms = [part.form(data) for part in self.loss.parts] if len(self.each) > 1 else []
        owners = [k for k, form in enumerate(forms) if form.intercept]
        return owners[1:] if all(form.blocks() is not None for form in forms) else owners

    def split(self, later: list[int], extra: Floats) -> Iterator[tuple[float, Floats]]:
        """For each part, what it adds to the intercept, and its own extra parameters."""
        *own, increments = np.split(extra, np.cumsum([len(each.names) for each in self.each]))
        added = dict(zip(later, increments.tolist(), strict=True))
        return ((added.get(k, 0.0), parameters) for k, parameters in enumerate(own))

    def etas(self, data: SurvivalData, eta: Floats) -> Iterator[tuple[Loss, Floats]]:
        """Each part, with its own `eta`."""
        rows, extra = np.split(eta, [data.n_rows])
        shares = self.split(self.later_intercepts(data), extra)
        etas = (np.append(rows + added, own) for added, own in shares)
        return zip(self.loss.parts, etas, strict=True)


@component_of(LossSum)
class SumFitting(Fitting):
    def __init__(self, loss: LossSum) -> None:
        self.loss: LossSum = loss
        self.each = [Fitting.of(part) for part in loss.parts]
        self.iterated = any(own.iterated for own in self.each)

    def form_at(self, data: SurvivalData, at: Floats) -> LossForm:
        return self.loss.combine([own.form_at(data, at) for own in self.each])

    def informative(self, data: SurvivalData) -> SurvivalData:
        for own in self.each:
            data = own.informative(data)
        return data


@component_of(LossSum)
class SumFormula(DirectFormula):
    loss: LossSum

    def value(self, data: SurvivalData, eta: Floats) -> float | None:
        pairs = SumParameters(self.loss).etas(data, eta)
        return self._added([DirectFormula.of(part).value(data, own) for part, own in pairs])

    def value_at(self, data: SurvivalData, at: Floats, eta: Floats) -> float | None:
        pairs = SumParameters(self.loss).etas(data, eta)
        return self._added([DirectFormula.of(part).value_at(data, at, own) for part, own in pairs])

    def _added(self, values: Sequence[float | None]) -> float | None:
        known = [c * x for (c, _), x in zip(self.loss.terms, values, strict=True) if x is not None]
        return sum(known) if len(known) == len(values) else None


@component_of(LossSum)
class SumCurves(SurvivalCurves):
    """The first part's. Parts that model the hazard must all be of one model."""

    loss: LossSum

    def estimate(self, data: SurvivalData, eta: Floats) -> tuple[Curve, ...]:
        pairs = SumParameters(self.loss).etas(data, eta)
        each = (tuple(SurvivalCurves.of(part).estimate(data, own)) for part, own in pairs)
        first = next(each)
        if self.loss.models == "time":
            return first
        meanings = {Description.of(part).meaning for part in self.loss.parts}
        one_model = len(meanings) == 1 and all(_models(own) == _models(first) for own in each)
        return first if one_model else ()

    def with_errors(
        self, data: SurvivalData, eta: Floats, X: Floats
    ) -> tuple[tuple[Curve, ...], Floats] | None:
        first, *others = self.loss.parts
        return None if others else SurvivalCurves.of(first).with_errors(data, eta, X)


def _models(curves: Sequence[Curve]) -> set[type]:
    return {Breslow if isinstance(curve, Breslow) else type(curve) for curve in curves}


@component_of(LossSum)
class SumResiduals(ModelResiduals):
    loss: LossSum

    @property
    def kinds(self) -> tuple[str, ...]:
        return ModelResiduals.of(self.loss.parts[0]).kinds

    def compute(self, data: SurvivalData, linear: Floats, kind: str) -> Floats:
        return ModelResiduals.of(self.loss.parts[0]).compute(data, linear, kind)


@component_of(LossSum)
class SumInfluenceFunction(InfluenceFunction):
    loss: LossSum

    def at(self, data: SurvivalData, linear: Floats) -> Influence:
        terms = self.loss.terms
        return SummedInfluence(
            [(c, InfluenceFunction.of(part).at(data, linear)) for c, part in terms]
        )


@component_of(LossSum)
class SumScores(FoldScores):
    loss: LossSum

    def compares_rows(self, data: SurvivalData) -> bool:
        return any(FoldScores.of(part).compares_rows(data) for part in self.loss.parts)

    def scorer(self, data: SurvivalData, train: Ints, test: Ints, difference: bool) -> FoldScorer:
        parameters, factors = SumParameters(self.loss), [factor for factor, _ in self.loss.terms]
        each = [
            FoldScores.of(part).scorer(data, train, test, difference) for part in self.loss.parts
        ]
        rows = np.unique(np.concatenate([own_rows for own_rows, _ in each]))
        scorers = [FoldScorer(rows.searchsorted(own_rows), score) for own_rows, score in each]
        later = parameters.later_intercepts(data)

        def score(linear: Floats, extra: Floats) -> float:
            parts = zip(factors, scorers, parameters.split(later, extra), strict=True)
            return sum(c * s.score(linear[s.rows] + added, own) for c, s, (added, own) in parts)

        return FoldScorer(rows, score)
