"""The stratified Gehan loss."""

from survopt.losses.gehan import Gehan


class StratifiedGehan(Gehan):
    """Gehan's rank regression, with a separate distribution of errors in each stratum.

    The loss is `sum_ij w_i w_j d_i max(e_j - e_i, 0)` over the pairs of rows within a stratum.

    Here `w` are the case weights scaled to sum to 1, `d` is the event indicator, and
    `e = y - offset - X b` is the residual of the transformed time `y`. The weights sum to 1
    over all strata together. Data without strata are one stratum.

    Args:
        transform: "log" (the default) to model log time, or "identity" to model time itself.

    References:
        Johnson (2009), Rank-based estimation in the l1-regularized partly linear model for censored
        outcomes with application to integrated analyses of clinical predictors and gene expression
        data, Biostatistics 10.

    Examples:
        In both centres, treatment doubles the time:

        >>> import numpy as np
        >>> import survopt as so
        >>> X, time = [[0], [1], [0], [1]], [1, 2, 10, 20]
        >>> data = so.SurvivalData(X, time, [1, 1, 1, 1], strata=["a", "a", "b", "b"])
        >>> np.exp(so.solve(so.Problem(data, so.losses.StratifiedGehan())).coef).round(2).tolist()
        [2.0]
    """

    takes_strata = True
