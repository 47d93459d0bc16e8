"""A problem with a frailty as a task: one more column for each cluster, under a fixed ridge."""

from dataclasses import replace

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.caching import cached
from survopt.base.errors import DataError, ParameterError, UnsupportedError
from survopt.data import SurvivalData
from survopt.forms import Design, PenaltyForm, Task
from survopt.forms.designs.joined import JoinedDesign
from survopt.losses.components import Description, DirectFormula, FoldScores
from survopt.penalties import Columns, Penalty
from survopt.penalties.frailty import Frailty, frailty_of
from survopt.problem.clusters import FrailtyColumns
from survopt.problem.lowering import Estimate, Lowering
from survopt.problem.penalty import LoweredPenalty
from survopt.problem.prepared import Prepared, product

STAND_IN = 1.0  # the variance in a task that only shows a solver what kind of problem is coming


class FrailtyLowering(Lowering):
    """The task's coefficients are those of the covariates, and then one for each cluster.

    Like an intercept, the frailties follow from the coefficients: wherever only `coef` is given,
    the best frailties are taken.
    """

    def __init__(
        self, prepared: Prepared, penalty: Penalty | None, standardize: bool, frailty: Frailty
    ) -> None:
        super().__init__(prepared, penalty, standardize)
        self.frailty, self._plain = frailty, Lowering(prepared, penalty, standardize)

    @cached
    def _penalty_form(self) -> LoweredPenalty:
        return self._plain._penalty_form

    @cached
    def clusters(self) -> FrailtyColumns:
        return self.prepared.columns.derived(_clusters, self.prepared.data)

    @property
    def variance(self) -> float:
        if self.frailty.variance is None:
            raise ParameterError(
                "The frailty has no variance yet. Solve the problem and use fit.problem, which "
                "holds the estimate, or give one as Frailty(variance)."
            )
        return self.frailty.variance

    def check(self) -> None:
        prepared = self.prepared
        data, loss, label = prepared.data, prepared.loss, Description.of(prepared.source).label
        if FoldScores.of(prepared.source).criterion_scale != "likelihood":
            raise UnsupportedError(
                f"A frailty is a term of a log likelihood, and {label} is not one, so its variance "
                "would mean nothing. Use Cox. For this loss, give the clusters as strata if it "
                "takes them, or rely on the robust standard errors that clusters give."
            )
        if loss.n_extra or loss.intercept or prepared.fitting.iterated:
            raise UnsupportedError(
                f"A frailty needs a partial likelihood, and {label} has parameters of its own, "
                "such as a scale, with which the objective would not be convex. Use Cox."
            )
        if not data.has_given_clusters:
            raise DataError(
                "A frailty needs to know each row's cluster. Give cluster= to SurvivalData or "
                "read_table, or --cluster on the command line."
            )
        if data.n_clusters < 2:
            raise DataError("A frailty needs two clusters or more, and all the rows are in one.")
        self._plain.check()

    def task(self, at: Floats | None = None, extra: Floats | None = None) -> Task:
        task, clusters = self._plain.task(at, extra), self.clusters
        variance = STAND_IN if at is None and self.frailty.variance is None else self.variance
        own = np.arange(task.size + clusters.count) >= task.size
        ridge = np.zeros(len(own))
        ridge[own] = clusters.unit**2 / (clusters.total * (variance or STAND_IN))
        # A variance of 0 keeps its columns, so that all the tasks of a path have one design.
        limit = np.where(own & (variance == 0), 0.0, np.inf)
        form = task.penalty.select(np.arange(task.size), clusters.count)
        form += PenaltyForm.of(len(own), ridge=ridge, lower=-limit, upper=limit)
        design = self.prepared.columns.derived(_joined, task.design, clusters.design)
        return replace(task, design=design, penalty=form)

    def frailties(self, coef: Floats) -> Floats:
        """The best frailty of each cluster that has weight, at these coefficients."""
        return self.clusters.best(self.prepared.loss, self._linear(coef), self.variance)

    def objective(self, coef: Floats) -> float:
        frailties, clusters, loss = self.frailties(coef), self.clusters, self.prepared.loss
        linear = self._linear(coef)
        gain = loss.value(linear) - loss.value(linear + frailties[clusters.codes])
        ridge = float(frailties @ frailties) / (2 * clusters.total * (self.variance or STAND_IN))
        return self._plain.objective(coef) - gain + ridge

    def to_task(self, coef: Floats, extra: Floats | None = None) -> Floats:
        return np.append(self._plain.to_task(coef), self.frailties(coef) / self.clusters.unit)

    def estimate(self, inner: Floats) -> Estimate:
        return self._plain.estimate(inner[: len(self.kept)])

    def defined_loss(self, inner: Floats, at: Floats | None = None) -> float | None:
        data, frailties = self.prepared.data, inner[len(self.kept) :] * self.clusters.unit
        linear = product(data.X, self.estimate(inner).coef) + frailties[data.cluster_codes]
        return DirectFormula.of(self.prepared.source).value(data, linear + self.coordinates.offset)


def with_any_frailty(prepared: Prepared, penalty: Penalty | None, standardize: bool) -> Lowering:
    """The lowering of a penalty that may hold a frailty."""
    if frailty := frailty_of(penalty):
        return FrailtyLowering(prepared, penalty, standardize, frailty)
    return Lowering(prepared, penalty, standardize)


def _clusters(columns: Columns, data: SurvivalData) -> FrailtyColumns:
    return FrailtyColumns(data)


def _joined(columns: Columns, covariates: Design, indicators: Design) -> Design:
    return JoinedDesign(covariates, indicators)
