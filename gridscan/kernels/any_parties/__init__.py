"""Kernels in doubles for whole states of any number of parties."""
