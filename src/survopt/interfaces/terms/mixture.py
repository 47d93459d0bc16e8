"""Penalties that share one alpha, as the parts of an elastic net do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

from survopt.base.errors import ParameterError
from survopt.penalties import L1, AdaptiveL1, Fixed, GroupLasso, Penalty, PerColumn, Ridge, Sum


@dataclass(frozen=True, eq=False, repr=False)
class _Shared(Sum):
    """A sum whose alpha is `total`, and not that of its first term."""

    total: float

    def _divide(self, shares: Sequence[float]) -> None:
        pairs = zip(self.terms, shares, strict=True)
        terms = tuple(term.with_alpha(self.total * share) for term, share in pairs)
        object.__setattr__(self, "terms", terms)

    @property
    def alpha(self) -> float:
        return self.total

    def with_alpha(self, alpha: float) -> Penalty:
        return replace(self, total=float(alpha))

    def __mul__(self, factor: float) -> Penalty:
        return Penalty.__mul__(self, factor)


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(_Shared):
    """The first term at `total x l1_ratio`, and the second at the rest. Its alpha is `total`."""

    l1_ratio: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.l1_ratio <= 1:
            raise ParameterError(f"l1_ratio must be from 0 to 1, not {self.l1_ratio}.")
        self._divide((self.l1_ratio, 1 - self.l1_ratio))


@dataclass(frozen=True, eq=False, repr=False)
class Shares(_Shared):
    """Each term at `total` times its share."""

    shares: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._divide(self.shares)


def share_alpha(
    alpha: float, shared: Sequence[tuple[float, Penalty]], others: Sequence[Penalty]
) -> Penalty:
    """A sum with this alpha: each of `shared` at its factor times it, and `others` as they are."""
    factors, terms = zip(*shared, strict=True)
    if factors[0] == 1 and alpha != 0:  # a plain sum takes the alpha of its first term
        first = reduce(add, (term.with_alpha(alpha * factor) for factor, term in shared))
    else:
        first = terms[0] if factors == (1,) else Shares(terms, alpha, factors)
    return reduce(add, (term if term.level is None else Fixed(term) for term in others), first)


def with_mix(penalty: Penalty, mix: float) -> Penalty:
    """A sum from `share_alpha`, with all its terms but the first multiplied by `mix`."""
    if isinstance(penalty, Shares):
        first, *others = penalty.shares
        return replace(penalty, shares=(first, *(mix * share for share in others)))
    assert isinstance(penalty, Sum)
    head, *rest = penalty.terms
    scaled = (term if term.level is None else term.with_alpha(mix * term.level) for term in rest)
    return Sum((with_mix(head, mix) if isinstance(head, Shares) else head, *scaled))


def adaptive_elastic_net(
    alpha: float,
    l1_ratio: float = 0.5,
    gamma: float = 1.0,
    initial: PerColumn = None,
    weights: PerColumn = None,
    ridge_weights: PerColumn = None,
) -> Penalty:
    """An adaptive lasso at `alpha x l1_ratio`, and a ridge at the rest."""
    ridge = Ridge(alpha, weights if ridge_weights is None else ridge_weights)
    return Mixture((AdaptiveL1(alpha, gamma, initial, weights), ridge), alpha, l1_ratio)


def sparse_group_lasso(
    alpha: float,
    groups: Any,
    l1_ratio: float = 0.5,
    weights: PerColumn = None,
    group_weights: Any = None,
) -> Penalty:
    """A lasso at `alpha x l1_ratio`, and a group lasso at the rest."""
    return Mixture((L1(alpha, weights), GroupLasso(alpha, groups, group_weights)), alpha, l1_ratio)


MIXTURES: dict[str, Callable[..., Penalty]] = {
    "adaptive-elastic-net": adaptive_elastic_net,
    "sparse-group-lasso": sparse_group_lasso,
}
