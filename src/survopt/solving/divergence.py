"""Finds the coefficients of a smooth loss that have no finite best value."""

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.forms import Smooth, Squares, Task

FLAT = 1e-4  # curvature, as a share of that at zero, below which a direction is examined


def diverging_columns(task: Task, coef: Floats) -> Ints:
    """The unpenalised columns along which the loss has gone flat and never rises again."""
    loss, form, none = task.loss, task.penalty, np.zeros(0, np.int64)
    if not isinstance(loss, Smooth) or isinstance(loss, Squares) or form.strength.all():
        return none
    open_ended = np.isinf(np.where(coef > 0, form.upper, form.lower))
    columns = np.flatnonzero((form.strength == 0) & open_ended & (coef != 0))
    if not len(columns):
        return none
    block, eta = task.design.block(columns), task.design.dot(coef)
    if np.ptp(eta) < 1:
        return none
    here = loss.at(eta)
    lengths, axes = np.linalg.eigh(loss.at(np.zeros(len(eta))).gram(block))
    seen = lengths > 1e-12 * lengths[-1]
    root, axes = np.sqrt(lengths[seen]), axes[:, seen]
    shares, directions = np.linalg.eigh((axes / root).T @ here.gram(block) @ (axes / root))
    flat = directions[:, shares < FLAT]
    ray = (axes / root) @ (flat @ (flat.T @ (root * (coef[columns] @ axes))))
    if not ray.any():
        return none
    # What leaks into the ray from the finite coefficients would make the loss rise along it.
    cleaned = np.where(np.abs(ray) > 1e-3 * np.abs(ray).max(), ray, 0)
    unit = task.gap_unit(here.value)
    for move in (block @ cleaned, block @ ray):
        ahead, behind = loss.value(eta + move), loss.value(eta - move)
        if ahead <= here.value + 1e-9 * unit and behind > here.value + 1e-7 * unit:
            return columns.compress(cleaned != 0)
    return none
