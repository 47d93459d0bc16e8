"""The simulation designs of the four papers. Each returns data and the coefficients on log time."""

from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from survopt.base.arrays import Floats
from survopt.base.counts import checked_seed, whole_number
from survopt.base.errors import ParameterError
from survopt.data.simulate import Simulation
from survopt.data.survival_data import SurvivalData

Seed: TypeAlias = int | np.random.Generator | None


def _check_between(name: str, value: object, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low < float(value) < high):
        raise ParameterError(f"{name} must be between {low} and {high}, not {value!r}.")


def _correlated(rng: np.random.Generator, n: int, p: int, rho: float) -> Floats:
    lags = np.abs(np.arange(p)[:, None] - np.arange(p))
    return rng.multivariate_normal(np.zeros(p), float(rho) ** lags, n, method="cholesky")


def _observed(
    X: Floats, log_time: Floats, log_censoring: Floats, names: list[str] | None = None
) -> SurvivalData:
    time = np.exp(np.minimum(log_time, log_censoring))
    return SurvivalData(X, time, log_time <= log_censoring, feature_names=names)


def simulate_cai(
    n: int = 100, p: int = 9, *, rho: float = 0.0, effect: float = 0.7, seed: Seed = None
) -> Simulation:
    """Cai, Huang and Tian (2009), section 6: exponential times with mean `exp(X coef)`.

    Censoring is uniform from 0 to the limit that censors 40% of the population.

    Args:
        n: The number of rows.
        p: The number of standard normal covariates, six or more.
        rho: Covariates `j` and `k` have the correlation `rho ** abs(j - k)`.
        effect: The first, second and sixth coefficients; the paper has 0.35 and 0.7.
        seed: The same seed gives the same data.

    Returns:
        The data, and the true coefficients on the scale of log time.

    Examples:
        >>> from survopt.datasets import simulate_cai
        >>> data, coef = simulate_cai(seed=0)
        >>> data.X.shape, coef[:3].round(2).tolist()
        ((100, 9), [0.7, 0.7, 0.0])
    """
    from scipy.optimize import brentq

    n = whole_number(n, "n", 1)
    p = whole_number(p, "p", 6)
    _check_between("rho", rho, -1, 1)
    _check_between("effect", effect, -5, 5)
    rng = np.random.default_rng(checked_seed(seed))
    coef = effect * np.isin(np.arange(p), [0, 1, 5]).astype(float)
    deviation = effect * np.sqrt(3 + 2 * (rho + rho**4 + rho**5))
    nodes, masses = np.polynomial.hermite_e.hermegauss(60)

    def censored(log_limit: float) -> float:
        reach = np.exp(log_limit - deviation * nodes)
        return float(np.average(-np.expm1(-reach) / reach, weights=masses))

    log_limit = brentq(lambda x: censored(x) - 0.4, -30, 30)
    X = _correlated(rng, n, p, rho)
    log_time = X @ coef + np.log(rng.exponential(size=n))
    return Simulation(_observed(X, log_time, log_limit + np.log(rng.uniform(size=n))), coef)


def simulate_johnson(
    n: int = 75, *, curvature: float = 1.0, sigma: float = 1.5, seed: Seed = None
) -> Simulation:
    """A partly linear model in the manner of Johnson (2009), whose own design is not in his paper.

    `log T = z + curvature z^2 + X coef + sigma e`, with standard normal `e`. The first column is
    the clinical variable `z`, uniform from -3 to 3. The other eight are standard normal, with
    correlation `0.5 ** abs(j - k)` and coefficients 3, 1.5, 0, 0, 2, 0, 0, 0. Censoring follows the
    same regression with `e` uniform from 0 to 1.5, which censors a quarter of the rows.

    Args:
        n: The number of rows.
        curvature: The size of the quadratic clinical effect.
        sigma: The deviation of the errors.
        seed: The same seed gives the same data.

    Returns:
        The data, and the true coefficients on the scale of log time.

    Examples:
        >>> from survopt.datasets import simulate_johnson
        >>> data, coef = simulate_johnson(seed=0)
        >>> data.X.shape, coef[:3].round(2).tolist()
        ((75, 9), [1.0, 3.0, 1.5])
    """
    n = whole_number(n, "n", 1)
    _check_between("curvature", curvature, -50, 50)
    _check_between("sigma", sigma, 0, 20)
    rng = np.random.default_rng(checked_seed(seed))
    X = np.column_stack([rng.uniform(-3, 3, n), _correlated(rng, n, 8, 0.5)])
    coef = np.array([1, 3, 1.5, 0, 0, 2, 0, 0, 0])
    mean = X @ coef + curvature * X[:, 0] ** 2
    log_time, log_censoring = mean + sigma * np.array([rng.normal(size=n), rng.uniform(0, 1.5, n)])
    names = ["z", *(f"x{k}" for k in range(1, 9))]
    return Simulation(_observed(X, log_time, log_censoring, names), coef)


