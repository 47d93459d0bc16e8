"""A loss and a penalty in words, for a reader who does not know their classes."""

import re
from dataclasses import fields, is_dataclass

from survopt.losses import Loss
from survopt.losses.components import Description
from survopt.losses.loss import summands
from survopt.penalties import Centered, Penalty
from survopt.penalties.base import Sum

# Any other penalty goes by the words in the name of its class.
PENALTY_WORDS = {
    "L1": "lasso",
    "AdaptiveL1": "adaptive lasso",
    "Fused": "fused lasso",
    "GeneralizedL1": "generalised lasso",
    "L1Ball": "limit on the L1 norm",
}


def loss_in_words(loss: Loss) -> str:
    """Such as "Cox (ties: efron)"."""
    return " plus ".join(
        f"{factor:g} times " * (factor != 1) + Description.of(part).label + _arguments(part)
        for factor, part in summands(loss)
    )


def penalty_in_words(penalty: Penalty | None) -> str:
    """Such as "elastic net (alpha: 0.05; l1 ratio: 0.5)"."""
    if penalty is None:
        return "none"
    if isinstance(penalty, Sum):
        return " plus ".join(map(penalty_in_words, penalty.terms))
    if isinstance(penalty, Centered):
        return f"{penalty_in_words(penalty.penalty)}, centred at a known model"
    title = type(penalty).__name__
    words = title if title.isupper() else re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
    return PENALTY_WORDS.get(title, words) + _arguments(penalty)


def _arguments(term: object) -> str:
    """Numbers and words as they are. Arrays, groups and edges are only said to be there."""
    described = []
    for field in fields(term) if is_dataclass(term) else ():
        value, name = getattr(term, field.name), field.name.replace("_", " ")
        if isinstance(value, float):
            described.append(f"{name}: {value:.6g}")
        elif isinstance(value, int | str):
            described.append(f"{name}: {value}")
        elif value is not None:
            described.append(f"with its own {name}")
    return f" ({'; '.join(described)})" if described else ""
