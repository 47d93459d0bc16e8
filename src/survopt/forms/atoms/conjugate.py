"""The conjugate of a penalty form as functions, which is how earlier releases give it."""

from collections.abc import Iterator

from survopt.base.arrays import Bools, Floats
from survopt.forms.atoms.penalty_form import PenaltyForm


def unbounded_ahead(form: PenaltyForm, score: Floats) -> Bools:
    return form.separable.unbounded_ahead(score)


def excess_score(form: PenaltyForm, score: Floats) -> Floats:
    return form.separable.excess(score)


def conjugates(form: PenaltyForm, score: Floats, coef: Floats) -> Iterator[tuple[float, float]]:
    return form.conjugates(score, coef)


excess_pull = excess_score
