"""Members that the base classes keep only for programs written against earlier releases."""
