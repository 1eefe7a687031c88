"""How close two doubles must be to count as equal. It needs no Numba, so any reader may use it."""

ULP = 2.0**-51  # doubles this close, relative to their size, count as tied
# The rounding that a rate keeps from being the difference of numbers near 1, as in (1 - <ZZ>) / 2.
RESIDUE = 4 * ULP
