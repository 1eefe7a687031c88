"""The share of the surviving blocks in which no round is tagged. See docs/theory/weak-pulses.md."""

import math

from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut
from gridscan.simd.lanes import WIDTH, broadcast, maximum, minimum, power, where
from gridscan.simd.logarithms import log2
from gridscan.simd.memory import load, store


@Kernel
def log2_untagged_blocks(q: Table, r: Table, share: Vector, n: int, out: VectorOut) -> None:
    """For blocks of `n` rounds, of which all have the patterns `q` and the untagged ones `r`.

    Each sum of powers is taken relative to its largest term, so that it cannot underflow.
    """
    zero = broadcast(0.0)
    for start in range(0, len(out), WIDTH):
        omega, top, own_top = load(share, start), zero, zero
        for row in range(len(q)):
            chance = load(q[row], start)
            top = maximum(chance, top)
            own_top = maximum(minimum(omega * load(r[row], start), chance), own_top)
        total, own_total, scale, own_scale = zero, zero, 1.0 / top, 1.0 / own_top
        for row in range(len(q)):
            chance = load(q[row], start)
            untagged = minimum(omega * load(r[row], start), chance)
            term, own_term = power((chance * scale, untagged * own_scale), n)
            total, own_total = total + term, own_total + own_term
        logarithm = n * log2(own_top * scale) + log2(own_total / total)
        store(out, start, where(own_top > 1e-300, minimum(logarithm, 0.0), -math.inf))
