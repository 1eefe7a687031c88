"""What error correction must disclose, for each way to do it. See docs/theory/best-known.md.

A row is one pattern of Z errors, or several that are equally likely. With few rows, the cost of
symmetric states does not double with each further party.

    against party A       max over j of h(s_Aj)
    the best reference    min over i of max over j of h(s_ij)
    joint decoding        max over k of (H(q) - H(q in sorted groups of 2^k)) / k

`q` has an entry for each row of a `Grouping`. Errors that would underflow may be given
`magnified`: all chances but the largest are then 2^magnified times too high, and so is the result.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from gridscan.paper.entropy import entropy_per_error, entropy_tail
from gridscan.simd.compiler import Table, Vector, WholeTable, formula, routine
from gridscan.simd.lanes import Lanes, broadcast, fma, maximum, minimum, where
from gridscan.simd.logarithms import log2

# A row of `groups` is some equally likely groups of patterns. At level 0 they are the rows of the
# table of chances, and at each later level they join two neighbours of the level before.
LEFT, RIGHT, COUNT, LEVEL = range(4)

LOG2_RARE = -200.0  # errors are magnified up to this, where their products still count for nothing


class Grouping(NamedTuple):
    """The pairs are first those of party A, and then those of any other reference that is tried."""

    counts: Vector  # how many patterns each row stands for
    differing: Table  # for each pair of parties, in how many of those their bits differ
    masks: Vector  # for each pair, its bits in the number of a pattern
    pairs_of_one: int  # how many pairs each reference has
    groups: WholeTable  # none unless the parties decode jointly


def rows_by_weight(parties: int) -> int:
    """How many rows it takes if a pattern's chance depends only on the size of its minority."""
    return parties // 2 + 1


@functools.cache
def row_of_each_pattern(parties: int, rows: int) -> np.ndarray:
    """The number of rows tells whether they are single patterns, all errors, or go by weight."""
    patterns = np.arange(2 ** (parties - 1))
    if rows == len(patterns):
        return patterns
    if rows == 2:
        return np.minimum(patterns, 1)
    weights = np.bitwise_count(patterns).astype(np.intp)
    return np.minimum(weights, parties - weights)


def masks_of(parties: int) -> list[int]:
    """For each party, its bit in the number of a pattern. The first has none."""
    return [0, *(1 << other for other in range(parties - 1))]


@functools.cache
def grouping_of(parties: int, rows: int, correction: str = "first") -> Grouping:
    row = row_of_each_pattern(parties, rows)
    own = masks_of(parties)[: parties if rows == len(row) else 2]  # or else all pairs are alike
    references = own if correction != "first" and rows == len(row) else own[:1]
    masks = [reference ^ other for reference in references for other in own if other != reference]
    differ = [np.bitwise_count(np.arange(len(row)) & mask) & 1 for mask in masks]
    counts = np.bincount(row)
    return Grouping(
        counts=counts.astype(np.float64),
        differing=np.array([np.bincount(row, weights=each) for each in differ]),
        masks=np.array(masks, np.float64),
        pairs_of_one=len(own) - 1,
        groups=_groups(counts) if correction == "joint" else np.empty((0, 4), np.int64),
    )


def _groups(counts: np.ndarray) -> np.ndarray:
    groups = [(row, row, count, 0) for row, count in enumerate(counts.tolist())]
    in_order = np.repeat(np.arange(len(counts)), counts)  # the entry that each single group is in
    for level in range(1, len(in_order).bit_length()):
        joined, entries, alike = np.unique(
            in_order.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True
        )
        in_order = len(groups) + entries.ravel()
        for (left, right), count in zip(joined, alike, strict=True):
            groups.append((left, right, count, level))
    return np.array(groups, np.int64)


@formula
def worst_bit_error(q: Any, grouping: Grouping, reference: int) -> Lanes:
    """A party that is wrong more often than not flips its bits."""
    counts, differing, worst = grouping.counts, grouping.differing, broadcast(0.0)
    for pair in range(reference * grouping.pairs_of_one, (reference + 1) * grouping.pairs_of_one):
        differs = agrees = broadcast(0.0)
        for row in range(len(counts)):
            differs = fma(q[row], differing[pair, row], differs)
            agrees = fma(q[row], counts[row] - differing[pair, row], agrees)
        worst = maximum(worst, minimum(differs, agrees) / (differs + agrees))
    return worst


@formula
def reference_count(grouping: Grouping) -> int:
    return len(grouping.masks) // grouping.pairs_of_one


@formula
def is_cheaper(grouping: Grouping) -> bool:
    """Whether the correction can cost less than the paper's."""
    return reference_count(grouping) > 1 or len(grouping.groups) > 0


@formula
def _sort_descending(values: Any, count: int) -> None:
    """Batcher's bitonic network, for a power of two. It treats all lanes alike."""
    size = 2
    while size <= count:
        flip = size - 1
        while flip:
            for index in range(count):
                other = index ^ flip
                if index < other:
                    x, y = values[index], values[other]
                    values[index], values[other] = maximum(x, y), minimum(x, y)
            flip = size // 4 if flip == size - 1 else flip // 2
        size *= 2


@routine
def _entropy(q: Any, groups: WholeTable, start: int, stop: int, magnified: Lanes) -> Lanes:
    """Of one level. Its first group may be all but certain, so that term comes from the rest."""
    rest = bits = broadcast(0.0)
    for index in range(stop - 1, start, -1):
        chance = q[index] * groups[index, COUNT]
        rest, bits = rest + chance, fma(chance, magnified - log2(q[index]), bits)
    return bits + where(rest < 0.5, rest * entropy_tail(rest), q[start] * (0.0 - log2(q[start])))


@routine
def joint_entropy(q: Any, grouping: Grouping, magnified: Lanes) -> Lanes:
    """Rounded up. `q` must sum to 1, is overwritten, and needs an entry for each of the groups."""
    groups, stop = grouping.groups, len(grouping.counts)
    if grouping.counts[1] == 1:  # rows that stand for several patterns are in order already
        _sort_descending(q, stop)
    whole, needed = _entropy(q, groups, 0, stop, magnified), broadcast(0.0)
    levels = groups[len(groups) - 1, LEVEL]
    for level in range(1, levels + 1):
        start = stop
        while stop < len(groups) and groups[stop, LEVEL] == level:
            q[stop] = q[groups[stop, LEFT]] + q[groups[stop, RIGHT]]
            stop += 1
        needed = maximum((whole - _entropy(q, groups, start, stop, magnified)) / level, needed)
    return needed * (1 + 2e-16 * levels * (len(grouping.counts) + 16))


@routine
def disclosed_bits(q: Any, grouping: Grouping, magnified: Lanes) -> Lanes:
    """The cost with f = 1, by the cheapest way that the `grouping` allows."""
    error = broadcast(0.5)
    for reference in range(reference_count(grouping)):
        error = minimum(worst_bit_error(q, grouping, reference), error)
    bits = error * entropy_per_error(error, log2(error) - magnified)
    if len(grouping.groups):
        return minimum(joint_entropy(q, grouping, magnified), bits)
    return bits
