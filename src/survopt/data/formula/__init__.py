"""Formulas. formulaic expands their terms and gives the splines; no text is ever run as code."""
