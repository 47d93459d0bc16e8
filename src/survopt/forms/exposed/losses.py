"""The faces of the loss forms, in the linear predictor."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from survopt.base.arrays import Floats, floats
from survopt.forms.designs.base import DenseDesign
from survopt.forms.exposed.base import Contact, ExposedFace, Slabs, largest
from survopt.forms.exposed.ranks import ranks_contact
from survopt.forms.losses.base import Expansion, LossForm
from survopt.forms.losses.hinges import Hinges
from survopt.forms.losses.huber import HuberResiduals
from survopt.forms.losses.ranks import Ranks
from survopt.forms.losses.total import SmoothTotal, Summand, Total
from survopt.forms.losses.two_sided import TwoSidedRanks

CURVED = 1e-8  # a curvature below this share of the largest may be the error of a zero
CLEARLY_CURVED = 1e-6  # above this share in all directions, one Cholesky factorisation settles it


@singledispatch
def loss_contact(
    loss: LossForm, eta: Floats, dual: Floats | None, near: float
) -> tuple[Floats, Contact] | None:
    """The slope that a dual point gives a loss at `eta`, and the contact of that minorant.

    A kink within `near` of `eta` counts as met. None if the form does not state its faces.
    """
    if not loss.differentiable:
        return None
    here = loss.at(eta)
    return here.slope, Contact(0.0, lambda _: [NoCurvature(here)])


@dataclass(frozen=True, eq=False)
class NoCurvature(ExposedFace):
    """The null space of a smooth loss's Hessian."""

    here: Expansion

    def curvatures(self, columns: Floats) -> tuple[Floats, float]:
        """The Hessian in the steps, and that along an arbitrary unit vector, as a yardstick."""
        probe = np.cos(np.arange(len(columns)) ** 2.0)
        gram = self.here.gram(np.column_stack([columns, probe / np.linalg.norm(probe)]))
        return gram[:-1, :-1], float(gram[-1, -1])

    def ties(self, columns: Floats) -> Floats:
        if _is_clearly_definite(*self.curvatures(columns / np.sqrt(len(columns)))):
            return np.eye(columns.shape[1])
        # In an orthonormal basis, so that the Hessian does not square the columns' conditioning.
        basis, lengths, axes = DenseDesign(columns).span(np.arange(columns.shape[1]))
        hessian, typical = self.curvatures(basis)
        values, vectors = np.linalg.eigh(hessian)
        curved = vectors[:, values > CURVED * max(typical, largest(values))]
        return floats((curved.T * lengths) @ axes / np.sqrt(len(columns)))


def _is_clearly_definite(hessian: Floats, typical: float) -> bool:
    margin = CLEARLY_CURVED * max(typical, largest(hessian.diagonal()))
    try:
        np.linalg.cholesky(hessian - margin * np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        return False
    return True


@loss_contact.register
def _huber(
    loss: HuberResiduals, eta: Floats, dual: Floats | None, near: float
) -> tuple[Floats, Contact]:
    """A residual on the parabola stays where it is, and any other stays on its straight piece."""
    excess = eta - loss.response

    def faces(slack: float) -> list[Slabs]:
        edge = loss.delta - max(near, slack / loss.weights.sum())
        counted = loss.weights > 0
        lower = np.where(excess >= edge, np.minimum(loss.delta - excess, 0), 0.0)
        upper = np.where(excess <= -edge, np.maximum(-loss.delta - excess, 0), 0.0)
        lower[(excess <= -edge) | ~counted], upper[(excess >= edge) | ~counted] = -np.inf, np.inf
        return [Slabs(lower, upper)]

    return loss.at(eta).slope, Contact(0.0, faces)


@loss_contact.register
def _hinges(loss: Hinges, eta: Floats, dual: Floats, near: float) -> tuple[Floats, Contact]:
    """A hinge with a fractional multiplier stays at its kink, and any other stays on its side."""
    shares, arguments = dual.clip(0, 1), loss.arguments(eta)
    active, idle = loss.costs * shares, loss.costs * (1 - shares)
    error = float(idle @ (arguments > near) + active @ (arguments < -near))

    def faces(slack: float) -> list[Slabs]:
        lower = np.where(active > slack, np.minimum(-arguments, 0), -np.inf)
        upper = np.where(idle > slack, np.maximum(-arguments, 0), np.inf)
        fractional = np.minimum(active, idle) > slack
        lower[fractional] = upper[fractional] = 0
        return [Slabs(lower, upper, loss.matrix)]

    jump = float(loss.costs.mean()) if loss.costs.any() else np.inf
    return loss.slope(shares), Contact(error, faces, jump)


@loss_contact.register
def _ranks(loss: Ranks, eta: Floats, dual: Floats, near: float) -> tuple[Floats, Contact]:
    return dual, ranks_contact(loss, eta, dual, near)


@loss_contact.register
def _two_sided(
    loss: TwoSidedRanks, eta: Floats, dual: Floats, near: float
) -> tuple[Floats, Contact]:
    on_ends = ranks_contact(loss.ends, eta[loss.rows], dual, near)
    slope = floats(np.bincount(loss.rows, dual, loss.n_rows))
    return slope, on_ends.through(lambda columns: columns[loss.rows])


@loss_contact.register
def _smooth_total(
    loss: SmoothTotal, eta: Floats, dual: Floats | None, near: float
) -> tuple[Floats, Contact] | None:
    return _summed([(part, None) for part in loss.parts], eta, near)


@loss_contact.register
def _total(loss: Total, eta: Floats, dual: Floats, near: float) -> tuple[Floats, Contact] | None:
    kinked = [(part, dual[place]) for part, _, place in loss.kinked]
    return _summed([*kinked, *((part, None) for part in loss.smooth)], eta, near)


def _summed(
    parts: list[tuple[Summand, Floats | None]], eta: Floats, near: float
) -> tuple[Floats, Contact] | None:
    """A sum meets its minorant where every part meets its own."""
    slope, contacts = np.zeros(len(eta)), []
    for part, dual in parts:
        if (found := loss_contact(part.form, part.read(eta), dual, near)) is None:
            return None
        slope += part.back(found[0])
        contacts.append(found[1].through(part.read, part.factor))
    return slope, Contact(
        sum(contact.error for contact in contacts),
        lambda slack: [face for contact in contacts for face in contact.faces(slack)],
        min(contact.jump for contact in contacts),
    )
