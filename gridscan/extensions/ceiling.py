"""The most key that any protocol can certify from the error rates. See docs/theory/best-known.md.

Across the cut between one party and the rest, a state falls into blocks of two patterns. The
eavesdropper spreads the bias over them so that they hold the least entanglement.
"""

import functools
from typing import Any

import numpy as np

from gridscan.evaluation.batch import Batch, States
from gridscan.kernels.correction import masks_of, row_of_each_pattern
from gridscan.paper.key_rate import gain
from gridscan.paper.ties import RESIDUE
from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut, WholeTable, formula
from gridscan.simd.lanes import WIDTH, Lanes, any_lane, broadcast, fma, maximum, minimum, where
from gridscan.simd.memory import load, scratch, slots_of, store

SLOTS_PER_BLOCK = 2


@functools.cache
def cuts_of(parties: int, rows: int) -> list[np.ndarray]:
    """For each cut, its blocks: the rows of their two patterns, and how many are alike."""
    row = row_of_each_pattern(parties, rows)
    patterns = np.arange(len(row))
    # To flip the first party's bit is to flip how every other differs from it.
    flips = {len(row) - 1, *masks_of(parties)[1:]} if rows == len(row) else {1}
    cuts = []
    for flip in sorted(flips):
        first = patterns[patterns < patterns ^ flip]
        pairs = np.column_stack([row[first], row[first ^ flip]])
        blocks, counts = np.unique(pairs, axis=0, return_counts=True)
        cuts.append(np.column_stack([blocks, counts]).astype(np.int64))
    return cuts


@formula
def _level(blocks: Any, count: int, excess: Lanes) -> Lanes:
    """At which the blocks, each filled up to it or to its cap, hold the `excess`."""
    level, open_before = broadcast(0.0), broadcast(count + 1)
    while True:
        left, open_weight, still_open = excess, broadcast(0.0), broadcast(0.0)
        for index in range(count):
            weight, cap = blocks[index]
            left -= where(cap > level, 0.0, weight * cap)
            open_weight += where(cap > level, weight, 0.0)
            still_open += where(cap > level, 1.0, 0.0)
        if not any_lane(still_open < open_before):
            return level
        level, open_before = maximum(minimum(left / open_weight, 1.0), level), still_open


@Kernel
def entanglement_across(
    s1: Vector, q: Table, cut: WholeTable, out: VectorOut, work: VectorOut
) -> None:
    """Fill `out` with the least relative entropy of entanglement across the `cut`."""
    zero = broadcast(0.0)
    blocks = slots_of(work, 0, (zero, zero))
    for start in range(0, len(s1), WIDTH):
        rarer = zero
        for index in range(len(cut)):
            first, second = load(q[cut[index, 0]], start), load(q[cut[index, 1]], start)
            high, low = maximum(first, second), minimum(first, second)
            cap = where(high > 0.0, (high - low) / (high + low), 0.0)
            blocks[index], rarer = (
                ((high + low) * cut[index, 2], cap),
                fma(low, cut[index, 2], rarer),
            )
        excess = fma(rarer, -2.0, fma(load(s1, start), -2.0, 1.0))
        level, bits = _level(blocks, len(cut), excess), zero
        for index in range(len(cut)):
            weight, cap = blocks[index]
            bits = fma(weight, gain(minimum(cap, level)), bits)
        store(out, start, where(excess > minimum(rarer, RESIDUE), bits, 0.0))


def upper_bound(batch: Batch) -> np.ndarray:
    """In bits per sifted round, at scattered points: the least over the cuts around each party."""

    def run(states: States, out: np.ndarray) -> None:
        s1, q = map(np.ascontiguousarray, (states.s1, states.q))
        cuts = cuts_of(states.parties, len(q))
        bits = np.empty((len(cuts), len(s1)))
        for cut, row in zip(cuts, bits, strict=True):
            entanglement_across(s1, q, cut, row, scratch(SLOTS_PER_BLOCK * len(cut)))
        out[0] = bits.min(axis=0)

    return np.min([states.tabulate(run, 1)[0] for states in batch.states_that_fit()], axis=0)