def simulate_engler_li(
    n: int = 150,
    p: int = 200,
    *,
    scenario: Literal[1, 2, 3] = 1,
    effects: Literal["hazard", "time"] = "hazard",
    seed: Seed = None,
) -> Simulation:
    """Engler and Li (2009), section 3.2: six genes that matter, and the rest orthogonal to them.

    Genes are uniform from -1.5 to 1.5 and times are Weibull with shape 5 and scale 2. The paper's
    censoring, uniform from 2 to 10, would spare nearly every row, so it is scaled to censor the
    share that the paper states.

    Args:
        n: The number of rows, eight or more.
        p: The number of covariates, six or more.
        scenario: 1 has independent genes and 40% censoring. 2 has two groups of three, the second
            and third of each correlated 0.9 with the first. 3 is 1 with 60% censoring.
        effects: What the paper's coefficients act on, which it leaves open: the log hazard, or
            minus log time. The second is five times the signal.
        seed: The same seed gives the same data.

    Returns:
        The data, and the true coefficients on the scale of log time.

    Examples:
        >>> from survopt.datasets import simulate_engler_li
        >>> data, coef = simulate_engler_li(scenario=2, seed=0)
        >>> data.X.shape, coef[:3].round(2).tolist()
        ((150, 200), [-0.18, -0.18, -0.18])
    """
    n = whole_number(n, "n", 8)
    p = whole_number(p, "p", 6)
    if scenario not in (1, 2, 3):
        raise ParameterError(f"scenario must be 1, 2 or 3, not {scenario!r}.")
    if effects not in ("hazard", "time"):
        raise ParameterError(f'effects must be "hazard" or "time", not {effects!r}.')
    rng = np.random.default_rng(checked_seed(seed))
    X, coef = rng.uniform(-1.5, 1.5, (n, p)), np.zeros(p)
    coef[:6] = 0.9 if scenario == 2 else [0.957, -0.650, -0.539, -0.566, 0.953, 0.237]
    coef /= -5 if effects == "hazard" else -1
    if scenario == 2:
        X[:, [1, 2, 4, 5]] = 0.9 * X[:, [0, 0, 3, 3]] + np.sqrt(1 - 0.9**2) * X[:, [1, 2, 4, 5]]
    basis = np.linalg.qr(np.column_stack([np.ones(n), X[:, :6]]))[0]
    X[:, 6:] -= basis @ (basis.T @ X[:, 6:])
    log_time = X @ coef + np.log(2 * rng.weibull(5, n))
    log_censoring = np.log(rng.uniform(2, 10, n))
    log_censoring += np.quantile(log_time - log_censoring, 0.4 if scenario == 3 else 0.6)
    return Simulation(_observed(X, log_time, log_censoring), coef + 0.0)


def simulate_hwang(n: int = 100, *, seed: Seed = None) -> Simulation:
    """Hwang, Kim and Shim (2011), example 4.1: `log T = 1 + 2 x1 + 2 x3 + e` on six columns.

    The columns are uniform from 0 to 1, and `e` is normal with variance 0.1. Censoring follows the
    same regression, 0.4 higher, so it depends on `X`; it takes 19% of the rows.

    Args:
        n: The number of rows.
        seed: The same seed gives the same data.

    Returns:
        The data, and the true coefficients on the scale of log time.

    Examples:
        >>> from survopt.datasets import simulate_hwang
        >>> data, coef = simulate_hwang(seed=0)
        >>> data.X.shape, coef[:3].round(2).tolist()
        ((100, 6), [2.0, 0.0, 2.0])
    """
    n = whole_number(n, "n", 1)
    rng = np.random.default_rng(checked_seed(seed))
    X, coef = rng.uniform(size=(n, 6)), np.array([2.0, 0, 2, 0, 0, 0])
    log_time, log_censoring = X @ coef + rng.normal([[1.0], [1.4]], np.sqrt(0.1), (2, n))
    return Simulation(_observed(X, log_time, log_censoring), coef)
