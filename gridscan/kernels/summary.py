"""Adding up and ranking a table of values, in groups. NaN stands for no value."""

import math
from typing import Any, NamedTuple

from gridscan.kernels.census import Ascending
from gridscan.simd.compiler import (
    Kernel,
    ShortTable,
    Table,
    TableOut,
    Vector,
    VectorOut,
    WholeTableOut,
    WholeVectorOut,
    formula,
    routine,
)
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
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
from gridscan.simd.memory import count_at, gather, lane_numbers, load, load_codes, store

# The columns of the totals, which have a row for each group.
POINTS, SUM, LOST_IN_THE_SUM, LOWEST, HIGHEST = range(5)
NO_POINTS = (0.0, 0.0, 0.0, math.inf, -math.inf)
SLOTS = 5


class Groups(NamedTuple):
    """A point's group is that of its row, plus that of its column, plus `stride` for each class."""

    of_rows: Vector
    of_columns: Vector
    classes: ShortTable  # negative where a point is left out; with no columns, all are 0
    stride: float


class Run(NamedTuple):
    """What each lane has added up since its group last changed."""

    group: Lanes
    points: Lanes
    total: Lanes
    lowest: Lanes
    highest: Lanes


@formula
def _points_at(values: Any, groups: Any, count: int, row: int, start: int) -> Any:
    """Their values, their groups out of `count`, and which of them count."""
    of_rows, of_columns, classes, stride = groups
    value, group = load(values[row], start), load(of_columns, start) + of_rows[row]
    if classes.shape[1]:
        group = fma(load_codes(classes[row], start), stride, group)
    is_there = lane_numbers() < len(of_columns) - start
    return value, group, is_there & (value >= -math.inf) & (group >= 0.0) & (group < count)


@formula
def _bins_of(edges: Any, value: Lanes) -> Lanes:
    """Of values within the edges. A bin has its lower edge, and the last has its upper one too."""
    places, per_step = edges
    bins = len(places) - 1
    if per_step:
        nearest = floor(clip(fma(value - places[0], per_step, 0.5), 0.0, bins))
        return minimum(where(value < gather(places, nearest), nearest - 1.0, nearest), bins - 1)
    first = broadcast(0.0)
    while bins > 1:
        half = bins // 2
        first = where(gather(places, first + half) <= value, first + half, first)
        bins -= half
    return first


@formula
def _count_in_bins(points: Any, edges: Any, histogram: Any) -> None:
    (value, group, counts), places = points, edges[0]
    inside = counts & (value >= places[0]) & (value <= places[-1])
    bins = _bins_of(edges, where(inside, value, places[0]))
    count_at(histogram, where(inside, fma(group, len(places) - 1, bins), 0.0), inside)


@routine
def _hand_in(run: Run, lanes: int, totals: Any, work: Any) -> None:
    """What rounding takes from a sum is kept, so that a billion terms lose no digits."""
    for slot in range(SLOTS):
        store(work, slot * WIDTH, run[slot])
    for lane in range(WIDTH):
        if lanes >> lane & 1:
            own, total = totals[int(work[lane])], work[2 * WIDTH + lane]
            before = own[SUM]
            own[SUM] = after = before + total
            taken = after - before
            own[LOST_IN_THE_SUM] += (before - (after - taken)) + (total - taken)
            own[POINTS] += work[WIDTH + lane]
            own[LOWEST] = min(own[LOWEST], work[3 * WIDTH + lane])
            own[HIGHEST] = max(own[HIGHEST], work[4 * WIDTH + lane])


@formula
def _restarted(run: Run, lanes: Mask, group: Lanes) -> Run:
    return Run(
        where(lanes, group, run.group),
        where(lanes, 0.0, run.points),
        where(lanes, 0.0, run.total),
        where(lanes, math.inf, run.lowest),
        where(lanes, -math.inf, run.highest),
    )


@Kernel
def add_up(
    values: Table,
    groups: Groups,
    edges: Ascending,
    totals: TableOut,
    histogram: WholeVectorOut,
    work: VectorOut,
) -> None:
    """Each lane goes down a column, or else along the rows, whichever keeps it in one group."""
    height, strips, zero = len(values), -(-values.shape[1] // WIDTH), broadcast(0.0)
    goes_down = groups[0][0] == groups[0][-1]
    for outer in range(strips if goes_down else height):
        run = Run(zero, zero, zero, broadcast(math.inf), broadcast(-math.inf))
        for inner in range(height if goes_down else strips):
            row, strip = (inner, outer) if goes_down else (outer, inner)
            points = _points_at(values, groups, len(totals), row, strip * WIDTH)
            value, group, counts = points
            moved = counts & ((group < run.group) | (group > run.group))
            if any_lane(moved):
                _hand_in(run, lane_bits(moved & (run.points > 0.0)), totals, work)
                run = _restarted(run, moved, group)
            run = Run(
                run.group,
                run.points + where(counts, 1.0, 0.0),
                run.total + where(counts, value, 0.0),
                where(counts, minimum(value, run.lowest), run.lowest),
                where(counts, maximum(value, run.highest), run.highest),
            )
            if len(histogram):
                _count_in_bins(points, edges, histogram)
        _hand_in(run, lane_bits(run.points > 0.0), totals, work)


@formula
def _beats(value: float, place: int, other: float, other_place: int) -> bool:
    return value > other or (value == other and place < other_place)


@routine
def _offer(heap: Any, places: Any, value: float, place: int) -> None:
    """It takes the place of the worst in the heap, if it beats that."""
    if not _beats(value, place, heap[0], places[0]):
        return
    at = 0
    while 2 * at + 1 < len(heap):
        child, other = 2 * at + 1, 2 * at + 2
        if other < len(heap) and _beats(heap[child], places[child], heap[other], places[other]):
            child = other
        if not _beats(value, place, heap[child], places[child]):
            break
        heap[at], places[at], at = heap[child], places[child], child
    heap[at], places[at] = value, place


@Kernel
def keep_highest(
    values: Table,
    sign: float,
    groups: Groups,
    row_places: Vector,
    column_places: Vector,
    heaps: VectorOut,
    places: WholeTableOut,
    work: VectorOut,
) -> None:
    """Of the values times `sign`. Each group has a heap, with the worst that it holds first."""
    count, size = places.shape
    for row in range(len(values)):
        for start in range(0, values.shape[1], WIDTH):
            value, group, counts = _points_at(values, groups, count, row, start)
            worst = gather(heaps, where(counts, group * size, 0.0))
            lanes = lane_bits(counts & (value * sign >= worst))
            if not lanes:
                continue
            store(work, 0, group)
            for lane in range(WIDTH):
                if lanes >> lane & 1:
                    own, column = int(work[lane]), start + lane
                    place = int(row_places[row] + column_places[column])
                    heap = heaps[own * size : (own + 1) * size]
                    _offer(heap, places[own], sign * values[row, column], place)
