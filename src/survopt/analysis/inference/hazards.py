"""The test that each effect on the hazard is constant in time (Grambsch and Therneau, 1994).

It is the score test of `theta = 0` in the model whose coefficients are `b + theta g(t)`, where the
clock `g` is one minus the Kaplan-Meier curve.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from survopt.analysis.fitted import product, unpack
from survopt.analysis.inference.columns import standardized
from survopt.analysis.inference.effects import (
    Table,
    number_text,
    p_value_text,
)
from survopt.analysis.inference.sampling import Sampling, rows_are_dependent, with_periods_joined
from survopt.analysis.inference.sandwich import chi_squared, influence_at, pseudo_inverse
from survopt.base.arrays import Floats, Ints, floats
from survopt.base.counts import as_index
from survopt.base.errors import DataError, UnsupportedError, listing
from survopt.base.result import Result
from survopt.data import SurvivalData
from survopt.data.blocks import BlockData
from survopt.data.labels import printed_names
from survopt.losses.components import Description, ModelResiduals
from survopt.losses.influence.timeline import Timeline
from survopt.metrics.interval import normal_quantile
from survopt.penalties.frailty import refuse_frailty
from survopt.problem import Problem
from survopt.solving.solution import Solution

NO_VARIANCE = 1e-10  # of a score's variance before adjustment: less is rounding error
TREND_POINTS, TREND_DEGREE = 50, 3
WAYS_ON = (
    "If an effect changes with time, let it differ between periods with by_period, make strata of "
    "the covariate, or fit time ratios with a loss such as Gehan or LogNormal."
)


@dataclass(frozen=True, eq=False, repr=False)
class HazardsCheck(Result):
    """Tests of proportional hazards and what their plot needs, as `check_hazards` gives them.

    Attributes:
        names: The covariates or terms with a non-zero coefficient, and then "overall".
        chisq: The chi-squared statistic of each.
        df: Its degrees of freedom.
        times: The times of the events, rising.
        clock: One minus the Kaplan-Meier curve just before each: the scale of the test.
        effects: For each event and name, `coef` plus the scaled Schoenfeld residual. Its mean
            near a time estimates the effect at that time.
        weights: The weight of each event, with a mean of 1.
        coef: The fit's coefficient for each name. A term of several columns is taken as one
            covariate, its part of the linear predictor, so its coefficient is 1.
        notes: What the tests assume, and what to do if they fail.
        by_term: Whether the names are those of terms.
        labels: The printed name of each covariate whose own, such as `size=>50`, could be misread.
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
    by_term: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def p_value(self) -> Floats:
        """The chance of so large a `chisq` if the effects are constant."""
        return floats(chdtrc(self.df, self.chisq))

    def trend(self, column: int) -> tuple[Floats, Floats, Floats, Floats]:
        """A grid on the clock, and there a cubic fit to one column of `effects` with a 95% band."""
        grid = np.linspace(self.clock[0], self.clock[-1], TREND_POINTS)
        degree = min(TREND_DEGREE, len(np.unique(self.clock)) - 1)
        seen, wanted = (np.vander(x - grid.mean(), degree + 1) for x in (self.clock, grid))
        root, effects = np.sqrt(self.weights), self.effects[:, as_index(column, "column")]
        smoother = np.linalg.pinv(seen * root[:, None]) * root
        cubic = smoother @ effects
        noise = self.weights @ (effects - seen @ cubic) ** 2 / max(len(effects) - degree - 1, 1)
        variance = noise * ((wanted @ (smoother @ smoother.T)) * wanted).sum(axis=1)
        half = normal_quantile(0.95) * np.sqrt(variance)
        curve = wanted @ cubic
        return grid, curve, curve - half, curve + half

    def table(self) -> Table:
        heading = "term" if self.by_term else "column"
        return {heading: list(self.names), "chisq": self.chisq, "df": self.df, "p": self.p_value}

    def _labels(self) -> Mapping[str, str]:
        return self.labels

    def _cells(self) -> tuple[list[str], list[tuple[object, ...]]]:
        chisq = [number_text(value, 4) for value in self.chisq]
        rows = zip(self.names, chisq, self.df, map(p_value_text, self.p_value), strict=True)
        return list(self.table()), list(rows)

    def caption(self) -> str:
        return "\n".join(
            [
                "A small p-value is evidence that the effect changes with time.",
                *self.notes,
            ]
        )


