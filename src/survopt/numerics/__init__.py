"""Textbook numerical methods that know nothing of survival data, each written once."""
