"""Work that stays in memory, against the peers."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gridscan as gs
from benchmarks import checks, limits, peers
from benchmarks.regressions.common import physical_rates, random_rates
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

_STREAM = "streaming the arrays"
_FILL = "filling the arrays"


def key_rates(sizes: Sizes) -> Iterator[Row]:
    """Short calls are repeated, for gridscan and its peers alike."""
    every = physical_rates(sizes.scattered)
    for count in (10**power for power in range(3, len(str(sizes.scattered)))):
        rates, repeats = list(every[:, :count].copy()), max(sizes.search // count, 1)
        calls = {OURS: functools.partial(gs.key_rate, *rates)} | peers.calls("rate", "B", *rates)
        expected = calls[OURS]()
        notes = {n: checks.check_within(np.asarray(c()), expected, 1e-10) for n, c in calls.items()}
        repeated = {name: functools.partial(_repeat, each, repeats) for name, each in calls.items()}
        seconds = {n: [t / repeats for t in ts] for n, ts in race(repeated, sizes.rounds).items()}
        yield from rows_for(f"key_rate, {count:,} physical points", seconds, notes)


def _repeat(call: Callable[[], Any], times: int) -> None:
    for _ in range(times):
        call()


def one_step(sizes: Sizes) -> Iterator[Row]:
    count = sizes.scattered * 2 // 5
    four = physical_rates(count)
    worst = gs.evaluate(*four, variables="s5,s6,s7")
    rates = np.array([*four, worst.s5, worst.s6, worst.s7])
    for letter, step in (("B", gs.b_step), ("P", gs.p_step)):
        others, expected = peers.calls("step", letter, *rates), step(rates)
        notes = {n: checks.check_within(np.array(c()), expected, 1e-12) for n, c in others.items()}
        calls = {OURS: functools.partial(step, rates), "copying the array": rates.copy} | others
        yield from rows_for(f"{step.__name__}, {count:,} points", race(calls, sizes.rounds), notes)


def scattered(sizes: Sizes) -> Iterator[Row]:
    draws = {"physical": physical_rates, "half unphysical": random_rates}
    for (kind, draw), steps in itertools.product(draws.items(), ("B", "B5")):
        rates = list(draw(sizes.scattered))
        ours = functools.partial(gs.evaluate, *rates, steps)
        others = peers.calls("scattered", steps, *rates)
        notes = {name: checks.check_rates(call(), steps, rates) for name, call in others.items()}
        others[_STREAM] = functools.partial(limits.stream, *rates)
        seconds = race({OURS: ours} | others, sizes.rounds)
        yield from rows_for(f"{sizes.scattered:,} points, {kind}, {steps}", seconds, notes)


def grid(sizes: Sizes) -> Iterator[Row]:
    ranges = {"physical": "0.1:0.2", "half unphysical": "0:0.5"}
    for (kind, ends), steps in itertools.product(ranges.items(), ("B", "B5")):
        cube = gs.Grid(**dict.fromkeys(("s1", "s2", "s3", "s4"), f"{ends}:{sizes.grid}"))
        mesh = list(np.meshgrid(*cube.axes.values(), indexing="ij", sparse=True))
        ours = functools.partial(gs.scan, cube, steps, lazy=False)
        others = peers.calls("grid", steps, cube.axes["s1"])
        notes = {name: checks.check_rates(call(), steps, mesh) for name, call in others.items()}
        seconds = race({OURS: ours, _FILL: lambda: limits.fill(sizes.grid)} | others, sizes.rounds)
        yield from rows_for(f"{sizes.grid}^4 grid in memory, {kind}, {steps}", seconds, notes)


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
