"""The penalty's half of a problem: from its form on all columns to its form in the task."""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.forms import PenaltyForm
from survopt.forms.atoms.probe import probe
from survopt.forms.atoms.separable import weights_table
from survopt.penalties import Penalty
from survopt.problem.prepared import Prepared, named


class LoweredPenalty:
    """One penalty on prepared columns.

    Attributes:
        form: The penalty on all the columns, in terms of the standardised coefficients.
        kept: The columns of the task: those that are neither constant nor removed.
        unit: What each kept column is divided by in the task.
    """

    def __init__(self, prepared: Prepared, penalty: Penalty | None, standardize: bool) -> None:
        self.prepared, self.penalty, self.standardize = prepared, penalty, standardize
        columns = prepared.columns
        self.form = form = (
            PenaltyForm.of(len(columns)) if penalty is None else penalty.form(columns)
        )
        if not isinstance(form, PenaltyForm) or len(form.l1) != len(columns):
            raise ParameterError(f"{penalty} must give a PenaltyForm on all the columns.")
        # A path comes here at every alpha. In the usual case it makes no new array, and `Prepared`
        # then knows its design by identity.
        kept, unit, removed = prepared.varying, prepared.deviation, form.strength == np.inf
        if np.count_nonzero(removed):
            kept = kept[~removed[kept]]
        if len(idle := prepared.idle) and not form.others:
            # Nothing ties these to another coefficient, so they are 0 unless a bound forbids it.
            kept = np.setdiff1d(kept, idle[form.clip(np.zeros(len(columns)))[idle] == 0])
        if not standardize:
            unit = form.units(unit, ~prepared.constant)
        self.kept: Ints = kept
        self.unit: Floats = unit if len(kept) == len(unit) else unit[kept]

    def check(self) -> None:
        """Refuse a penalty that does not match the columns, or that no coefficients satisfy."""
        form, prepared = self.form, self.prepared
        weights_table(len(form.l1), form.l1, form.ridge, form.lower, form.upper)
        # At alpha 0 an atom vanishes, but a path will scale it up.
        zero = self.penalty is not None and self.penalty.level == 0
        for atom in self._at_one().atoms if zero else form.atoms:
            if not atom.trusted:
                probe(atom)
        empty = (form.lower > form.upper) | (form.lower == np.inf) | (form.upper == -np.inf)
        if empty.any():
            raise ParameterError(f"The bounds cross on covariate {named(prepared.data, empty)}.")
        gone = prepared.constant | np.isinf(form.strength)
        if (stuck := gone & (form.clip(np.zeros(len(gone))) != 0)).any():
            raise ParameterError(
                f"Covariate {named(prepared.data, stuck)} is constant or removed, so its "
                "coefficient is 0, which its bounds exclude."
            )
        if self.lowered.value(self.lowered.least) < np.inf:
            return
        if not form.others:
            raise ParameterError("No coefficients lie within both the bounds and the L1 ball.")
        held = (
            f" Covariate {named(prepared.data, gone)} is constant or removed, and so is held at 0."
        )
        note = held if gone.any() else ""
        raise ParameterError(f"No coefficients satisfy the constraints of {self.penalty}.{note}")

    def _at_one(self) -> PenaltyForm:
        assert self.penalty is not None
        try:
            return self.penalty.with_alpha(1.0).form(self.prepared.columns)
        except ParameterError:  # a sum whose other alphas have no ratio to the first
            return self.form

    @cached
    def lowered(self) -> PenaltyForm:
        return self.lower(self.form)

    def lower(self, form: PenaltyForm, inverse_scale: float | None = None) -> PenaltyForm:
        """A form on all the columns as one on those of the task.

        Under a loss with a scale, the task's coefficients are `coef / scale`. A limit on `coef` is
        then linear in them and in one over the scale, or is a plain limit if that is given.
        """
        prepared = self.prepared
        free = prepared.loss.n_extra + prepared.loss.intercept
        if free or len(self.kept) < len(form.l1):
            form = form.select(self.kept, free)
        if not self.standardize:
            form = form.rescaled(np.append(self.unit, np.ones(free)))
        if not prepared.coordinates.scaled:
            return form
        if not any(atom.constrains for atom in (form.separable, *form.atoms)):
            return form
        if inverse_scale is not None:
            return form.with_limits_times(inverse_scale)
        start = prepared.coordinates.start[0]
        return form.with_limits_times(start).with_limits_along(len(self.kept))