def _clock(data: SurvivalData) -> Floats:
    """For each row. As in R, the curve ignores strata and weights."""
    line = Timeline(data.time, np.zeros(data.n_rows, np.int64), data.entry)
    hazard = line.leaving(floats(data.event)) / np.maximum(line.at_risk(np.ones(data.n_rows)), 1)
    return floats(1 - np.append(1.0, np.cumprod(1 - hazard))[line.left])


def check_hazards(
    problem: Problem, fit: Solution | ArrayLike, *, robust: bool | None = None, terms: bool = False
) -> HazardsCheck:
    """Test whether the effect of each covariate or term changes with time, as R's `cox.zph` does.

    Each is the score test of adding the covariate times `1 - KM(t-)` to the model of the non-zero
    coefficients, where `KM` is the Kaplan-Meier curve. The score is adjusted for the covariates'
    own, which a penalty leaves away from zero. As in R, that curve ignores the weights, so a weight
    of 2 does not give quite the same test as two rows.

    Args:
        problem: A Cox or Fine-Gray problem.
        fit: Its `Solution`, or coefficients in the units of X.
        robust: Whether the score's variance is the robust one of `standard_errors`, which allows
            for clusters. By default only with sampling weights; R's never is.
        terms: Whether to test all the columns of a spline or a factor together. By default each
            column is tested by itself.

    Returns:
        The tests, with the global one last, and the scaled Schoenfeld residuals.

    References:
        Grambsch and Therneau (1994). Proportional hazards tests and diagnostics based on weighted
        residuals. Biometrika 81, 515-526.

    Examples:
        >>> import survopt as so
        >>> table, formula = so.datasets.load_wpbc(as_frame=True), "ns(tsize, df=2) + worst_area"
        >>> data = so.read_table(table, event_value="R", formula=formula)
        >>> problem = so.Problem(data, so.losses.Cox())
        >>> check = so.check_hazards(problem, so.solve(problem), terms=True)
        >>> check.names, check.df.tolist(), check.p_value.round(2).tolist()
        (('ns(tsize, df=2)', 'worst_area', 'overall'), [2, 1, 3], [0.13, 0.05, 0.07])
    """
    problem, coef = unpack(problem, fit)
    refuse_frailty(
        problem.penalty,
        "The test of proportional hazards",
        "Test the fit with the clusters as strata, or without the frailty.",
    )
    problem = with_periods_joined(problem)
    robust = problem.data.has_sampling_weights if robust is None else robust
    sampling = Sampling.of(problem.data, robust)
    data, columns = sampling.data, np.intersect1d(np.flatnonzero(coef), problem.lowering.kept)
    clock = _clock(data)
    score, variance, information = _drift_score(problem, sampling, coef, columns, clock)
    groups = _groups(data, columns, terms)
    tests = [chi_squared(score[each], variance[np.ix_(each, each)]) for each in groups.values()]
    chisq, df = zip(*tests, chi_squared(score, variance), strict=True)

    events = np.flatnonzero(data.event)
    events = events[np.lexsort((data.time[events], data.stratum_codes[events]))]
    rising = np.argsort(data.time[events], kind="stable")
    eta, deviation = product(data.X, coef), problem.deviation[columns]
    gaps = ModelResiduals.of(problem.loss).compute(data.select(columns), eta, "schoenfeld")[rising]
    events = events[rising]
    combined, fitted = _one_covariate_each(coef[columns], list(groups.values()))
    information = combined.T @ (information * np.outer(deviation, deviation)) @ combined
    scaled = gaps @ combined @ pseudo_inverse(information, 0.0)[0] * data.shares[events].sum()

    notes = ["The tests use the robust variance."] * sampling.robust
    if rows_are_dependent(data) and not sampling.robust:
        notes.append(
            f"As in R, a {data.unit}'s rows count as independent; with robust=True they do not."
        )
    return HazardsCheck(
        (*groups, "overall"),
        np.array(chisq),
        np.maximum(df, 1),
        data.time[events],
        clock[events],
        fitted + scaled,
        data.shares[events] / data.shares[events].mean(),
        fitted,
        (*notes, _ways_on(data)),
        bool(terms),
        printed_names(data),
    )


