"""Solvers. Each sees forms alone, and the certificate judges all of them alike."""

from survopt.backends.base import Backend, Candidate, Request
from survopt.backends.registry import get, names, register, unregister

__all__ = ["Backend", "Candidate", "Request", "get", "names", "register", "unregister"]
