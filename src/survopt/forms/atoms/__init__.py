"""The convex functions of which penalties are made, one a file."""
