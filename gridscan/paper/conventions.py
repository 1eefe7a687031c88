"""How kernels are given their inputs, and how much rounding they allow for."""

from typing import Annotated, NamedTuple

from numba import types

from gridscan.simd.compiler import Vector, WholeTable

# A step sequence as data. A row is some distillation and then some P-steps. The POWER of n B-steps
# is 2^n and their BLOCK is 2; a block of N has N for both; no distillation has the POWER 1.
POWER, BLOCK, P_STEPS = range(3)
Runs = WholeTable
# For s1..s7, the relative rounding of a type narrower than a double, or else 0.
Coarseness = Annotated[tuple[float, ...], types.UniTuple(types.float64, 7)]
# Gains and costs below this are too close to underflow to be compared or divided.
FAINT = 1e-280
NEAR_ONE = 0.99  # past this gain, its difference from the cost may have few digits
TINY_PHASE_ERROR = 1e-5  # below this, too few of its digits can be had from the bias
# A bound on the rounding error of a rate, relative to the gain. Distillation multiplies it
# by its POWER.
ROUNDING = 2.0**-40
NO_CORRELATION = 2.0**-50  # up to here, 1 - 2 * error is the rounding of an error rate of 1/2


class Rates(NamedTuple):
    s1: Vector
    s2: Vector
    s3: Vector
    s4: Vector


class YErrors(NamedTuple):
    s5: Vector
    s6: Vector
    s7: Vector


class Costs(NamedTuple):
    """For each column, where the correction is not the paper's. Otherwise both are empty."""

    cost: Vector
    log2_cost: Vector
