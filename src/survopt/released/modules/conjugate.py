"""The conjugate of a penalty form as functions, which is how earlier releases give it."""

from collections.abc import Iterator

from survopt.base.arrays import Bools, Floats
from survopt.forms.atoms.penalty_form import PenaltyForm


def unbounded_ahead(form: PenaltyForm, pull: Floats) -> Bools:
    return form.separable.unbounded_ahead(pull)


def excess_pull(form: PenaltyForm, pull: Floats) -> Floats:
    return form.separable.excess(pull)


def conjugates(form: PenaltyForm, pull: Floats, coef: Floats) -> Iterator[tuple[float, float]]:
    return form.conjugates(pull, coef)
