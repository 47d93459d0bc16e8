"""Checks a survopt proof, with the standard library alone: `python -I -S checker.py proof.json`.

The exit code is 0 if the claim is proved, 1 if it is not, and 2 if the file is not a proof.

A proof holds data, a loss, a penalty and coefficients. It claims that these nearly minimise

    P(b) = loss(X b) + sum_k (l1_k |b_k| + ridge_k b_k^2 / 2).

This program solves nothing. It evaluates P at the coefficients, and derives a lower bound on the
minimum of P by weak duality:

1. The proof's witness gives an affine minorant of the loss, `loss(eta) >= c + u'eta` for every
   `eta`. Any witness gives a true one, so a wrong witness can only weaken the bound.
2. The loss is also at least a known constant, so for any `t` in [0, 1] it is at least
   `t (c + u'eta) + (1 - t) least`.
3. With that in place of the loss, P separates by covariate. With the score `s = t |X'u|`, the least
   that covariate `k` can add is `-max(s_k - l1_k, 0)^2 / (2 ridge_k)` if it has a ridge. With an L1
   weight alone it is 0, because `t` is chosen so that `s_k <= l1_k`. With no penalty it is
   `-s_k B / sd_k`, because the problem limits that coefficient to `|b_k| sd_k <= B`, where `B` is
   the file's `coefficient_bound`. Without a limit, only a score of exactly zero would give a bound.

Every number in the file is taken as the exact decimal that is written. Every computed quantity is
an interval that contains its exact value. Nothing in the file is run as code.
"""

from __future__ import annotations

import hashlib
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal, localcontext
from functools import lru_cache
from operator import mul
from typing import Any, NamedTuple

FORMAT, VERSION = "survopt-proof", 1
MOST_BYTES = 256 * 2**20
MOST_NUMBERS = 20_000_000  # each takes about 100 bytes of memory
LONGEST_NUMBER = 40  # characters; a double-precision number needs 24
LARGEST_EXPONENT = 400  # double precision ends at 324
LEAST_COEFFICIENT_BOUND = 10**6  # a smaller one would make a claim nearly empty

ZERO, ONE, HALF = Decimal(0), Decimal(1), Decimal("0.5")


class NotAProofError(Exception):
    """The file is damaged, too large, or of another kind."""


# Interval arithmetic ------------------------------------------------------------------------------

DIGITS = 80
DOWN, UP = Context(DIGITS, ROUND_FLOOR), Context(DIGITS, ROUND_CEILING)


