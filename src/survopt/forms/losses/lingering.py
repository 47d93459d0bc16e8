"""The partial likelihood in which some rows stay at risk after their time, with a fading weight."""

import numpy as np

from survopt.base.arrays import Bools, Floats, Ints, floats
from survopt.forms.losses.base import LOG_ROUNDING, Expansion, Smooth
from survopt.forms.losses.risk_sweep import Sweep, swept_expansion

TINY = 1e-300  # keeps a logarithm finite, and changes no sum


class LingeringSets(Smooth):
    """Minus Breslow's log partial likelihood over the total weight, where a `lingering` row that
    left at `s` is at risk at each later `t` with the weight `fading(t) / fading(s)`.

    That weight factors, so a risk set is one running sum over the later rows plus `fading(t)` times
    another over the earlier lingering ones (Kawaguchi and others 2021). No row is ever expanded.

    Args:
        fading: A falling, positive function of time, at each row's time.
    """

    kind = "the Fine-Gray loss"

    def __init__(
        self,
        time: Floats,
        event: Bools,
        weights: Floats,
        lingering: Bools,
        fading: Floats,
        offset: Floats | None = None,
    ) -> None:
        n = self.n_rows = len(time)
        rising = np.argsort(time)
        ranked, dead, stayers = time[rising], rising[event[rising]], rising[lingering[rising]]
        firsts = np.flatnonzero(np.diff(time[dead], prepend=-np.inf))
        times, terms = time[dead[firsts]], np.arange(len(firsts))
        observed = floats(weights * event / weights.sum())
        costs = floats(np.add.reduceat(observed[dead], firsts))
        later = n - 1 - np.searchsorted(ranked, times[::-1])
        earlier = np.searchsorted(time[stayers], times)
        some = earlier > 0
        indices = (
            np.append(rising[::-1], stayers),
            np.unique([0, n, n + len(stayers)]),
            np.append(later, n + earlier[some] - 1),
            np.append(terms[::-1], terms[some]),
        )
        order, restarts, places, read = (each.astype(np.uint32) for each in indices)
        self._sweep = Sweep(
            order,
            restarts,
            places,
            read,
            np.append(np.ones(len(times)), fading[dead[firsts]][some]),
            costs,
            floats(weights),
            np.zeros(n) if offset is None else floats(offset),
            observed,
            np.append(np.ones(n), 1 / fading[stayers]),
        )
        # The saturated likelihood: at each time the deaths are alike and outweigh all others.
        self.floor = float(costs @ np.log(costs * weights.sum()))
        self.rounding = LOG_ROUNDING * (1 + abs(self.floor))

    def blocks(self) -> Ints:
        return np.zeros(self.n_rows, np.int64)

    def at(self, eta: Floats) -> Expansion:
        return swept_expansion(self._sweep, eta) or self._in_logarithms(eta)

    def _in_logarithms(self, eta: Floats) -> Expansion:
        """The same sums, slowly, for predictors so far apart that their exponentials overflow."""
        sweep = self._sweep
        x = eta + sweep.offset
        x -= x.max()
        log_risk, log_costs = np.log(sweep.weights) + x, np.log(sweep.costs)
        log_sums = self._gather(log_risk)
        expected = np.exp(log_risk + self._scatter(log_costs - log_sums))
        slope, value = expected - sweep.observed, float(sweep.costs @ log_sums - sweep.observed @ x)

        def times(vector: Floats) -> Floats:
            lifted = vector - vector.min() + TINY  # the Hessian takes a constant to zero
            log_rates = log_costs + self._gather(log_risk + np.log(lifted)) - 2 * log_sums
            return floats(expected * lifted - np.exp(log_risk + self._scatter(log_rates)))

        def gram(columns: Floats) -> Floats:
            products = np.array([times(x) for x in columns.T]).reshape(columns.T.shape) @ columns
            return floats(products + products.T) / 2

        return Expansion(value, slope, value - float(slope @ eta), gram, times, expected)

    def _gather(self, by_row: Floats) -> Floats:
        sweep, by_term = self._sweep, np.full(len(self._sweep.costs), -np.inf)
        runs = np.split(by_row[sweep.order] + np.log(np.asarray(sweep.scales)), [self.n_rows])
        running = np.concatenate([np.logaddexp.accumulate(run) for run in runs])
        np.logaddexp.at(by_term, sweep.terms, running[sweep.places] + np.log(sweep.factors))
        return by_term

    def _scatter(self, by_term: Floats) -> Floats:
        sweep = self._sweep
        by_place, by_row = np.full(len(sweep.order), -np.inf), np.full(self.n_rows, -np.inf)
        np.logaddexp.at(by_place, sweep.places, by_term[sweep.terms] + np.log(sweep.factors))
        runs = [np.logaddexp.accumulate(x[::-1])[::-1] for x in np.split(by_place, [self.n_rows])]
        np.logaddexp.at(
            by_row, sweep.order, np.concatenate(runs) + np.log(np.asarray(sweep.scales))
        )
        return by_row
