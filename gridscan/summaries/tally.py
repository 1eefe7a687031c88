"""The running totals and ranks of one block."""

import math
from collections.abc import Mapping

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.s1_threshold import ascending
from gridscan.kernels import summary as kernels
from gridscan.kernels.census import Ascending
from gridscan.kernels.summary import HIGHEST, LOST_IN_THE_SUM, LOWEST, POINTS, SUM, Groups
from gridscan.simd.memory import scratch
from gridscan.summaries.merging import NOWHERE, SIGNS, in_order

_NO_EDGES = Ascending(np.zeros(2), 0.0)


class Totals:
    """Of each sequence, class and combination of the kept axes, which are its `shape`."""

    def __init__(self, shape: tuple[int, int, int], edges: np.ndarray | None) -> None:
        self._edges = _NO_EDGES if edges is None else ascending(edges)
        self._totals = np.tile(kernels.NO_POINTS, (*shape, 1))
        self._histogram = np.zeros((*shape, 0 if edges is None else len(edges) - 1), np.int64)

    def add(self, row: int, values: np.ndarray, groups: Groups) -> None:
        totals, histogram = _by_group(self._totals[row]), self._histogram[row].ravel()
        kernels.add_up(values, groups, self._edges, totals, histogram, scratch(kernels.SLOTS))

    def add_zeros(self, counts: np.ndarray) -> None:
        """So many for each class and combination, whatever the sequence."""
        self._totals[..., POINTS] += counts
        for column, extreme in ((LOWEST, np.minimum), (HIGHEST, np.maximum)):
            extreme(self._totals[..., column], 0, out=self._totals[..., column], where=counts > 0)
        if self._histogram.size:
            for at in np.flatnonzero(np.histogram(0.0, self._edges.values)[0]):
                self._histogram[..., at] += counts

    def results(self, twins: "Totals | None", mirror_classes: np.ndarray) -> Arrays:
        """With the points of `twins` counted as they are, and again in their mirror classes."""
        parts = [(self._totals, self._histogram)]
        if twins:
            parts += [(twins._totals, twins._histogram)]
            parts += [(twins._totals[:, mirror_classes], twins._histogram[:, mirror_classes])]
        totals = np.array([each for each, _ in parts])
        with np.errstate(invalid="ignore", over="ignore"):  # values may be infinite
            sums, lost = totals[..., SUM].sum(axis=0), totals[..., LOST_IN_THE_SUM].sum(axis=0)
            sums = np.where(np.isfinite(sums), sums + lost, sums)
        return {
            "points": totals[..., POINTS].sum(axis=0),
            "sum": sums,
            "lowest": totals[..., LOWEST].min(axis=0),
            "highest": totals[..., HIGHEST].max(axis=0),
            "histogram": np.swapaxes(sum(each for _, each in parts), -1, -2),
        }


class Ranks:
    """The highest and the lowest values of each group, with their places in the whole space."""

    def __init__(self, shape: tuple[int, int, int], counts: Mapping[str, int]) -> None:
        room = (*shape, max(counts.values(), default=0))
        self._heaps = {end: (np.full(room, -np.inf), np.full(room, NOWHERE)) for end in counts}

    def add(self, row: int, values: np.ndarray, groups: Groups, places: list[np.ndarray]) -> None:
        for end, (heaps, kept) in self._heaps.items():
            out = heaps[row].ravel(), _by_group(kept[row]), scratch(1)
            kernels.keep_highest(values, SIGNS[end], groups, *places, *out)

    def results(self) -> Arrays:
        found = {}
        for end, (heaps, places) in self._heaps.items():
            ranked = in_order(SIGNS[end] * heaps, places, SIGNS[end], axis=-1)
            found[end], found[f"{end}_place"] = (np.swapaxes(each, -1, -2) for each in ranked)
        return found


def _by_group(array: np.ndarray) -> np.ndarray:
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
