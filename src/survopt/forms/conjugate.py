"""The convex conjugate of a penalty form, which turns a minorant of the loss into a lower bound."""

from collections.abc import Iterator

import numpy as np

from survopt.base.arrays import Bools, Floats
from survopt.forms.penalty_form import Budget, Groups, PenaltyForm


def unbounded_ahead(form: PenaltyForm, pull: Floats) -> Bools:
    """The columns that no bound stops from following their pull."""
    return np.isinf(np.where(pull > 0, form.upper, form.lower))


def excess_pull(form: PenaltyForm, pull: Floats) -> Floats:
    """The part of the pull that neither the L1 weight nor a bound at zero can hold."""
    excess: Floats = pull - np.minimum(np.maximum(pull, -form.l1), form.l1)
    if "bounds" in form.parts:
        excess[np.where(pull > 0, form.upper, form.lower) == 0] = 0
    return excess


def conjugates(form: PenaltyForm, pull: Floats, coef: Floats) -> Iterator[tuple[float, float]]:
    """Pairs `(share, bound)` with `share x pull @ b - penalty(b) <= bound` for every `b`.

    A share below 1 is needed where the pull beats the penalty along a whole ray. `coef` only
    guides how the pull is split between terms: the bounds hold whatever it is.
    """
    share = 1.0
    if form.groups:
        share, pull = _beyond_groups(form, form.groups, pull, coef)
    if form.budget:
        share = _held_share(form, pull, (form.ridge == 0) & (form.budget.weights == 0))
        yield share, _within_budget(form, form.budget, share * pull)
    elif form.parts <= {"l1", "groups"}:
        yield min(share, _held_share(form, pull)), -form.constant
    else:
        if np.count_nonzero(form.ridge) < len(pull):
            share = min(share, _held_share(form, pull, form.ridge == 0))
        yield share, _separable(form, share * pull, form.l1)[0]
        # Under a faint ridge, giving up some pull can cost less than following it.
        if (less := _held_share(form, pull, form.l1 > 0)) < share:
            yield less, _separable(form, less * pull, form.l1)[0]


def _held_share(form: PenaltyForm, pull: Floats, among: Bools | None = None) -> float:
    """The largest share of the pull that the L1 weights hold, on unbounded columns."""
    size = np.abs(pull)
    over = size > form.l1
    if among is not None:
        over &= among
    if "bounds" in form.parts:
        over &= unbounded_ahead(form, pull)
    rows = over.nonzero()[0]
    return min((form.l1[rows] / size[rows]).tolist(), default=1.0)


def _separable(form: PenaltyForm, pull: Floats, l1: Floats) -> tuple[float, Floats]:
    """The conjugate without groups or budget, and its maximiser. The pull must be held."""
    excess = np.sign(pull) * np.maximum(np.abs(pull) - l1, 0)
    best = np.divide(excess, form.ridge, out=np.zeros(len(pull)), where=form.ridge > 0)
    if "bounds" in form.parts:
        to_bound = (form.ridge == 0) & (excess != 0) & ~unbounded_ahead(form, pull)
        best = form.clip(np.where(to_bound, np.copysign(np.inf, excess), best))
    value = (pull - np.sign(best) * l1 - form.ridge * best / 2) @ best
    return float(value) - form.constant, best


def _within_budget(form: PenaltyForm, budget: Budget, pull: Floats) -> float:
    """Price the budget. Every price from `low` up gives a valid bound; the best spends it all."""

    def priced(price: float) -> tuple[float, bool]:
        value, best = _separable(form, pull, form.l1 + price * budget.weights)
        return value + price * budget.radius, bool(budget.weights @ np.abs(best) > budget.radius)

    prices = np.zeros(len(pull))
    np.divide(np.abs(pull) - form.l1, budget.weights, out=prices, where=budget.weights > 0)
    low = float(prices[(form.ridge == 0) & unbounded_ahead(form, pull)].max(initial=0))
    high = max(float(prices.max()), low)
    if not priced(low)[1]:
        return priced(low)[0]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if priced(middle)[1] else (low, middle)
    return priced(high)[0]


def _beyond_groups(
    form: PenaltyForm, groups: Groups, pull: Floats, coef: Floats
) -> tuple[float, Floats]:
    """Give each group's ball its part of the pull. Returns the share that fits, and the rest."""
    held = np.where(form.coupling > 0, excess_pull(form, pull), 0)
    yielding = form.ridge > 0
    if "bounds" in form.parts:
        yielding |= ~unbounded_ahead(form, pull) & (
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
    rest = pull - held
    absorbed = ~yielding & (held != 0)
    rest[absorbed] = np.copysign(form.l1, pull)[absorbed]
    return float((groups.weights[over] / norms[over]).min(initial=1.0)), rest
