"""Finds the dual witness of a proof. Nothing here is trusted: the checker judges the result.

A witness starts from a tightly solved fit. Its score `X'u` is then right to about 1e-13, which is
not enough where it must be exactly zero, on an unpenalised covariate. So the witness is held as the
sum of two doubles and improved by iterative refinement: the checker's arithmetic gives the error in
the score, and a linear solve in double precision removes nearly all of it.
"""

from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import optimize, sparse

from survopt.base.arrays import Bools, Floats, Ints, Matrix, dense, floats
from survopt.base.errors import UnsupportedError
from survopt.forms import Ranks
from survopt.forms.losses.ranks import concatenated_ranges
from survopt.proof.checker import Enclosure, ProofClaim
from survopt.solving.solution import Solution

REFINEMENTS = 4  # each gains about twelve digits, and two doubles hold 32
SMALL_STEP = 1e-13  # relative to the witness: `high` would keep only three digits of such a step
AT_THRESHOLD = 1 - 1e-9  # a score above this share of its L1 weight is set to that weight exactly
# Residuals within this share of the response's spread are put on one level. A level that is too
# wide does no harm, since it only adds pairs whose multipliers are free.
TIED = 1e-7
MOST_PAIRS = 2_000_000  # the linear program for this many takes about a gigabyte
MOST_BOUNDED = 3000  # multipliers for which bounded least squares takes no more than seconds
REACH = 1e6  # how far a multiplier may move, as a multiple of the error that it is to remove


