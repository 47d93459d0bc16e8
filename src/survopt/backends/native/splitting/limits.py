"""The sizes up to which the splitting methods use dense linear algebra."""

from survopt.forms import Design

LARGEST_SIDE = 3000  # of a dense system, whose factorisation then takes about a second
LARGEST_COPY = 2_000_000  # entries of a design that is not dense already


def fits_densely(design: Design) -> bool:
    """Whether a dense copy of the design, and a dense system on its shorter side, will do."""
    dense = design.by_row or (design.by_column and not design.frugal)
    small = dense or design.shape[0] * design.shape[1] <= LARGEST_COPY
    return small and min(design.shape) <= LARGEST_SIDE
