"""The columns of a grid that need a visit: the physical ones, and of two mirror images only one.

A column is a choice of the bit error rates. Its mirror image has B and C trading places.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Points
from gridscan.evaluation.s1_threshold import ascending
from gridscan.kernels.census import Ascending, physical_columns, tie_bands
from gridscan.paper.cases import ABOVE_IN_CASE
from gridscan.question.settings import ALL_DOUBLES
from gridscan.scans.grid import crossed
from gridscan.simd.lanes import WIDTH
from gridscan.summaries.partial import Block, positions_of

# For each case, counted from 0, that of the mirror image.
MIRROR_CASES = [ABOVE_IN_CASE.index((a, c, b)) for a, b, c in ABOVE_IN_CASE]
_AT_ONCE = 1 << 19  # with fewer, threads wait on each other's Python


class Columns(NamedTuple):
    points: Points  # crossed with the block's values of s1
    positions: Arrays  # of each column on the axes of the bit error rates, if those were asked for
    have_twins: bool  # whether each also stands for its mirror image


def has_mirror_images(axes: Arrays) -> bool:
    return "s2" in axes and np.array_equal(np.sort(axes["s2"]), np.sort(axes["s3"]))


def of_twins(positions: Arrays, axes: Arrays) -> Arrays:
    return positions | {
        "s2": positions_of(axes["s3"], axes["s2"])[positions["s3"]],
        "s3": positions_of(axes["s2"], axes["s3"])[positions["s2"]],
    }


def columns_in(
    block: Block, axes: Arrays, parties: int, *, mirrored: bool, placed: bool = False
) -> Iterator[Columns]:
    """In lots, each of which is valid only until the next. With `placed` they have positions."""
    s1 = axes["s1"][block["s1"]]
    if "sz" in axes:
        yield Columns(crossed(s1, [axes["sz"][block["sz"]]], parties), {"sz": block["sz"]}, False)
        return
    at_s2, at_s3 = (each.ravel() for each in np.meshgrid(block["s2"], block["s3"], indexing="ij"))
    s2, s3, s4 = axes["s2"][at_s2], axes["s3"][at_s3], axes["s4"][block["s4"]]
    lots = [(np.ones(len(s2), bool), False)]
    if mirrored:
        # Like the squares of a chessboard, so that all blocks have about as much to do.
        is_odd = (at_s2 + positions_of(s3, axes["s2"])) % 2 == 1
        lots = [(np.where(is_odd, s2 < s3, s2 > s3), True), (s2 == s3, False)]
    at_once = max(_AT_ONCE // len(s4), 1)
    table = np.empty((5 if placed else 3, min(at_once, len(s2)) * len(s4) + WIDTH))
    for chosen, have_twins in lots:
        every_pair = np.flatnonzero(chosen)
        for start in range(0, len(every_pair), at_once):
            pairs = every_pair[start : start + at_once]
            if not (count := physical_columns(s2[pairs], s3[pairs], s4, ALL_DOUBLES, table)):
                continue
            ab, ac, bc, *numbers = table[:, :count]
            positions = {}
            if placed:
                pair, along = pairs[numbers[0].astype(np.intp)], numbers[1].astype(np.intp)
                positions = {"s2": at_s2[pair], "s3": at_s3[pair], "s4": block["s4"][along]}
            yield Columns(Points(s1, ab, ac, bc, crossed=True), positions, have_twins)


def bands_of(s1: np.ndarray) -> tuple[Ascending, Ascending]:
    """The tops and the negated bottoms of their tie bands, by which the kernels find the cases."""
    bottoms, tops = np.empty((2, len(s1)))
    tie_bands(s1, ALL_DOUBLES, bottoms, tops)
    return ascending(tops), ascending(bottoms)
