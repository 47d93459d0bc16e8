"""A task as a linear, quadratic or conic program, for a backend of your own.

`Primal` writes down the rows of the loss and of every atom, and maps a solver's answer back.
`Program` is the standard form that it gives, which is also that of `survopt.to_program`.
"""

from survopt.programs.primal import Primal
from survopt.programs.program import Program

__all__ = ["Primal", "Program"]
