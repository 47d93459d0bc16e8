"""A normal random intercept for each cluster."""

from collections.abc import Iterator
from dataclasses import dataclass

from survopt.base.errors import ParameterError, UnsupportedError
from survopt.forms import PenaltyForm
from survopt.penalties.base import Penalty, Sum, non_negative
from survopt.penalties.columns import Columns

WITHOUT = "Leave the frailty out: the clusters are then still treated as the independent units."


@dataclass(frozen=True)
class Frailty(Penalty):
    """A shared frailty: a normal random intercept `u` for each `cluster` of the data.

    A row's linear predictor gains the `u` of its cluster, and minus the log likelihood gains

        sum_c u_c^2 / (2 * variance)

    as with R's `frailty.gaussian`. The term adds to any penalty, has no alpha, and does not scale
    along a path. A fit has `frailties` and `frailty_variance`, and its `coef` holds the covariates
    alone. The loss must be a partial likelihood: `Cox` or `FineGray`.

    Args:
        variance: That of `u`, which is a log hazard ratio. By default each fit estimates it, by
            maximising the Laplace approximation to the marginal likelihood.

    References:
        Ripatti and Palmgren (2000), Estimation of multivariate frailty models using penalized
        partial likelihood, Biometrics 56(4).

        Therneau, Grambsch and Pankratz (2003), Penalized survival models and frailty, Journal of
        Computational and Graphical Statistics 12(1).

    Examples:
        >>> import numpy as np
        >>> import survopt as so
        >>> from survopt.penalties import L1, Frailty
        >>> rng = np.random.default_rng(0)
        >>> X, centre = rng.normal(size=(400, 3)), np.arange(400) // 20
        >>> time = rng.exponential(np.exp(-X[:, 0] - rng.normal(size=20)[centre]))
        >>> data = so.SurvivalData(X, time, np.ones(400, bool), cluster=centre)
        >>> fit = so.solve(so.Problem(data, so.losses.Cox(), L1(0.1) + Frailty()))
        >>> (fit.coef.round(1) + 0).tolist(), round(fit.frailty_variance, 1), len(fit.frailties)
        ([0.7, 0.0, 0.0], 0.5, 20)
    """

    variance: float | None = None

    def __post_init__(self) -> None:
        if self.variance is not None:
            vars(self)["variance"] = non_negative(self.variance, "The variance of a frailty")

    def form(self, columns: Columns) -> PenaltyForm:
        """Nothing on the covariates. `Problem` adds the clusters' columns and their ridge."""
        return PenaltyForm.of(len(columns))


def leaves(penalty: Penalty | None) -> Iterator[Penalty]:
    """The terms of a penalty that are not themselves sums."""
    if isinstance(penalty, Sum):
        for term in penalty.terms:
            yield from leaves(term)
    elif penalty is not None:
        yield penalty


def frailty_of(penalty: Penalty | None) -> Frailty | None:
    """The frailty among the terms of a penalty, if there is one."""
    if not isinstance(penalty, Sum):  # the usual case, which a path meets at every alpha
        return penalty if isinstance(penalty, Frailty) else None
    found = [term for term in leaves(penalty) if isinstance(term, Frailty)]
    if len(found) > 1:
        raise ParameterError(f"{penalty} has two frailties, but the data have one set of clusters.")
    return found[0] if found else None


def awaits_variance(penalty: Penalty | None) -> bool:
    """Whether the penalty has a frailty whose variance is still to be estimated."""
    frailty = frailty_of(penalty)
    return frailty is not None and frailty.variance is None


def at_variance(penalty: Penalty, variance: float) -> Penalty:
    """The penalty with this variance for its frailty."""
    if isinstance(penalty, Sum):
        return penalty.replace(terms=tuple(at_variance(t, variance) for t in penalty.terms))
    return Frailty(variance) if isinstance(penalty, Frailty) else penalty


def variance_of(penalty: Penalty | None) -> float | None:
    """The variance of the penalty's frailty; None if there is none, or it is not yet known."""
    frailty = frailty_of(penalty)
    return None if frailty is None else frailty.variance


def refuse_frailty(penalty: Penalty | None, what: str, instead: str = WITHOUT) -> None:
    """Refuse `what`, a method that would ignore a frailty and so give a wrong number."""
    if frailty_of(penalty):
        raise UnsupportedError(f"{what} does not allow for a frailty. {instead}")
