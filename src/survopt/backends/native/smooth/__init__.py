"""The native solver for smooth losses."""
