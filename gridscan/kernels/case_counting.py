"""Counting a grid's points by case without visiting them.

For one (s2, s3, s4), each case is a stretch of the sorted s1 axis, and so are the keys.
"""

from gridscan.kernels import model
from gridscan.kernels.model import Coarseness, Rates
from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, formula
from gridscan.simd.lanes import WIDTH, Lanes, broadcast, fma, maximum, minimum, where
from gridscan.simd.memory import gather, lane_numbers, load, store


@formula
def _count_below(ascending: Vector, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """How many entries are below each of three values. Three searches at once hide latency."""
    i = j = k = broadcast(0.0)
    span = len(ascending)
    while span > 1:
        half = span // 2
        i = where(gather(ascending, i + half) < x, i + half, i)
        j = where(gather(ascending, j + half) < y, j + half, j)
        k = where(gather(ascending, k + half) < z, k + half, k)
        span -= half
    return (
        where(gather(ascending, i) < x, i + 1.0, i),
        where(gather(ascending, j) < y, j + 1.0, j),
        where(gather(ascending, k) < z, k + 1.0, k),
    )


@Kernel
def tie_bands(s1: Vector, coarse: Coarseness, bottoms: VectorOut, tops: VectorOut) -> None:
    """The ends of each s1's tie band. The bottoms are negated, so that both are searched by `<`."""
    for start in range(0, len(s1), WIDTH):
        bottom, top = model.tie_band(load(s1, start), coarse)
        store(bottoms, start, 0.0 - bottom)
        store(tops, start, top)


@formula
def _add(sums: TableOut, row: int, case: int, start: Lanes, stop: Lanes, real: Lanes) -> None:
    total = fma(maximum(stop - start, 0.0), real, load(sums[row], case * WIDTH))
    store(sums[row], case * WIDTH, total)


@Kernel
def tally(rates: Rates, keys: Vector, bands: Table, coarse: Coarseness, sums: TableOut) -> None:
    """Add to the rows of `sums` the points, interior points and points with a key of each case.

    Each case has WIDTH columns of partial sums. `keys` counts the values of s1 that give a key at
    each point, all of which are physical. `bands` has both rows from `tie_bands`, ascending.
    Positions below run along the axis from the largest s1 to the smallest.
    """
    (_, s2, s3, s4), negated_bottoms, tops = rates, bands[0], bands[1]
    length = broadcast(len(tops))
    for start in range(0, len(s2), WIDTH):
        real = where(lane_numbers() < len(s2) - start, 1.0, 0.0)
        q = model.patterns(load(s2, start), load(s3, start), load(s4, start))
        edges = model.case_edges(q, coarse)
        above_until = _count_below(tops, edges.a, edges.b, edges.c)
        clear_count = _count_below(negated_bottoms, 0.0 - edges.a, 0.0 - edges.b, 0.0 - edges.c)
        key_from = length - load(keys, start)
        for case in range(8):
            first = interior = broadcast(0.0)
            stop = length
            for party in range(3):
                if model.ABOVE_IN_CASE[case][party]:
                    stop = minimum(stop, above_until[party])
                else:
                    first = maximum(first, above_until[party])
                    interior = maximum(interior, length - clear_count[party])
            _add(sums, 0, case, first, stop, real)
            _add(sums, 1, case, interior, stop, real)
            _add(sums, 2, case, maximum(first, key_from), stop, real)
