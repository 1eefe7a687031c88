"""Counting a grid's points by case without visiting them.

For one (s2, s3, s4), each case is a stretch of the sorted s1 axis, and so are the keys.
"""

from typing import Any, NamedTuple

from gridscan.paper import cases, patterns
from gridscan.paper.cases import ABOVE_IN_CASE
from gridscan.paper.conventions import Coarseness, Rates
from gridscan.paper.patterns import Patterns
from gridscan.simd.compiler import (
    BytesOut,
    ByteTableOut,
    Kernel,
    Table,
    TableOut,
    Vector,
    VectorOut,
    WholeTableOut,
    WholeVector,
    formula,
)
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    broadcast,
    clip,
    floor,
    fma,
    lane_bits,
    maximum,
    minimum,
    where,
)
from gridscan.simd.memory import (
    count_lanes,
    four_rows,
    gather,
    lane_numbers,
    load,
    packed_lanes,
    slots_of,
    store,
)

Three = tuple[Lanes, Lanes, Lanes]

TALLIES = 3 * 8


class Ascending(NamedTuple):
    values: Vector
    per_step: float  # 1 / their spacing, if each is within a quarter of that of its place; or 0


@formula
def _nearly_even_count(axis: Ascending, x: Lanes) -> Lanes:
    values, per_step = axis
    nearest = floor(clip(fma(x - values[0], per_step, 0.5), 0.0, len(values) - 1))
    return where(gather(values, nearest) < x, nearest + 1.0, nearest)


@formula
def _counts_below(first: Ascending, x: Lanes, second: Ascending, y: Lanes) -> tuple[Lanes, Lanes]:
    """How many entries of two axes of one length are below x and y. Two searches hide latency."""
    if first[1] and second[1]:
        return _nearly_even_count(first, x), _nearly_even_count(second, y)
    i = j = broadcast(0.0)
    span = len(first[0])
    while span > 1:
        half = span // 2
        i = where(gather(first[0], i + half) < x, i + half, i)
        j = where(gather(second[0], j + half) < y, j + half, j)
        span -= half
    return where(gather(first[0], i) < x, i + 1.0, i), where(gather(second[0], j) < y, j + 1.0, j)


@Kernel
def physical_columns(s2: Vector, s3: Vector, s4: Vector, coarse: Coarseness, out: TableOut) -> int:
    """Fill the rows of `out` with the physical ones of each pair (s2, s3) with every s4.

    Returns their number. `out` needs room for all, and for WIDTH more. If it has two further rows,
    they get the number of each column's pair and the position of its s4.
    """
    count = 0
    for pair in range(len(s2)):
        ab, ac = broadcast(s2[pair]), broadcast(s3[pair])
        for start in range(0, len(s4), WIDTH):
            bc, real = load(s4, start), lane_numbers() < len(s4) - start
            physical = lane_bits(real & patterns.is_physical(ab, ac, bc, coarse))
            if physical:
                store(out[0], count, ab)
                store(out[1], count, ac)
                store(out[2], count, packed_lanes(bc, physical))
                if len(out) > 3:
                    store(out[3], count, broadcast(pair))
                    store(out[4], count, packed_lanes(lane_numbers() + start, physical))
                count += count_lanes(physical)
    return count


@Kernel
def bracket(
    s1: Ascending, thresholds: Vector, accuracy: float, low: VectorOut, high: VectorOut
) -> bool:
    """The fewest and most values of s1 that may be below each threshold; and if any differ."""
    unsettled = False
    for start in range(0, len(thresholds), WIDTH):
        threshold = load(thresholds, start)
        fewest, most = _counts_below(s1, threshold - accuracy, s1, threshold + accuracy)
        store(low, start, fewest)
        store(high, start, most)
        unsettled |= any_lane(fewest < most)
    return unsettled


@Kernel
def tie_bands(s1: Vector, coarse: Coarseness, bottoms: VectorOut, tops: VectorOut) -> None:
    """The ends of each s1's tie band. The bottoms are negated, so that both are searched by `<`."""
    for start in range(0, len(s1), WIDTH):
        bottom, top = cases.tie_band(load(s1, start), coarse)
        store(bottoms, start, 0.0 - bottom)
        store(tops, start, top)


@formula
def _stretch(case: int, above: Three, end: Lanes) -> tuple[Lanes, Lanes]:
    """Where a case starts and stops. Positions run along the axis from the largest s1 down.

    Each pattern stands above the level until its place in `above`.
    """
    a, b, c = ABOVE_IN_CASE[case]
    zero = broadcast(0.0)
    stop = minimum(above[0] if a else end, above[1] if b else end)
    stop = minimum(minimum(stop, end), above[2] if c else end)
    first = maximum(
        zero if a else above[0], maximum(zero if b else above[1], zero if c else above[2])
    )
    return first, stop


