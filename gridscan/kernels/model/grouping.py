"""What the rows of a table of chances stand for.

A row is one pattern of Z errors, or several that are equally likely. With few rows, the cost of
symmetric states does not double with each further party.
"""

import functools
from typing import NamedTuple

import numpy as np

from gridscan.simd.compiler import Table, Vector


class Grouping(NamedTuple):
    counts: Vector  # how many patterns each row stands for
    differing: Table  # for each party against the first, in how many of those their bits differ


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


@functools.cache
def grouping_of(parties: int, rows: int) -> Grouping:
    row = row_of_each_pattern(parties, rows)
    patterns = np.arange(len(row))
    others = range(parties - 1 if rows == len(row) else 1)  # in a symmetric state all are alike
    differing = [np.bincount(row, weights=patterns >> other & 1) for other in others]
    return Grouping(np.bincount(row).astype(np.float64), np.array(differing))
