"""The linear algebra of the native kernels."""