def _ways_on(data: SurvivalData) -> str:
    """A model has one kind of block, and only groups take a loss of time."""
    if not isinstance(data, BlockData):
        return WAYS_ON
    other = {
        "group": ", or fit time ratios with a loss such as Gehan or LogNormal",
        "period": ", or let it vary over more periods in by_period",
    }.get(data.layout.kind, "")
    return f"If an effect changes with time, make strata of the covariate{other}."


def _drift_score(
    problem: Problem, sampling: Sampling, coef: Floats, columns: Ints, clock: Floats
) -> tuple[Floats, Floats, Floats]:
    """The adjusted score of the columns times the clock, its variance, and the columns' own
    information, all for standardised columns."""
    data, influence = sampling.data, influence_at(problem, sampling, coef)
    centred = clock - clock[data.event].mean()
    once, twice = influence.timed(centred), influence.timed(centred**2)
    if once is None or twice is None:
        raise UnsupportedError(
            f"{Description.of(problem.loss).label} has no partial likelihood in which to test "
            "proportional hazards. Use Cox or FineGray, or look at its residuals."
        )
    if not len(columns):
        raise DataError("Every coefficient is zero, so there is no effect to check. Lower alpha.")
    if np.ptp(clock[data.event]) == 0:
        raise DataError("All events are at one time, so no effect can be seen to change with time.")

    X = standardized(problem, columns)
    information, cross, second = influence.slope(X), once.slope(X), twice.slope(X)
    inverse, loose = pseudo_inverse(information, np.abs(information).max())
    if loose.any():
        listed = listing(repr(data.feature_names[k]) for k in columns[loose])
        raise DataError(
            f"The events do not determine the effect of {listed}, so its change with time cannot "
            "be tested. Drop collinear covariates, or select fewer."
        )
    explained = X @ (inverse @ cross)
    score = once.gradient @ X - influence.gradient @ explained
    if sampling.robust or influence.model_variance(X[:, :1]) is None:
        changes = sampling.changes(once, X) - sampling.changes(influence, explained)
        variance = changes.T @ changes
    else:
        variance = (second - cross @ inverse @ cross) / data.total_weight
    varies = np.diag(variance) > NO_VARIANCE * np.diag(second) / data.total_weight
    return score, variance * np.outer(varies, varies), information


def _groups(data: SurvivalData, columns: Ints, terms: bool) -> dict[str, Ints]:
    """The name of each test, and the places among `columns` that it covers."""
    if not terms:
        return {data.feature_names[k]: np.array([place]) for place, k in enumerate(columns)}
    places = {t.name: np.flatnonzero(np.isin(columns, t.positions)) for t in data.model_terms}
    return {name: each for name, each in places.items() if len(each)}


def _one_covariate_each(coef: Floats, groups: list[Ints]) -> tuple[Floats, Floats]:
    """The matrix that makes one covariate of each group of columns, and their coefficients.

    As in R, that of several columns is their part of the linear predictor.
    """
    combined, fitted = np.zeros((len(coef), len(groups))), np.ones(len(groups))
    for k, places in enumerate(groups):
        if len(places) == 1:
            combined[places, k], fitted[k] = 1, coef[places[0]]
        else:
            combined[places, k] = coef[places]
    return combined, fitted