class Witness(ABC):
    """Numbers that give an affine minorant of the loss, each held as the sum `high + low`."""

    def __init__(self, values: Floats) -> None:
        self.high, self.low = values, np.zeros(len(values))

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The witness as the checker reads it."""

    @abstractmethod
    def correction(self, columns: Floats, error: Floats) -> Floats:
        """A change in the numbers that changes the score on these columns by `-error`."""

    def move(self, step: Floats) -> None:
        """Add a step to `high`, or to `low` if it is so small that `high` would round it off."""
        if np.abs(step).max(initial=0) > SMALL_STEP * np.abs(self.high).max(initial=0):
            self.high = self.high + step
        else:
            self.low = self.low + step

    def numbers(self) -> list[float | list[float]]:
        parts = zip(self.high.tolist(), self.low.tolist(), strict=True)
        return [[high, low] if low else high for high, low in parts]


class TangentPoint(Witness):
    """For a smooth loss: the linear predictor at which its tangent is taken."""

    def __init__(self, fit: Solution, eta: Floats) -> None:
        super().__init__(eta)
        form = fit.problem.task().loss
        self.has_intercept, self.gram = form.intercept, form.at(eta).gram

    def record(self) -> dict[str, Any]:
        return {"eta": self.numbers()}

    def correction(self, columns: Floats, error: Floats) -> Floats:
        if self.has_intercept:  # the checker minimises over the intercept, so its score stays zero
            columns, error = np.column_stack([columns, np.ones(len(columns))]), np.append(error, 0)
        return floats(columns @ np.linalg.lstsq(self.gram(floats(columns)), -error)[0])


class TiedPairs(Witness):
    """For Gehan's loss: the residuals' order, and a multiplier for each pair of tied residuals."""

    def __init__(self, claim: ProofClaim, fit: Solution, eta: Floats) -> None:
        problem = fit.problem
        ranks = problem.task().loss
        assert isinstance(ranks, Ranks)
        self.levels = ranks.levels(eta, TIED * ranks.spread)
        self.event, self.other = _pairs_within(self.levels, ranks.event)
        share = ranks.weights[self.event] * ranks.weights[self.other]
        rows, pairs = np.append(self.event, self.other), np.tile(np.arange(len(share)), 2)
        self.slopes = sparse.csc_array(
            (np.append(share, -share), (rows, pairs)), (len(eta), len(share))
        )
        # Pairs on different levels have a multiplier of 0 or 1. The tied ones supply the rest.
        by_order = _slope(claim, {"levels": self.levels.tolist(), "pairs": []})
        remainder = fit.dual[problem.data.weights > 0] - by_order
        unit = sparse.diags_array(1 / (ranks.weights * ranks.weights.mean()))
        super().__init__(_multipliers(unit @ self.slopes, unit @ remainder))

    def record(self) -> dict[str, Any]:
        listed = zip(self.event.tolist(), self.other.tolist(), self.numbers(), strict=True)
        return {"levels": self.levels.tolist(), "pairs": [list(pair) for pair in listed if pair[2]]}

    def correction(self, columns: Floats, error: Floats) -> Floats:
        step, size = np.zeros(len(self.high)), float(np.abs(error).max())
        # First try to move only the multipliers that have room both below and above in [0, 1].
        below, above = self.high + self.low, (1 - self.high) - self.low
        inside = np.flatnonzero(np.minimum(below, above) > REACH * np.finfo(float).eps)
        effects = (self.slopes[:, inside].T @ columns).T
        step[inside] = np.linalg.lstsq(effects, -error)[0]
        unexplained = np.abs(effects @ step[inside] + error).max()
        if unexplained < size / REACH or not 0 < len(step) <= MOST_BOUNDED:
            return step
        # At a degenerate vertex, some multipliers must also leave 0 or 1.
        effects = (self.slopes.T @ columns).T
        unit = size / (np.abs(effects).max() or 1.0)
        limits = -np.clip(below / unit, 0, REACH), np.clip(above / unit, 0, REACH)
        found = optimize.lsq_linear(effects * (unit / size), -error / size, limits, method="bvls")
        return floats(found.x * unit)


def _pairs_within(levels: Ints, event: Bools) -> tuple[Ints, Ints]:
    """Each event, with each other row on its level."""
    order, events = np.argsort(levels, kind="stable"), np.flatnonzero(event)
    starts = np.searchsorted(levels[order], levels[events], "left")
    stops = np.searchsorted(levels[order], levels[events], "right")
    if (count := int((stops - starts - 1).sum())) > MOST_PAIRS:
        raise UnsupportedError(
            f"The fit has {count:,} pairs of tied residuals, and a proof lists at most "
            f"{MOST_PAIRS:,}."
        )
    first, second = np.repeat(events, stops - starts), order[concatenated_ranges(starts, stops)]
    return first[first != second], second[first != second]


def _multipliers(slopes: Matrix, wanted: Floats) -> Floats:
    """Multipliers in [0, 1] for which `slopes @ multipliers` is nearest to `wanted`.

    The distance is the L1 norm. The linear program's variables are the multipliers, and then the
    positive and negative parts of each row's error, which alone have a cost.
    """
    n_rows, n_pairs = slopes.shape
    identity = sparse.eye_array(n_rows)
    upper = np.append(np.ones(n_pairs), np.full(2 * n_rows, np.inf))
    found = optimize.linprog(
        np.isinf(upper),
        A_eq=sparse.hstack([slopes, identity, -identity]),
        b_eq=wanted,
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
        options={"primal_feasibility_tolerance": 1e-10},  # the least that HiGHS accepts
    )
    return floats(np.clip(found.x[:n_pairs], 0, 1))


def as_decimals(value: Any) -> Any:
    """A record as the checker would parse it from JSON."""
    if isinstance(value, dict):
        return {key: as_decimals(item) for key, item in value.items()}
    return list(map(as_decimals, value)) if isinstance(value, list) else Decimal(repr(value))


def _slope(claim: ProofClaim, record: dict[str, Any]) -> Floats:
    return np.array([float(u.low) for u in claim.loss.minorant(as_decimals(record)).slope])


def witnesses(claim: ProofClaim, fit: Solution) -> list[dict[str, Any]]:
    """The records of a witness from an optimal fit, before and after each refinement."""
    problem, X = fit.problem, dense(fit.problem.data.weighted_rows().X)
    X = (X - X.mean(axis=0)) / problem.deviation
    eta = floats(X @ (fit.coef * problem.deviation))
    smooth = problem.task().loss.differentiable
    witness = TangentPoint(fit, eta) if smooth else TiedPairs(claim, fit, eta)
    records = [witness.record()]
    # A ridge makes the bound insensitive to small errors in the score, so only the covariates
    # without one are refined. Of those, each whose dual constraint |score| <= l1 is binding gets a
    # target of exactly plus or minus its L1 weight, which is zero if it has no penalty.
    sharp = [k for k in claim.free_covariates() if claim.ridge[k].low <= 0]
    limits = np.array([float(claim.l1[k].low) for k in sharp]) / problem.deviation[sharp]
    scores = _slope(claim, records[0]) @ X[:, sharp]
    binding = (np.abs(scores) >= AT_THRESHOLD * limits) | (fit.coef[sharp] != 0)
    pinned = np.array(sharp, np.int64)[binding]
    signs = np.sign(scores[binding]).astype(int).tolist()
    targets = [Enclosure(sign) * claim.l1[k] for sign, k in zip(signs, pinned, strict=True)]
    for _ in range(REFINEMENTS * bool(len(pinned))):
        slope = claim.loss.minorant(as_decimals(records[-1])).slope
        exact = zip(claim.data.scores(slope, pinned), targets, strict=True)
        error = np.array([float((score - target).low) for score, target in exact])
        if not error.any():
            break
        witness.move(witness.correction(X[:, pinned], error / problem.deviation[pinned]))
        records.append(witness.record())
    return records
