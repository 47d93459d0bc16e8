"""Forms compiled to linear and quadratic programs, each with its map back."""
