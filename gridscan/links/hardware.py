"""The arms of a link, as the kernels of all sources take them."""

import math
from typing import NamedTuple

from gridscan.simd.compiler import Table, formula
from gridscan.simd.lanes import Lanes, fma, maximum, where
from gridscan.simd.logarithms import exp2
from gridscan.simd.memory import load

# The rows that a source fills. One with tagged rounds has their share in place of the last.
COINCIDENCES, PHASE_ERROR, PAIR_ERROR = range(3)
UNTAGGED_SHARE = PAIR_ERROR
# An error rate is a ratio of chances that may underflow, so a fainter arm is taken as this faint.
FAINTEST = 1e-100
_FAINTEST_BACKGROUND = 1e-60
_BITS_PER_DB = math.log2(10) / 10


class Hardware(NamedTuple):
    """Each has a column for each link, and a row for each party or just one for all."""

    distance: Table
    attenuation: Table
    extra_loss: Table
    detector_efficiency: Table
    dark_count: Table
    misalignment: Table


@formula
def of_arm(table: Table, party: int, start: int) -> Lanes:
    return load(table[min(party, len(table) - 1)], start)


@formula
def transmission(link: Hardware, party: int, start: int) -> Lanes:
    length, further = of_arm(link.distance, party, start), of_arm(link.extra_loss, party, start)
    loss = fma(of_arm(link.attenuation, party, start), length, further)
    return of_arm(link.detector_efficiency, party, start) * exp2(loss * -_BITS_PER_DB)


@formula
def dark_count(link: Hardware, party: int, start: int) -> Lanes:
    p = of_arm(link.dark_count, party, start)
    return where(p > 0.0, maximum(p, _FAINTEST_BACKGROUND), 0.0)


@formula
def either(x: Lanes, y: Lanes) -> Lanes:
    """The chance that one of two independent things happens, or both."""
    return fma(x, 1.0 - y, y)
