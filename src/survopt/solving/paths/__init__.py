"""Fits along a sequence of alphas."""
