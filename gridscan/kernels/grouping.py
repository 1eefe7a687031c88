"""What the rows of a table of chances stand for.

A row is one pattern of Z errors, or several that are equally likely. With few rows, the cost of
symmetric states does not double with each further party.
"""

import functools
from typing import NamedTuple

import numpy as np

from gridscan.simd.compiler import Table, Vector, WholeTable

# A row of `groups` is some equally likely groups of patterns. At level 0 they are the rows of the
# table of chances, and at each later level they join two neighbours of the level before.
LEFT, RIGHT, COUNT, LEVEL = range(4)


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
