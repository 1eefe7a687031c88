"""Loops over many points in doubles. What those cannot settle is left to `kernels.wide`."""