@formula
def _add(sums: Any, case: int, above: Three, tied: Three, key_from: Lanes, end: Lanes) -> None:
    """Each pattern ties with the level until its place in `tied`."""
    (first, stop), (clear, _) = _stretch(case, above, end), _stretch(case, tied, end)
    sums[case] += maximum(stop - first, 0.0)
    sums[8 + case] += maximum(stop - clear, 0.0)
    sums[16 + case] += maximum(stop - maximum(first, key_from), 0.0)


@formula
def _above_and_tied(rates: Any, start: int, bands: Any, coarse: Coarseness) -> tuple[Three, Three]:
    (_, s2, s3, s4), (tops, negated_bottoms) = rates, bands
    q = patterns.from_rates(load(s2, start), load(s3, start), load(s4, start), 4)
    (a, b, c), length = cases.case_edges(q, coarse), broadcast(len(tops[0]))
    above_a, clear_a = _counts_below(tops, a, negated_bottoms, 0.0 - a)
    above_b, clear_b = _counts_below(tops, b, negated_bottoms, 0.0 - b)
    above_c, clear_c = _counts_below(tops, c, negated_bottoms, 0.0 - c)
    return (above_a, above_b, above_c), (length - clear_a, length - clear_b, length - clear_c)


@Kernel
def tally(
    rates: Rates,
    keys: Vector,
    tops: Ascending,
    negated_bottoms: Ascending,
    coarse: Coarseness,
    out: VectorOut,
    work: VectorOut,
) -> None:
    """Count the points, interior points and points with a key of each case, in WIDTH parts each.

    `keys` counts the values of s1 that give a key in each column, all of which are physical.
    """
    zero, length = broadcast(0.0), broadcast(len(tops[0]))
    sums = slots_of(work, 0, zero)
    for index in range(TALLIES):
        sums[index] = zero
    for start in range(0, len(keys), WIDTH):
        above, tied = _above_and_tied(rates, start, (tops, negated_bottoms), coarse)
        end = where(lane_numbers() < len(keys) - start, length, 0.0)
        key_from = length - load(keys, start)
        for case in range(8):
            _add(sums, case, above, tied, key_from, end)
    for index in range(TALLIES):
        store(out, index * WIDTH, sums[index])


@Kernel
def count_beyond(
    rates: Rates,
    visited: Vector,
    groups: Vector,
    tops: Ascending,
    negated_bottoms: Ascending,
    coarse: Coarseness,
    by_case: bool,
    out: WholeTableOut,
    work: VectorOut,
) -> None:
    """Count the points of each column that lie beyond its `visited` lowest values of s1.

    `out` has a row for each case, or for none, and group. With one column it gets their counts.
    With one more than s1 has values, it gets how the count changes from the largest s1 down.
    """
    case_count, zero = 8 if by_case else 1, broadcast(0.0)
    for start in range(0, len(visited), WIDTH):
        above = (zero, zero, zero)
        if by_case:
            above, _ = _above_and_tied(rates, start, (tops, negated_bottoms), coarse)
        end = len(tops[0]) - load(visited, start)
        for case in range(case_count):
            first, stop = _stretch(case, above, end)
            if not any_lane(first < stop):
                continue
            store(work, 0, minimum(first, stop))
            store(work, WIDTH, stop)
            for lane in range(min(WIDTH, len(visited) - start)):
                row = case * (len(out) // case_count) + int(groups[start + lane])
                if out.shape[1] == 1:
                    out[row, 0] += int(work[WIDTH + lane] - work[lane])
                else:
                    out[row, int(work[lane])] += 1
                    out[row, int(work[WIDTH + lane])] -= 1


@Kernel
def mark_interior(s1: Vector, q: Table, coarse: Coarseness, out: BytesOut) -> None:
    """Whether each point lies on no boundary between cases. `q` has the patterns of a state."""
    for start in range(0, len(s1), WIDTH):
        _, b, c, a = four_rows(q, start)
        edges, (bottom, top) = (
            cases.case_edges(Patterns(a, b, c), coarse),
            cases.tie_band(load(s1, start), coarse),
        )
        clear = ((edges.a > top) | (edges.a < bottom)) & ((edges.b > top) | (edges.b < bottom))
        store(out, start, where(clear & ((edges.c > top) | (edges.c < bottom)), 1.0, 0.0))


@Kernel
def fill_stretches(
    value: int,
    columns: WholeVector,
    start: WholeVector,
    stop: WholeVector,
    rows: WholeVector,
    out: ByteTableOut,
) -> None:
    """Each of the `columns` has its own `start` and `stop`, which are positions in `rows`."""
    for index in range(len(columns)):
        for position in range(start[index], stop[index]):
            out[rows[position], columns[index]] = value
