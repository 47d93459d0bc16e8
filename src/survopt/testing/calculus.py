"""Numerical tests of a function of a vector."""

from survopt.base.calculus import ROUNDING, check_convex, check_derivative, chords, differ

__all__ = ["ROUNDING", "check_convex", "check_derivative", "chords", "differ"]
