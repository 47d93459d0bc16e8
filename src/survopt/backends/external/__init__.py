"""The backends that hand a program to an outside solver, or to a textbook method."""
