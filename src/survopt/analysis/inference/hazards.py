"""The test that each effect on the hazard is constant in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from survopt.analysis.fitted import product, unpack
from survopt.analysis.inference.columns import standardized
from survopt.analysis.inference.sampling import Sampling
from survopt.analysis.inference.standard_errors import pseudo_inverse
from survopt.base.arrays import Floats, Ints, dense, floats
from survopt.base.errors import DataError, UnsupportedError, listing
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.losses.influence.timeline import Timeline
from survopt.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class HazardsCheck(Result):
    """Tests of proportional hazards, and what their plot needs.

    Attributes:
        names: The non-zero columns, and then "overall". `chisq` and `df` follow it.
        times: The times of the events, rising.
        clock: One minus the Kaplan-Meier curve just before each: the scale of the test.
        effects: For each event and column, the coefficient plus the scaled Schoenfeld residual.
            Its mean near a time estimates the effect at that time.
        weights: The weight of each event, with a mean of 1.
        coef: The fit's coefficient of each column.
        notes: What the tests assume.
    """

    names: tuple[str, ...]
    chisq: Floats
    df: Ints
    times: Floats
    clock: Floats
    effects: Floats
    weights: Floats
    coef: Floats
    notes: tuple[str, ...]

    @property
    def p_value(self) -> Floats:
        """The chance of so large a `chisq` if the effects are constant."""
        return floats(chdtrc(self.df, self.chisq))

    def trend(self, column: int) -> tuple[Floats, Floats, Floats, Floats]:
        """A grid on the clock, and there a cubic fit to one column of `effects` with a 95% band."""
        grid = np.linspace(self.clock[0], self.clock[-1], 50)
        degree = min(3, len(np.unique(self.clock)) - 1)
        seen, wanted = (np.vander(x - grid.mean(), degree + 1) for x in (self.clock, grid))
        root, effects = np.sqrt(self.weights), self.effects[:, column]
        smoother = np.linalg.pinv(seen * root[:, None]) * root
        cubic = smoother @ effects
        noise = self.weights @ (effects - seen @ cubic) ** 2 / max(len(effects) - degree - 1, 1)
        half = 1.96 * np.sqrt(noise * ((wanted @ (smoother @ smoother.T)) * wanted).sum(axis=1))
        curve = wanted @ cubic
        return grid, curve, curve - half, curve + half

    def table(self) -> dict[str, Any]:
        return {"column": self.names, "chisq": self.chisq, "df": self.df, "p": self.p_value}

    def caption(self) -> str:
        return "\n".join(["A small p says that the effect changes with time.", *self.notes])


def _clock(data: SurvivalData) -> Floats:
    """For each row. As in R, the curve ignores strata and weights."""
    line = Timeline(data.time, np.zeros(data.n_rows, np.int64), data.entry)
    hazard = line.leaving(floats(data.event)) / np.maximum(line.at_risk(np.ones(data.n_rows)), 1)
    return floats(1 - np.append(1.0, np.cumprod(1 - hazard))[line.left])


def check_hazards(problem: Problem, fit: Any, *, robust: bool | None = None) -> HazardsCheck:
    """Test whether the effect of each non-zero column drifts with time, as R's `cox.zph` does.

    Each is the score test of adding the column times a clock to the model of those columns. The
    score is adjusted for the columns' own, which a penalty leaves away from zero.

    Args:
        problem: A Cox or Fine-Gray problem.
        fit: Its `Solution`, or coefficients in the units of X.
        robust: Whether the score's variance is the robust one of `standard_errors`. By default
            only with sampling weights; R's never is.
    """
    problem, coef = unpack(problem, fit)
    sampling = Sampling.of(
        problem.data, problem.data.has_sampling_weights if robust is None else robust
    )
    data, columns = sampling.data, np.intersect1d(np.flatnonzero(coef), problem.kept)
    eta, clock = product(data.X, coef), _clock(data)
    influence, centred = problem.loss.influence(data, eta), clock - clock[data.event].mean()
    once, twice = influence.timed(centred), influence.timed(centred**2)
    if once is None or twice is None:
        raise UnsupportedError(
            f"{problem.loss.label} has no partial likelihood in which to test "
            "proportional hazards. Use Cox or FineGray, or look at its residuals."
        )
    if not len(columns):
        raise DataError("Every coefficient is zero, so there is no effect to check. Lower alpha.")
    if np.ptp(clock[data.event]) == 0:
        raise DataError("All events are at one time, so no effect can be seen to change with time.")

    X, names = dense(standardized(problem, columns)), [data.feature_names[k] for k in columns]
    information, cross, second = influence.slope(X), once.slope(X), twice.slope(X)
    inverse, loose = pseudo_inverse(information, np.abs(information).max())
    if loose.any():
        listed = listing(repr(names[k]) for k in np.flatnonzero(loose))
        raise DataError(
            f"The events do not determine the effect of {listed}, so its drift cannot be tested. "
            "Drop collinear columns, or select fewer."
        )
    explained = X @ (inverse @ cross)
    score = once.gradient @ X - influence.gradient @ explained
    if sampling.robust or influence.model_variance(X[:, :1]) is None:
        changes = sampling.changes(once, X) - sampling.changes(influence, explained)
        variance = changes.T @ changes
    else:
        variance = (second - cross @ inverse @ cross) / data.weights.sum()
    varies = np.diag(variance) > 1e-10 * np.diag(second) / data.weights.sum()
    each = score**2 / np.where(varies, np.diag(variance), np.nan)
    values, axes = np.linalg.eigh(variance)
    firm = values > 1e-10 * values[-1]
    overall = ((score @ axes[:, firm]) ** 2 / values[firm]).sum()

    events = np.flatnonzero(data.event)
    events = events[np.lexsort((data.time[events], data.stratum_codes[events]))]
    rising = np.argsort(data.time[events], kind="stable")
    gaps = problem.loss.residuals(data.select(columns), eta, "schoenfeld")[rising]
    deviation, events = problem.deviation[columns], events[rising]
    scaled = (gaps / deviation) @ inverse / deviation * data.shares[events].sum()
    notes = ["The tests use the robust variance."] * sampling.robust
    if data.n_subjects < data.n_rows and data.entry is None and not sampling.robust:
        notes.append(
            "As in R, a subject's rows count as independent; with robust=True they do not."
        )
    return HazardsCheck(
        (*names, "overall"),
        np.append(each, overall),
        np.append(np.ones(len(names), np.int64), np.count_nonzero(firm)),
        data.time[events],
        clock[events],
        coef[columns] + scaled,
        data.shares[events] / data.shares[events].mean(),
        coef[columns],
        tuple(notes),
    )
