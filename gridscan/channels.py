"""Channels on one qubit, as the Kraus operators that `Noise.from_channels` takes.

Each function takes an array of strengths, and returns an array of the shape ``(..., k, 2, 2)``: for
each strength, k operators.
"""

from gridscan.noise.channels import amplitude_damping, bit_flip, dephasing, depolarising, then

__all__ = ["amplitude_damping", "bit_flip", "dephasing", "depolarising", "then"]
