"""How a fit ended."""

from enum import StrEnum


class Status(StrEnum):
    """How a fit ended. It compares equal to its string.

    Attributes:
        OPTIMAL: The certificate puts the duality gap within the tolerance.
        FIXED_POINT: A Buckley-James or log-rank loop settled, and its last fit is certified.
        LOCAL_OPTIMUM: The loop of a non-convex penalty settled, and its last fit is certified.
        CYCLE: A loop came back to earlier coefficients, or kept circling them. They are returned.
        DIVERGED: The objective keeps falling as some coefficient runs to infinity.
        INACCURATE: The solver finished, but the gap is above the tolerance.
        MAX_ITER: The solver or loop ran out of iterations.
        TIME_LIMIT: The solver ran out of time.
        FAILED: The solver left no coefficients. Only a path or a cross-check reports this.
    """

    OPTIMAL = "optimal"
    FIXED_POINT = "fixed_point"
    LOCAL_OPTIMUM = "local_optimum"
    CYCLE = "cycle"
    DIVERGED = "diverged"
    INACCURATE = "inaccurate"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"

    @property
    def settled(self) -> bool:
        """Whether the fit is all that its method can give."""
        return self in (Status.OPTIMAL, Status.FIXED_POINT, Status.LOCAL_OPTIMUM)

    def __repr__(self) -> str:
        return repr(self.value)
