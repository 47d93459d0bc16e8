"""The one judge of every backend: a lower bound on the optimum, from the forms alone."""

from survopt.certificate.bound import MARGINS, Certificate, grade, last_bound

__all__ = ["MARGINS", "Certificate", "grade", "last_bound"]
