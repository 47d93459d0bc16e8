"""Steps that restate a request for a solver, and map its answers back."""
