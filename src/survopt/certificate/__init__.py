"""The one judge of every backend: a lower bound on the optimum, from the forms alone."""

from survopt.certificate.bound import MARGINS, Certificate, grade

__all__ = ["MARGINS", "Certificate", "grade"]
