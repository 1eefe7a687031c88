"""Vectors, wide numbers, logarithms, and compiling and caching kernels. No physics."""
