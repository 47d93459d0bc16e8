"""The part of a problem that does not depend on its penalty."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, Matrix, floats
from survopt.base.caching import cached
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.forms import Design, LossForm
from survopt.forms.losses.extended import free_columns
from survopt.forms.task import compressible
from survopt.losses import Loss
from survopt.losses.claims import probe
from survopt.losses.components import Description, ExtraParameters, Fitting
from survopt.penalties import Columns
from survopt.problem.moments import moments_of

LARGEST = 1e150  # the square of a larger standard deviation nears overflow


class Prepared:
    """The loss's form and the standardised columns, shared by all the problems of a path."""

    def __init__(self, data: SurvivalData, loss: Loss, standardize: bool) -> None:
        self.data = data.weighted_rows()
        self.source, self.fitting, n = loss, Fitting.of(loss), self.data.n_rows
        self.loss = loss.form(self.data)
        self.extra_parameters = ExtraParameters.of(loss)
        self.coordinates = self.extra_parameters.coordinates(self.data)
        if not isinstance(self.loss, LossForm) or self.loss.n_rows != n + self.coordinates.n_extra:
            raise ParameterError(f"{Description.of(loss).label} must give a form on all the rows.")
        if (floor := self.fitting.floor_on_columns(self.data, self.loss)) is not None:
            self.loss.floor = max(self.loss.floor, floor)
        if (blocks := self.loss.blocks()) is not None:
            blocks = blocks[:n]
        self._moments = moments = moments_of(self.data, blocks)
        self.constant, self.centre, deviation = moments.constant, moments.centre, moments.deviation
        self.idle = np.flatnonzero(moments.idle)
        if (extreme := ~self.constant & ~((deviation > 1 / LARGEST) & (deviation < LARGEST))).any():
            raise DataError(
                f"The values of covariate {named(data, extreme)} are too large or too small to "
                "square. Change their unit."
            )
        self.deviation = np.where(self.constant, 1.0, deviation)
        self.varying = np.flatnonzero(~self.constant)
        scale = self.deviation if standardize else np.ones(data.n_features)
        terms = None if data.schema is None else data.schema.terms
        layout = data.layout if isinstance(data, BlockData) else None
        self.columns = Columns(data.feature_names, scale, terms, layout)
        self._last: tuple[Ints, Floats, Design] | None = None

    @cached
    def null_loss(self) -> float:
        """The loss with no column. A user's loss is probed first, and only once."""
        probe(self.source, self.data)
        return profiled(self.loss, np.zeros(self.loss.n_rows))

    def design(self, kept: Ints, unit: Floats) -> Design:
        """The `kept` columns, centred and divided by `unit`. The last one built is reused."""
        last = self._last
        if last is None or not (_equal(last[0], kept) and _equal(last[1], unit)):
            loss = self.loss
            once = compressible(loss, len(kept) + loss.intercept) and not self.fitting.iterated
            design = self._moments.design(kept, unit, loss, once)
            design.shifts = np.zeros(design.shape[1])
            design.shifts[: len(kept)] = np.abs(self.centre[kept]) / unit
            self._last = last = (kept, unit, design)
        return last[2]


def _equal(first: Ints | Floats, second: Ints | Floats) -> bool:
    return first is second or first.tobytes() == second.tobytes()


def product(X: Matrix, coef: Floats) -> Floats:
    """`X @ coef`, in which equal rows give equal numbers. BLAS can round them apart, and
    would copy a matrix of another type."""
    return floats(np.einsum("ij,j->i", X, coef) if isinstance(X, np.ndarray) else X @ coef)


def named(data: SurvivalData, chosen: Bools) -> str:
    """The first few names of the columns in a mask."""
    return listing(repr(data.feature_names[k]) for k in np.flatnonzero(chosen))


def profiled(loss: LossForm, eta: Floats) -> float:
    """The loss at its best intercept and extra parameters."""
    if not loss.n_extra:
        return loss.value(eta + loss.best_shift(eta))
    columns = free_columns(loss.n_rows, loss.n_extra, loss.intercept)
    return loss.value(eta + columns @ loss.best_free(eta))
