"""Big questions with small answers, and slices of a lazy scan."""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import gridscan as gs
from benchmarks import checks, peers
from benchmarks.regressions.processes import peak_memory
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

_EVERY_PEER = peers.PEERS | peers.SPECIALISTS
_PEERS_POINTS = 10**8  # about; a peer takes the same time for each point


def _advantage(block: Any) -> Any:
    return block.net_rate.sel(steps="B2") - block.net_rate.sel(steps="B")


def _part_of(cube: gs.Grid) -> gs.Grid:
    """With an evenly spread choice of the values of s2."""
    step = max(cube.size // _PEERS_POINTS, 1)
    return gs.Grid(**dict(cube.axes) | {"s2": cube.axes["s2"][step // 2 :: step]})


def _scaled_rows(
    work: str,
    calls: dict[str, Callable[[], Any]],
    notes: dict[str, str],
    cube: gs.Grid,
    sizes: Sizes,
) -> list[Row]:
    seconds, part = race(calls, sizes.rounds), _part_of(cube)
    for peer in notes:
        seconds[peer] = [each * cube.size / part.size for each in seconds[peer]]
        notes[peer] = notes[peer] or f"scaled from {part.size:,} points"
    return rows_for(f"{work}, {cube.shape[0]}^4", seconds, notes)


def summaries(sizes: Sizes) -> Iterator[Row]:
    for name, length, lowest in (("net_rate", 301, 0), ("rate", 201, -1)):
        cube, edges = gs.Grid.cube(length if sizes.is_full else 21), np.linspace(lowest, 1, 101)
        summarise = partial(gs.summarise, of=name, by="case", bins=edges)
        others = peers.calls("summary", _part_of(cube), name, edges, among=_EVERY_PEER)
        expected = summarise(_part_of(cube))
        notes = {peer: _check_summary(*call(), expected) for peer, call in others.items()}
        calls = {OURS: partial(summarise, cube), **others}
        yield from _scaled_rows(f"mean by case and histogram of {name}", calls, notes, cube, sizes)

    cube = gs.Grid.cube(201 if sizes.is_full else 21)
    top = partial(gs.summarise, steps="B,B2", of=_advantage, variables="net_rate", top=100)
    others = peers.calls("top", part := _part_of(cube), _advantage, 100, among=_EVERY_PEER)
    notes = {}
    for peer, call in others.items():
        positions = np.unravel_index(call(), part.shape)
        points = [axis[at] for axis, at in zip(part.axes.values(), positions, strict=True)]
        one, two = gs.evaluate(*points, "B,B2", variables="net_rate").net_rate.values
        notes[peer] = checks.check_within(two - one, top(part).top.values, 0)
    calls = {OURS: partial(top, cube), **others}
    yield from _scaled_rows("top 100 of a function of two sequences", calls, notes, cube, sizes)


def _check_summary(means: np.ndarray, counts: np.ndarray, expected: Any) -> str:
    """A peer may put a value that lies on an edge into either bin."""
    histogram = expected.histogram.sum("case").values
    shares = checks.check_within(counts / counts.sum(), histogram / histogram.sum(), 2e-3)
    return checks.check_within(means, expected.average.values, 1e-9) or shares


def summary_memory(sizes: Sizes) -> Iterator[Row]:
    if sys.platform != "linux":
        return
    asked = ["summarise", "-q", "--by", "case", "--bins", "0:1:101", "--points"]
    lengths = (3, 401, 713) if sizes.is_full else (3, 11, 21)  # the first run compiles
    peaks = [peak_memory(*asked, str(length)) for length in lengths]
    work = f"peak memory of a summary, {lengths[2]}^4"
    yield Row(work, "a tenth of the points", [peaks[2]], [peaks[1]], unit="MiB")


def lazy_slices(sizes: Sizes) -> Iterator[Row]:
    """Each side's time includes making its lazy scan."""
    cube = gs.Grid.cube(1001 if sizes.is_full else 21)

    def selected(*free: str) -> np.ndarray:
        return gs.scan(cube).rate.sel({n: 0.1 for n in cube.axes if n not in free}).values

    def by_itself(*free: str) -> np.ndarray:
        axes = {name: axis if name in free else 0.1 for name, axis in cube.axes.items()}
        return gs.scan(gs.Grid(**axes)).rate.values.squeeze()

    rows = []
    for count in (1, 2):
        for free in itertools.combinations(cube.axes, count):
            plane = free if count == 2 else ("s2", "s3")
            calls = {
                OURS: partial(selected, *free),
                "a plane as a grid of its own": partial(by_itself, *plane),
            }
            same = np.array_equal(selected(*free), by_itself(*free), equal_nan=True)
            work = f"the worst slice of a lazy {cube.shape[0]}^4 scan, along {' and '.join(free)}"
            rows += rows_for(
                work, race(calls, sizes.rounds), dict.fromkeys(calls, "" if same else "WRONG")
            )
    yield min(rows, key=lambda row: ("WRONG" not in row.note, row.ratio))
