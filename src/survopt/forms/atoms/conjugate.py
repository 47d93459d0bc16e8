"""The convex conjugate of a penalty form, which turns a minorant of the loss into a lower bound."""

from collections.abc import Iterator

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.forms.atoms.penalty_form import Budget, Groups, PenaltyForm


def unbounded_ahead(form: PenaltyForm, score: Floats) -> Bools:
    """The columns that no bound stops from following their score."""
    return np.isinf(np.where(score > 0, form.upper, form.lower))


def excess_score(form: PenaltyForm, score: Floats) -> Floats:
    """The part of the score that neither the L1 weight nor a bound at zero can hold."""
    excess: Floats = score - np.minimum(np.maximum(score, -form.l1), form.l1)
    if "bounds" in form.parts:
        excess[np.where(score > 0, form.upper, form.lower) == 0] = 0
    return excess


def conjugates(form: PenaltyForm, score: Floats, coef: Floats) -> Iterator[tuple[float, float]]:
    """Pairs `(share, bound)` with `share x score @ b - penalty(b) <= bound` for every `b`.

    A share below 1 is needed where the score beats the penalty along a whole ray. `coef` only
    guides how the score is split between terms: the bounds hold whatever it is.
    """
    share = 1.0
    if form.groups:
        share, score = _beyond_groups(form, form.groups, score, coef)
    if form.budget:
        share = _held_share(form, score, (form.ridge == 0) & (form.budget.weights == 0))
        yield share, _within_budget(form, form.budget, share * score)
    elif form.parts <= {"l1", "groups"}:
        yield min(share, _held_share(form, score)), -form.constant
    else:
        if np.count_nonzero(form.ridge) < len(score):
            share = min(share, _held_share(form, score, form.ridge == 0))
        yield share, _separable(form, share * score, form.l1)[0]
        # Under a faint ridge, giving up some score can cost less than following it.
        if (less := _held_share(form, score, form.l1 > 0)) < share:
            yield less, _separable(form, less * score, form.l1)[0]


def _held_share(form: PenaltyForm, score: Floats, among: Bools | None = None) -> float:
    """The largest share of the score that the L1 weights hold, on unbounded columns."""
    size = np.abs(score)
    over = size > form.l1
    if among is not None:
        over &= among
    if "bounds" in form.parts:
        over &= unbounded_ahead(form, score)
    rows = over.nonzero()[0]
    return min((form.l1[rows] / size[rows]).tolist(), default=1.0)


def _separable(form: PenaltyForm, score: Floats, l1: Floats) -> tuple[float, Floats]:
    """The conjugate without groups or budget, and its maximiser. The score must be held."""
    excess = np.sign(score) * np.maximum(np.abs(score) - l1, 0)
    best = np.divide(excess, form.ridge, out=np.zeros(len(score)), where=form.ridge > 0)
    if "bounds" in form.parts:
        to_bound = (form.ridge == 0) & (excess != 0) & ~unbounded_ahead(form, score)
        best = form.clip(np.where(to_bound, np.copysign(np.inf, excess), best))
    value = (score - np.sign(best) * l1 - form.ridge * best / 2) @ best
    return float(value) - form.constant, best


def _within_budget(form: PenaltyForm, budget: Budget, score: Floats) -> float:
    """Price the budget. Every price from `low` up gives a valid bound; the best spends it all."""

    def priced(price: float) -> tuple[float, bool]:
        value, best = _separable(form, score, form.l1 + price * budget.weights)
        return value + price * budget.radius, bool(budget.weights @ np.abs(best) > budget.radius)

    prices = np.zeros(len(score))
    np.divide(np.abs(score) - form.l1, budget.weights, out=prices, where=budget.weights > 0)
    low = float(prices[(form.ridge == 0) & unbounded_ahead(form, score)].max(initial=0))
    high = max(float(prices.max()), low)
    if not priced(low)[1]:
        return priced(low)[0]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if priced(middle)[1] else (low, middle)
    return priced(high)[0]


def _beyond_groups(
    form: PenaltyForm, groups: Groups, score: Floats, coef: Floats
) -> tuple[float, Floats]:
    """Give each group's ball its part of the score. Returns the share that fits, and the rest."""
    held = np.where(form.coupling > 0, excess_score(form, score), 0)
    yielding = form.ridge > 0
    if "bounds" in form.parts:
        yielding |= ~unbounded_ahead(form, score) & (
            form.clip(coef * (1 + 1e-9)) != coef * (1 + 1e-9)
        )
    if yielding.any():
        # A ridge or a bound takes what is left, so the ball gives these only their gradient,
        # and no more than the room that the other columns leave.
        lengths = groups.by_column(groups.norms(coef))
        np.divide(form.coupling * coef, lengths, out=held, where=yielding & (lengths > 0))
        room = np.sqrt(np.maximum(groups.weights**2 - groups.total((held * ~yielding) ** 2), 0))
        wanted = groups.norms(held * yielding)
        fits = np.divide(room, wanted, out=np.ones(len(room)), where=wanted > room)
        held[yielding] *= groups.by_column(fits)[yielding]
    norms = groups.norms(held)
    over = norms > groups.weights
    rest = score - held
    absorbed = ~yielding & (held != 0)
    rest[absorbed] = np.copysign(form.l1, score)[absorbed]
    return float((groups.weights[over] / norms[over]).min(initial=1.0)), rest
