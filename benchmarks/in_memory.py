"""Work that stays in memory, against the peers."""

import functools
from collections.abc import Iterator

import numpy as np

import gridscan as gs
from benchmarks import checks, limits, peers
from benchmarks.regressions.common import physical_rates, random_rates
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

_STREAM = "streaming the arrays"
_FILL = "filling the arrays"


def scattered(sizes: Sizes) -> Iterator[Row]:
    rates = list(random_rates(sizes.scattered))
    for steps in ("B", "B5"):
        ours, others = (
            functools.partial(gs.evaluate, *rates, steps),
            peers.calls("scattered", steps, *rates),
        )
        notes = {name: checks.check_rates(call(), steps, rates) for name, call in others.items()}
        others[_STREAM] = functools.partial(limits.stream, *rates)
        seconds = race({OURS: ours} | others, sizes.rounds)
        yield from rows_for(f"{sizes.scattered:,} scattered points, {steps}", seconds, notes)


def grid(sizes: Sizes) -> Iterator[Row]:
    cube = gs.Grid.cube(sizes.grid)
    axis = cube.axes["s1"]
    mesh = list(np.meshgrid(*cube.axes.values(), indexing="ij", sparse=True))
    for steps in ("B", "B5"):
        ours, others = (
            functools.partial(gs.scan, cube, steps, lazy=False),
            peers.calls("grid", steps, axis),
        )
        notes = {name: checks.check_rates(call(), steps, mesh) for name, call in others.items()}
        seconds = race({OURS: ours, _FILL: lambda: limits.fill(sizes.grid)} | others, sizes.rounds)
        yield from rows_for(f"{sizes.grid}^4 grid in memory, {steps}", seconds, notes)


def surface(sizes: Sizes) -> Iterator[Row]:
    cube = gs.Grid.cube(sizes.surface)
    ours = functools.partial(gs.surface, cube, "B0..B5", lazy=False)
    others, expected = peers.calls("surface", cube.axes["s2"]), ours().s1_max.values
    notes = {name: checks.check_thresholds(call(), expected) for name, call in others.items()}
    seconds = race({OURS: ours} | others, sizes.rounds)
    yield from rows_for(f"{sizes.surface}^3 surface, B0..B5", seconds, notes)


def one_point(sizes: Sizes) -> Iterator[Row]:
    point, repeats = (0.1, 0.05, 0.06, 0.07), range(sizes.search // 50)
    calls = {
        OURS: lambda: [gs.key_rate(*point) for _ in repeats],
        "np.broadcast_arrays": lambda: [np.broadcast_arrays(*point) and None for _ in repeats],
    }
    ours, theirs = (
        [1e6 * t / len(repeats) for t in each] for each in race(calls, sizes.rounds).values()
    )
    yield Row("key_rate of four floats", "np.broadcast_arrays", ours, theirs, unit="µs")


def search(sizes: Sizes) -> Iterator[Row]:
    rates = physical_rates(sizes.search)
    ours = functools.partial(gs.evaluate, *rates, variables="best_steps,best_net_rate")
    others, expected = peers.calls("search", 6, *rates), ours().best_net_rate.values
    notes = {name: checks.check_net_rates(call()[1], expected) for name, call in others.items()}
    seconds = race({OURS: ours} | others, sizes.rounds)
    work = f"best of 127 sequences, {sizes.search:,} physical points"
    yield from rows_for(work, seconds, notes)
