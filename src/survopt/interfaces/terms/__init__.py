"""Losses and penalties from text: their names, their sums and a user's plug-ins."""
