"""The native solver for ranks."""