class Enclosure:
    """An interval that contains a real number. Every operation rounds its ends outwards."""

    __slots__ = ("high", "low")

    def __init__(self, low: Decimal | int, high: Decimal | None = None) -> None:
        self.low = Decimal(low)
        self.high = self.low if high is None else high

    def __add__(self, other: Enclosure) -> Enclosure:
        return Enclosure(DOWN.add(self.low, other.low), UP.add(self.high, other.high))

    def __neg__(self) -> Enclosure:
        return Enclosure(self.high.copy_negate(), self.low.copy_negate())

    def __sub__(self, other: Enclosure) -> Enclosure:
        return self + -other

    def __mul__(self, other: Enclosure) -> Enclosure:
        return self._extremes(other, DOWN.multiply, UP.multiply)

    def __truediv__(self, other: Enclosure) -> Enclosure:
        if other.low <= 0 <= other.high:
            raise ZeroDivisionError
        return self._extremes(other, DOWN.divide, UP.divide)

    def __abs__(self) -> Enclosure:
        return Enclosure(max(ZERO, self.low, (-self).low), max(self.high, (-self).high))

    def _extremes(
        self, other: Enclosure, down: Callable[..., Decimal], up: Callable[..., Decimal]
    ) -> Enclosure:
        corners = [(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        return Enclosure(min(down(*pair) for pair in corners), max(up(*pair) for pair in corners))

    def _rising(self, function: Callable[[Decimal], Decimal]) -> Enclosure:
        """The image of the interval under an increasing function."""
        # The decimal module rounds exp, ln and sqrt to the nearest number in every rounding mode,
        # so each end is moved outwards by one unit in the last place.
        return Enclosure(DOWN.next_minus(function(self.low)), UP.next_plus(function(self.high)))

    def exp(self) -> Enclosure:
        return self._rising(UP.exp)

    def log(self) -> Enclosure:
        if self.low <= 0:
            raise ArithmeticError
        return self._rising(UP.ln)

    def sqrt(self) -> Enclosure:
        """The root of a number that is known not to be negative."""
        return self.positive_part()._rising(UP.sqrt).positive_part()

    def positive_part(self) -> Enclosure:
        return Enclosure(max(self.low, ZERO), max(self.high, ZERO))

    @property
    def width(self) -> Decimal:
        return UP.subtract(self.high, self.low)


Vector = list[Enclosure]


def total(terms: Iterable[Enclosure]) -> Enclosure:
    return sum(terms, Enclosure(0))


def dot(first: Sequence[Decimal], second: Sequence[Decimal]) -> Enclosure:
    """The inner product of exact numbers."""
    with localcontext(DOWN):
        low = sum(map(mul, first, second), ZERO)
    with localcontext(UP):
        return Enclosure(low, sum(map(mul, first, second), ZERO))


def plus_or_minus(error: Decimal) -> Enclosure:
    return Enclosure(error.copy_negate(), error)


def grouped(rows: Iterable[int], key: Sequence[Any]) -> list[list[int]]:
    """The rows that share each value of the key, from the least value up."""
    groups = defaultdict(list)
    for i in rows:
        groups[key[i]].append(i)
    return [groups[value] for value in sorted(groups)]


# Reading the file ---------------------------------------------------------------------------------


def require(condition: bool, message: str) -> None:
    if not condition:
        raise NotAProofError(message)


def parse(content: bytes) -> Any:
    """The JSON in the file, with each number as an exact decimal."""

    @lru_cache(maxsize=1024)
    def decimal(text: str) -> Decimal:
        require(len(text) <= LONGEST_NUMBER, f"a number has over {LONGEST_NUMBER} characters")
        value = Decimal(text)
        require(value.is_finite(), f"it holds {text}")
        require(abs(value.adjusted()) <= LARGEST_EXPONENT, f"the number {text} is out of range")
        return value

    def unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "an object has the same key twice")
        return dict(pairs)

    require(len(content) <= MOST_BYTES, f"it is larger than {MOST_BYTES // 2**20} MiB")
    require(content.count(b",") <= MOST_NUMBERS, f"it has over {MOST_NUMBERS:,} numbers")
    hooks: dict[str, Any] = dict.fromkeys(["parse_float", "parse_int", "parse_constant"], decimal)
    try:
        return json.loads(content, object_pairs_hook=unrepeated, **hooks)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise NotAProofError(f"it is not valid JSON ({error})") from None


def fields(value: Any, name: str, needed: str, optional: str = "") -> dict[str, Any]:
    """An object with the `needed` keys and any `optional` ones, each separated by spaces.

    Any other key is refused, since it might seem to be part of the claim.
    """
    require(isinstance(value, dict), f"{name} must be an object")
    for key in needed.split():
        require(key in value, f"{name} lacks the key {key!r}")
    for key in value:
        require(key in f"{needed} {optional}".split(), f"{name} has the unknown key {key[:40]!a}")
    return dict(value)


def array(value: Any, name: str, size: int | None = None) -> list[Any]:
    require(isinstance(value, list), f"{name} must be a list")
    require(size in (None, len(value)), f"{name} has {len(value)} entries, and not {size}")
    return list(value)


def numbers(value: Any, name: str, size: int | None = None, signed: bool = True) -> list[Decimal]:
    entries = array(value, name, size)
    require(set(map(type, entries)) <= {Decimal}, f"{name} must hold only numbers")
    require(signed or min(entries, default=0) >= 0, f"{name} must not be negative")
    return entries


def number(value: Any, name: str) -> Decimal:
    return numbers([value], name, signed=False)[0]


def index(value: Any, name: str, size: int) -> int:
    place = number(value, name)
    require(place == int(place) < size, f"{name} must be a whole number below {size}")
    return int(place)


def long_number(value: Any, name: str) -> Decimal:
    """A number of the witness. Two numbers stand for their sum, which has twice the digits."""
    return DOWN.add(*numbers(value if isinstance(value, list) else [value, ZERO], name, 2))


def one_of(value: Any, name: str, choices: Iterable[str]) -> str:
    require(isinstance(value, str) and value in choices, f"{name} must be one of {list(choices)}")
    return str(value)


class ProofData:
    """The rows with a positive weight. The others have no part in any loss."""

    def __init__(self, proof: dict[str, Any]) -> None:
        n, p = len(array(proof["time"], "time")), len(array(proof["coef"], "coef"))
        weights = numbers(proof.get("weights", [ONE] * n), "weights", n, signed=False)
        kept = [i for i in range(n) if weights[i] > 0]

        def per_row(key: str, default: Decimal = ZERO, signed: bool = True) -> list[Decimal]:
            values = numbers(proof.get(key, [default] * n), key, n, signed)
            return [values[i] for i in kept]

        flags = array(proof["event"], "event", n)
        require(all(flag in (0, 1) for flag in flags), "event must hold only 0 and 1")
        X = [numbers(row, "a row of X", p) for row in array(proof["X"], "X", n)]
        self.X = [X[i] for i in kept]
        self.columns = list(zip(*self.X, strict=True))
        self.rows, self.event = range(len(kept)), [flags[i] == 1 for i in kept]
        self.time, self.entry = per_row("time", signed=False), per_row("entry", Decimal(-1))
        self.weights, self.offset = per_row("weights", ONE), per_row("offset")
        self.strata = grouped(self.rows, per_row("strata"))
        require(any(self.event), "there is no event")
        require(all(self.entry[i] < self.time[i] for i in self.rows), "an entry is after its time")
        self.total_weight = total(map(Enclosure, self.weights))
        self.shares = [Enclosure(weight) / self.total_weight for weight in self.weights]

    def weight_of(self, rows: Iterable[int]) -> Enclosure:
        return total(Enclosure(self.weights[i]) for i in rows)

    def response(self, transform: str) -> Vector:
        """The logarithm of each time, or the time itself."""
        if one_of(transform, "transform", ["log", "identity"]) == "identity":
            return [Enclosure(time) for time in self.time]
        require(min(self.time) > 0, "a time of zero has no logarithm")
        return [Enclosure(time).log() for time in self.time]

    def deviation(self, k: int) -> Enclosure:
        """The weighted standard deviation of a covariate, dividing by the total weight."""
        column = self.columns[k]
        # A square has at most twice the digits of a number in the file, so it is exact.
        squares = list(map(UP.multiply, column, column))
        mean = dot(column, self.weights) / self.total_weight
        return (dot(squares, self.weights) / self.total_weight - mean * mean).sqrt()

    def scores(self, slope: Vector, covariates: Iterable[int]) -> Vector:
        """`X'u` on these covariates, for the slope `u`."""
        # The products use the lower ends of u. On n rows that errs by at most
        # n x (the widest interval of u) x (the largest entry of the column).
        ends = [u.low for u in slope]
        width = UP.multiply(max(u.width for u in slope), len(slope))
        found = []
        for column in (self.columns[k] for k in covariates):
            largest = max(max(column), min(column).copy_negate())
            found.append(dot(column, ends) + plus_or_minus(UP.multiply(largest, width)))
        return found


# The losses, as functions of `eta = X b`. Each adds the offset itself -----------------------------


class AffineMinorant(NamedTuple):
    """The loss is at least `constant + slope'eta` for every `eta`."""

    constant: Enclosure
    slope: Vector


class CheckedGehan:
    """`sum_ij w_i w_j d_i max(e_j - e_i, 0)` over the pairs within a stratum, for residuals `e`.

    Here `w` is a row's share of the total weight, and `d` is 1 for an event and otherwise 0.

    For any `m` in [0, 1], `max(x, 0) >= m x`. The witness gives each row a level. A pair has
    `m = 1` if row `j` has the higher level and `m = 0` if the lower. Within a level, `m` is 0
    unless the witness lists another multiplier for the pair.
    """

    least = Enclosure(0)

    def __init__(self, data: ProofData, transform: str) -> None:
        self.data = data
        y = data.response(transform)
        self.y = [y[i] - Enclosure(data.offset[i]) for i in data.rows]

    def _ordered_slope(self, levels: Sequence[Decimal]) -> Vector:
        """The slope in `eta` of `sum w_i w_j d_i (e_j - e_i)`, over `j` on a level above `i`."""
        w, event, slope = self.data.shares, self.data.event, [Enclosure(0)] * len(levels)
        for stratum in self.data.strata:
            rows_above, events_below = total(w[i] for i in stratum), Enclosure(0)
            for level in grouped(stratum, levels):
                rows_above -= total(w[i] for i in level)
                for i in level:
                    slope[i] = w[i] * (Enclosure(event[i]) * rows_above - events_below)
                events_below += total(w[i] for i in level if event[i])
        return slope

    def value(self, eta: Vector) -> Enclosure:
        # The loss is evaluated at the residuals' lower ends, whose order is known. The weights of
        # the pairs sum to at most 1, so that changes it by at most the widest interval.
        residuals = [y - fitted for y, fitted in zip(self.y, eta, strict=True)]
        ends = [residual.low for residual in residuals]
        at_ends = -total(map(mul, self._ordered_slope(ends), map(Enclosure, ends)))
        return at_ends + plus_or_minus(max(residual.width for residual in residuals))

    def minorant(self, witness: Any) -> AffineMinorant:
        data, n = self.data, len(self.y)
        witness = fields(witness, "the witness", "levels pairs")
        levels = numbers(witness["levels"], "levels", n)
        stratum = {i: code for code, rows in enumerate(data.strata) for i in rows}
        multipliers = {}  # by pair, so that none can count twice
        for entry in array(witness["pairs"], "pairs"):
            first, second, multiplier = array(entry, "a pair", 3)
            pair = index(first, "a pair's row", n), index(second, "a pair's row", n)
            multipliers[pair] = min(max(long_number(multiplier, "a multiplier"), ZERO), ONE)
        slope = self._ordered_slope(levels)
        for (i, j), multiplier in multipliers.items():
            if data.event[i] and stratum[i] == stratum[j] and levels[i] == levels[j]:
                share = data.shares[i] * data.shares[j] * Enclosure(multiplier)
                slope[i] += share
                slope[j] -= share
        return AffineMinorant(-total(map(mul, slope, self.y)), slope)


class CheckedSmooth:
    """A convex, differentiable loss. The witness is a point, and the minorant is the tangent."""

    least = Enclosure(0)
    data: ProofData

    def value_and_gradient(self, eta: Vector) -> tuple[Enclosure, Vector]:
        raise NotImplementedError

    def value(self, eta: Vector) -> Enclosure:
        return self.value_and_gradient(eta)[0]

    def minorant(self, witness: Any) -> AffineMinorant:
        entries = array(fields(witness, "the witness", "eta")["eta"], "eta", len(self.data.rows))
        eta = [Enclosure(long_number(entry, "eta")) for entry in entries]
        value, gradient = self.value_and_gradient(eta)
        return AffineMinorant(value - total(map(mul, gradient, eta)), gradient)


class CheckedSquares(CheckedSmooth):
    """`sum_i v_i (y_i - offset_i - eta_i - b0)^2 / 2`, at the best intercept `b0`."""

    def __init__(self, data: ProofData, y: Vector, v: Vector) -> None:
        self.data, self.v = data, v
        self.y = [y[i] - Enclosure(data.offset[i]) for i in data.rows]

    def value_and_gradient(self, eta: Vector) -> tuple[Enclosure, Vector]:
        residuals = [y - fitted for y, fitted in zip(self.y, eta, strict=True)]
        intercept = total(map(mul, self.v, residuals)) / total(self.v)
        errors = [intercept - residual for residual in residuals]
        gradient = list(map(mul, self.v, errors))
        return total(map(mul, gradient, errors)) * Enclosure(HALF), gradient


def censoring_weighted(data: ProofData, transform: str) -> CheckedSquares:
    """Koul, Susarla and Van Ryzin's weights, `w_i d_i / G(t_i-)`.

    `G` is the Kaplan-Meier curve of censoring. At a shared time, the events come first.
    """
    v, uncensored, at_risk = [Enclosure(0)] * len(data.rows), Enclosure(1), data.total_weight
    *earlier, last = grouped(data.rows, data.time)
    for tied in (*earlier, last):
        events = [i for i in tied if data.event[i]]
        for i in events:
            v[i] = data.shares[i] / uncensored
        if tied is not last:
            after_events = at_risk - data.weight_of(events)
            at_risk -= data.weight_of(tied)
            uncensored *= at_risk / after_events
    return CheckedSquares(data, data.response(transform), v)


def mean_imputed(data: ProofData, transform: str) -> CheckedSquares:
    """Each censored response becomes the Kaplan-Meier mean of the responses beyond it.

    Rows at the largest time count as events.
    """
    y = data.response(transform)
    *earlier, last = grouped(data.rows, data.time)
    mean_beyond, at_risk = y[last[0]], data.weight_of(last)
    for tied in reversed(earlier):
        here = y[tied[0]]
        for i in tied:
            y[i] = here if data.event[i] else mean_beyond
        at_risk += data.weight_of(tied)
        hazard = data.weight_of(i for i in tied if data.event[i]) / at_risk
        mean_beyond = hazard * here + (Enclosure(1) - hazard) * mean_beyond
    return CheckedSquares(data, y, data.shares)


class CheckedCox(CheckedSmooth):
    """The negative log partial likelihood, over the total weight.

    Let `r_i = weight_i exp(offset_i + eta_i)`. At a time with `m` deaths of total weight `W`, let
    `R` be the sum of `r` over the rows at risk, and `D` that over the deaths. The time contributes
    `W / m sum_l log(R - f_l D)`, less the deaths' weighted predictors. Efron's `f_l` is `l / m` for
    `l` from 0 to `m - 1`, and Breslow's is 0.
    """

    def __init__(self, data: ProofData, ties: str) -> None:
        self.data, self.efron = data, one_of(ties, "ties", ["efron", "breslow"]) == "efron"
        # R is at least D, and by Jensen's inequality D is at least W times the exponential of the
        # deaths' mean predictor. So a time contributes at least `W / m sum_l log((1 - f_l) W)`.
        least = Enclosure(0)
        for stratum in data.strata:
            for deaths in self._deaths(stratum):
                weight = data.weight_of(deaths)
                logs = (((Enclosure(1) - f) * weight).log() for f in self._fractions(deaths))
                least += weight / Enclosure(len(deaths)) * total(logs)
        self.least = least / data.total_weight

    def _deaths(self, stratum: list[int]) -> list[list[int]]:
        return grouped((i for i in stratum if self.data.event[i]), self.data.time)

    def _fractions(self, deaths: list[int]) -> Vector:
        return [Enclosure(k * self.efron) / Enclosure(len(deaths)) for k in range(len(deaths))]

    def value_and_gradient(self, eta: Vector) -> tuple[Enclosure, Vector]:
        data = self.data
        eta = [eta[i] + Enclosure(data.offset[i]) for i in data.rows]
        risk = [Enclosure(data.weights[i]) * eta[i].exp() for i in data.rows]
        died = [Enclosure(data.weights[i] if data.event[i] else 0) for i in data.rows]
        value, exposure = -total(map(mul, died, eta)), [Enclosure(0)] * len(eta)
        for stratum in data.strata:
            value += self._log_sums(stratum, risk, exposure)
        gradient = [(risk[i] * exposure[i] - died[i]) / data.total_weight for i in data.rows]
        return value / data.total_weight, gradient

    def _log_sums(self, stratum: list[int], risk: Vector, exposure: Vector) -> Enclosure:
        """The sum of one stratum's logarithmic terms. Adds its derivative in `r_i` to `exposure`.

        That derivative is the baseline hazard that accrues between row `i`'s entry and its time.
        `later_hazard` sums the hazard backwards from the last death, so a row's part is the sum
        when it leaves less the sum when it joins. Under Efron's rule, a row that dies is `spared`
        a part of the hazard at its own time.
        """
        data = self.data
        # Going back in time, a row joins the risk set at its time and leaves it at its entry.
        joining = sorted(stratum, key=data.time.__getitem__)
        leaving = sorted(stratum, key=data.entry.__getitem__)
        logs = at_risk = later_hazard = Enclosure(0)
        for deaths in reversed(self._deaths(stratum)):
            time = data.time[deaths[0]]
            while joining and data.time[joining[-1]] >= time:
                at_risk += risk[i := joining.pop()]
                exposure[i] -= later_hazard
            while leaving and data.entry[leaving[-1]] >= time:
                at_risk -= risk[i := leaving.pop()]
                exposure[i] += later_hazard
            mean_weight = data.weight_of(deaths) / Enclosure(len(deaths))
            dying, spared = total(risk[i] for i in deaths), Enclosure(0)
            for fraction in self._fractions(deaths):
                denominator = at_risk - fraction * dying
                logs += mean_weight * denominator.log()
                later_hazard += mean_weight / denominator
                spared += fraction * mean_weight / denominator
            for i in deaths:
                exposure[i] -= spared
        for i in joining:  # the rows that end, or enter, before the first death
            exposure[i] -= later_hazard
        for i in leaving:
            exposure[i] += later_hazard
        return logs


class CoveredLoss(NamedTuple):
    """A loss's description, its one option, the per-row keys that it takes, and its formula."""

    words: str
    option: str
    takes: str
    formula: Callable[[ProofData, str], CheckedGehan | CheckedSmooth]


LOSSES = {
    "gehan": CoveredLoss("the Gehan loss", "transform", "", CheckedGehan),
    "stratified-gehan": CoveredLoss(
        "the stratified Gehan loss", "transform", "strata", CheckedGehan
    ),
    "ksv": CoveredLoss("censoring-weighted least squares", "transform", "", censoring_weighted),
    "mean-imputed": CoveredLoss(
        "least squares on mean-imputed times", "transform", "", mean_imputed
    ),
    "cox": CoveredLoss("Cox's negative log partial likelihood", "ties", "strata entry", CheckedCox),
}


# The claim ----------------------------------------------------------------------------------------


class ProvedBounds(NamedTuple):
    """The objective at the coefficients, a lower bound on its minimum, and their relative gap."""

    objective: Enclosure
    lower_bound: Decimal
    gap: Decimal


class ProofClaim:
    """The problem, the coefficients and the gap that a file states."""

    def __init__(self, proof: Any) -> None:
        is_ours = isinstance(proof, dict) and proof.get("format") == FORMAT
        require(is_ours, f"its format is not {FORMAT!r}")
        require(proof.get("version") == VERSION, f"this checker reads only version {VERSION}")
        require(isinstance(proof.get("loss"), dict), "loss must be an object")
        self.kind = LOSSES[one_of(proof["loss"].get("name"), "the loss's name", LOSSES)]
        needed = "format version X time event coef loss penalty standardize gap witness"
        optional = f"names weights offset held_at_zero coefficient_bound {self.kind.takes}"
        self.proof = fields(proof, "the proof", needed, optional)
        self.data, self.gap = ProofData(proof), number(proof["gap"], "gap")
        self.option = fields(proof["loss"], "loss", f"name {self.kind.option}")[self.kind.option]
        self.loss = self.kind.formula(self.data, self.option)

        self.coef = numbers(proof["coef"], "coef")
        p = len(self.coef)
        held = array(proof.get("held_at_zero", []), "held_at_zero")
        self.held = {index(k, "held_at_zero", p) for k in held}
        self.deviations = [self.data.deviation(k) for k in range(p)]
        require(isinstance(proof["standardize"], bool), "standardize must be true or false")
        self.l1, self.ridge = [Enclosure(0)] * p, [Enclosure(0)] * p
        self.penalty_words: list[str] = []
        for term in array(proof["penalty"], "penalty"):
            self._add_penalty(term)
        bound = proof.get("coefficient_bound", Decimal(LEAST_COEFFICIENT_BOUND))
        self.bound = number(bound, "coefficient_bound")
        require(self.bound >= LEAST_COEFFICIENT_BOUND, "coefficient_bound is too small")

    def _add_penalty(self, term: Any) -> None:
        """Add `alpha sum_k c_k |s_k b_k|` or `alpha sum_k c_k (s_k b_k)^2 / 2`."""
        term, p = fields(term, "a penalty", "name alpha", "weights"), len(self.coef)
        name = one_of(term["name"], "a penalty's name", ["l1", "ridge"])
        alpha = number(term["alpha"], "alpha")
        weights = numbers(term.get("weights", [ONE] * p), "a penalty's weights", p, signed=False)
        for k in range(p):
            scale = self.deviations[k] if self.proof["standardize"] else Enclosure(1)
            strength = Enclosure(alpha) * Enclosure(weights[k]) * scale
            if name == "l1":
                self.l1[k] += strength
            else:
                self.ridge[k] += strength * scale
        words = f"{'an L1' if name == 'l1' else 'a ridge'} penalty with alpha {alpha}"
        self.penalty_words.append(words + " and the stated weights" * ("weights" in term))

    def free_covariates(self) -> list[int]:
        """The covariates over whose coefficients the minimum is taken.

        A constant covariate is left out. Every loss here is unchanged by a common shift of `eta`,
        so a coefficient of zero is as good as any other.
        """
        varies = (k for k, column in enumerate(self.data.columns) if min(column) < max(column))
        return [k for k in varies if k not in self.held]

    def is_unpenalised(self, k: int) -> bool:
        return self.l1[k].low <= 0 and self.ridge[k].low <= 0

    def is_within_bound(self) -> bool:
        """Whether the stated coefficients certainly meet the limit on the unpenalised ones."""
        limited = filter(self.is_unpenalised, self.free_covariates())
        sizes = (abs(Enclosure(self.coef[k])) * self.deviations[k] for k in limited)
        return all(size.high <= self.bound for size in sizes)

    def objective(self) -> Enclosure:
        support = [k for k, b in enumerate(self.coef) if b]
        coef = [self.coef[k] for k in support]
        value = self.loss.value([dot([row[k] for k in support], coef) for row in self.data.X])
        for k, size in zip(support, map(abs, map(Enclosure, coef)), strict=True):
            value += self.l1[k] * size + self.ridge[k] * size * size * Enclosure(HALF)
        return value

    def lower_bound(self, witness: Any) -> Decimal:
        """Steps 1 to 3 at the top of this file."""
        constant, slope = self.loss.minorant(witness)
        covariates = self.free_covariates()
        scores = dict(zip(covariates, map(abs, self.data.scores(slope, covariates)), strict=True))
        # Under an L1 penalty alone, the minimum over b_k is 0 if t |score| <= l1, and else is not
        # finite. So t is scaled down until that holds.
        t = ONE
        for k, score in scores.items():
            if self.ridge[k].low <= 0 < self.l1[k].low < score.high:
                t = min(t, DOWN.divide(self.l1[k].low, score.high))
        bound = Enclosure(t) * constant + (Enclosure(1) - Enclosure(t)) * self.loss.least
        for k, score in scores.items():
            if self.ridge[k].low > 0:
                excess = (Enclosure(t) * score - self.l1[k]).positive_part()
                bound -= excess * excess / self.ridge[k] * Enclosure(HALF)
            elif self.is_unpenalised(k):
                bound -= Enclosure(t) * score * Enclosure(self.bound) / self.deviations[k]
        return max(bound.low, self.loss.least.low)

    def bounds(self, witness: Any) -> ProvedBounds:
        """The gap is relative to the objective, or to 1e-4 of the loss at zero if that is more."""
        lower_bound, objective = self.lower_bound(witness), self.objective()
        at_zero = self.loss.value([Enclosure(0)] * len(self.data.rows))
        unit = max(abs(objective).low, (abs(at_zero) * Enclosure(Decimal("1e-4"))).low)
        gap = (objective - Enclosure(lower_bound)) / Enclosure(unit)
        return ProvedBounds(objective, lower_bound, gap.high)

    def problem_in_words(self) -> list[str]:
        data, stated = self.data, self.proof
        extras = [key for key in ("weights", "offset", "strata", "entry") if key in stated]
        scale = "standardised covariates" if stated["standardize"] else "covariates as given"
        lines = [
            f"The data have {len(data.rows):,} rows, {sum(data.event):,} events and "
            f"{len(self.coef):,} covariates{''.join(f', with {key}' for key in extras)}.",
            f"The loss is {self.kind.words} ({self.kind.option}: {self.option}).",
            f"To it is added {' and '.join(self.penalty_words)}, on the {scale}."
            if self.penalty_words
            else "There is no penalty.",
        ]
        if self.held:
            lines.append(f"The problem holds {len(self.held):,} of the coefficients at zero.")
        if unpenalised := sum(map(self.is_unpenalised, self.free_covariates())):
            lines.append(
                f"The problem limits each unpenalised coefficient ({unpenalised:,} of them) to "
                f"{self.bound.normalize(DOWN):g} in size, per standard deviation of its covariate."
            )
        return lines


def check(content: bytes) -> tuple[bool, str]:
    """Whether a file's claim is proved, and the statement in words.

    Raises:
        NotAProofError: The content is damaged, too large, or of another kind.
    """
    try:
        claim = ProofClaim(parse(content))
        objective, lower_bound, gap = claim.bounds(claim.proof["witness"])
    except ArithmeticError:
        return False, "NOT PROVED: a quantity is too large, or too near zero, to be bounded."
    rounded_up, rounded_down = Context(15, ROUND_CEILING).plus, Context(15, ROUND_FLOOR).plus
    lines = [
        f"The file has the SHA-256 digest {hashlib.sha256(content).hexdigest()}.",
        *claim.problem_in_words(),
        f"The objective at the stated coefficients is at most {rounded_up(objective.high)}.",
        f"No coefficients have an objective below {rounded_down(lower_bound)}.",
    ]
    if any(claim.coef[k] for k in claim.held):
        verdict, holds = "NOT PROVED: a coefficient that is held at zero is not zero.", False
    elif not claim.is_within_bound():
        verdict = "NOT PROVED: an unpenalised coefficient is beyond coefficient_bound."
        holds = False
    elif holds := gap <= claim.gap:
        verdict = f"PROVED: the coefficients are optimal to a relative gap of {claim.gap:g}"
        if claim.held:
            verdict += f", among those that are zero on {len(claim.held):,} of the covariates"
        verdict += "."
    else:
        shown = Context(2, ROUND_CEILING).plus(gap)
        verdict = f"NOT PROVED: the witness shows a gap of {shown:g}, not of {claim.gap:g}."
    return holds, "\n".join([*lines, verdict])


def main(arguments: Sequence[str]) -> int:
    """Check the one file that is named, print the result, and return the exit code."""
    if len(arguments) != 1:
        print("usage: python checker.py proof.json", file=sys.stderr)
        return 2
    try:
        with open(arguments[0], "rb") as file:
            holds, statement = check(file.read(MOST_BYTES + 1))
    except OSError as error:
        print(f"error: Cannot read {arguments[0]}: {error.strerror}.", file=sys.stderr)
        return 2
    except NotAProofError as error:
        print(f"error: {arguments[0]} is not a survopt proof: {error}.", file=sys.stderr)
        return 2
    print(statement)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
