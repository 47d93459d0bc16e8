"""Standardised design matrices: dense, sparse or read in place, and their products."""
