"""The part of a problem that does not depend on its penalty."""

from typing import Any

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.errors import DataError, ParameterError, listing
from survopt.data import SurvivalData
from survopt.forms import Design, LossForm
from survopt.forms.standardise import build_design, constant_columns, moments
from survopt.losses import Loss
from survopt.penalties import Columns


class Prepared:
    """The loss's form and the standardised columns, shared by all the problems of a path."""

    def __init__(self, data: SurvivalData, loss: Loss, standardize: bool) -> None:
        self.data = data.weighted_rows()
        self.loss = loss.form(self.data)
        if not isinstance(self.loss, LossForm) or self.loss.n_rows != self.data.n_rows:
            raise ParameterError(f"{type(loss).__name__} must give a form on all the rows.")
        blocks = self.loss.blocks()
        with np.errstate(over="ignore", invalid="ignore"):
            mean, deviation = moments(self.data.X, self.data.shares)
        self.constant = constant_columns(self.data.X, blocks)
        if (extreme := ~self.constant & ~((deviation > 1e-150) & (deviation < 1e150))).any():
            raise DataError(
                f"The values of column {named(data, extreme)} are too large or too small to "
                "square. Change their unit."
            )
        self.deviation = np.where(self.constant, 1.0, deviation)
        self.varying = np.flatnonzero(~self.constant)
        self.centre = mean * (blocks is not None)
        scale = self.deviation if standardize else np.ones(data.n_features)
        self.columns = Columns(data.feature_names, scale)
        self.null_loss = profiled(self.loss, np.zeros(self.data.n_rows))
        self._last: tuple[Ints, Floats, Design] | None = None

    def design(self, kept: Ints, unit: Floats) -> Design:
        last = self._last
        if last is None or not (_equal(last[0], kept) and _equal(last[1], unit)):
            design = build_design(self.data.X, kept, self.centre[kept], unit, self.loss.intercept)
            design.shifts = np.zeros(design.shape[1])
            design.shifts[: len(kept)] = np.abs(self.centre[kept]) / unit
            self._last = last = (kept, unit, design)
        return last[2]


def _equal(first: Any, second: Any) -> bool:
    return first is second or first.tobytes() == second.tobytes()


def named(data: SurvivalData, chosen: Any) -> str:
    """The first few names of the columns in a mask."""
    return listing(repr(data.feature_names[k]) for k in np.flatnonzero(chosen))


def profiled(loss: LossForm, eta: Floats) -> float:
    """The loss at its best intercept."""
    return loss.value(eta + loss.best_shift(eta))
