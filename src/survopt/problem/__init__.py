"""Data, a loss and a penalty, standardised and lowered to forms."""

from survopt.problem.problem import Problem

__all__ = ["Problem"]
