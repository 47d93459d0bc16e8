"""Every knot of the lasso path, for ranks and for least squares."""

from survopt.solving.paths.exact.follow import exact_path
from survopt.solving.paths.exact.result import ExactPath

__all__ = ["ExactPath", "exact_path"]
