"""Curves and risks for new rows, and saved models."""
