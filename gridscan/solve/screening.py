"""The few points at which each sequence or block is worth evaluating."""

from collections.abc import Iterator

import numpy as np

from gridscan.kernels.fast.screening import SLOTS_PER_NODE, Terms, screen_blocks, screen_sequences
from gridscan.kernels.model.grouping import grouping_of
from gridscan.question.protocol import Protocol
from gridscan.question.routes import SCREENING, can_take
from gridscan.simd.compiler import Kernel
from gridscan.simd.memory import scratch
from gridscan.solve.points import Points
from gridscan.solve.router import Inputs

Contenders = Iterator[tuple[int, np.ndarray]]

_MARKS_AT_ONCE = 1 << 20


def can_screen(protocol: Protocol, inputs: Inputs) -> bool:
    return isinstance(inputs, Points) and not inputs.known and can_take(SCREENING, protocol)


def contending_sequences(protocol: Protocol, points: Points, floors: np.ndarray) -> Contenders:
    """Each code in order, with the points at which it may be the best and reach the floor."""
    depth = protocol.max_steps
    sizes = {"rows": 2 << depth, "slots": SLOTS_PER_NODE * depth}
    return _contenders(screen_sequences, protocol, points, floors, depth, **sizes)


def contending_blocks(protocol: Protocol, points: Points, floors: np.ndarray) -> Contenders:
    """The same for each length of block."""
    longest = protocol.max_block or 0
    sizes = {"rows": longest + 1, "slots": longest + 1}
    return _contenders(screen_blocks, protocol, points, floors, longest, **sizes)


def _contenders(
    screen: Kernel,
    protocol: Protocol,
    points: Points,
    floors: np.ndarray,
    limit: int,
    *,
    rows: int,
    slots: int,
) -> Contenders:
    grouping = grouping_of(points.parties, 4 if points.parties == 3 else 2, protocol.correction)
    terms = Terms(points.pattern_count, points.parties - 1, protocol.f, protocol.bound != "paper")
    work, width = scratch(slots + 4 + len(grouping.groups)), _MARKS_AT_ONCE // rows
    found = [np.empty((2, 0), np.intp)]
    for start in range(0, len(floors), width):
        part = slice(start, start + width)
        marks = np.zeros((rows, len(floors[part])), np.int8)
        rates = tuple(each[part] for each in points.rates)
        screen(rates, floors[part], terms, grouping, limit, marks, work)
        row, column = np.divmod(np.flatnonzero(marks.view(np.bool_)), marks.shape[1])
        found.append(np.array([row, column + start]))

    row, column = np.concatenate(found, axis=1)
    counts = np.bincount(row)
    in_order, stops = column[np.argsort(row.astype(np.int16), kind="stable")], counts.cumsum()
    for marked in np.flatnonzero(counts).tolist():
        yield marked, in_order[stops[marked] - counts[marked] : stops[marked]]
