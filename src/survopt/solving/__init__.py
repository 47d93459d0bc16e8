"""Solving and certifying problems."""
