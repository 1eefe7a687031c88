"""What the searches and other costly routes take, each against a plainer route of gridscan's."""

import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gridscan as gs
from benchmarks.regressions.common import physical_rates
from benchmarks.regressions.routes import POINTS
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

Work = Callable[..., Any]

_ON_A_GRID: dict[str, dict[str, Any]] = {
    "has_key": {"variables": "has_key"},
    "min_b_steps": {"variables": "min_b_steps"},
    "best_steps": {"variables": "best_steps"},
    "upper_bound": {"variables": "upper_bound"},
    "joint decoding": {"correction": "joint"},
    "entropy bound": {"bound": "entropy"},
}
# With how many times fewer points than a plain route each is given.
_COSTLY_POINTS: dict[str, tuple[int, dict[str, Any]]] = {
    "min_b_steps": (1, {"variables": "min_b_steps"}),
    "best, blocks to 64": (1, {"steps": "best", "max_block": 64}),
    "best, best bound": (4, {"steps": "best", "bound": "best"}),
    "reuse_rate": (1, {"variables": "reuse_rate"}),
    "best_known_rate": (4, {"variables": "best_known_rate"}),
}


def _against(plain: Work, name: str, works: dict[str, Work], rounds: int) -> Iterator[Row]:
    for work, call in works.items():
        yield from rows_for(work, race({OURS: call, name: plain}, rounds))


def searches(sizes: Sizes) -> Iterator[Row]:
    count = min(2**18, sizes.search // 2)
    evaluate = partial(gs.evaluate, *physical_rates(count))
    known = {f"best_known_rate, {count:,} points": partial(evaluate, variables="best_known_rate")}
    plain = partial(evaluate, variables="best_net_rate")
    yield from _against(plain, "best_net_rate", known, sizes.rounds)
    blocks = {f"best with blocks to 64, {count:,} points": partial(evaluate, "best", max_block=64)}
    yield from _against(partial(evaluate, "best"), "best", blocks, sizes.rounds)


def defaults(sizes: Sizes) -> Iterator[Row]:
    """Calls that do much more than they seem to."""
    forecast = partial(gs.finite_key, *0.4 * physical_rates(sizes.search // 50), 1e8)
    plain = partial(forecast, variables="key_length")
    yield from _against(plain, "key_length alone", {"finite_key": forecast}, sizes.rounds)
    reach = partial(gs.reach, source="mdi", extra_distance=[0, 10, 30])
    best = {"the reach of unequal mdi arms, best": partial(reach, "best")}
    yield from _against(reach, "the same for B", best, sizes.rounds)


def on_grids(sizes: Sizes) -> Iterator[Row]:
    length = sizes.grid * 3 // 4 + 1
    scan = partial(gs.scan, gs.Grid.cube(length), lazy=False)
    scans = {f"{name}, {length}^4": partial(scan, **each) for name, each in _ON_A_GRID.items()}
    yield from _against(scan, "a plain scan", scans, sizes.rounds)

    length = sizes.grid // 2 + 1
    surface = partial(gs.surface, gs.Grid.cube(length), lazy=False)
    surfaces = {
        f"entropy surface, {length}^3": partial(surface, bound="entropy"),
        f"finite-key surface, {length}^3": partial(surface, rounds=1e8),
    }
    yield from _against(surface, "a plain surface", surfaces, sizes.rounds)


def threads(sizes: Sizes) -> Iterator[Row]:
    """Every route at a small and a large size. A ratio below 1 means that more threads hurt."""
    small, large = (sizes.search // 50, sizes.grid // 4), (sizes.search // 2, sizes.grid * 5 // 8)
    for count, length in (small, large) if sizes.is_full else (small,):
        for work, call in _every_route(count, length).items():
            calls = {OURS: call, "one thread": partial(call, threads=1)}
            yield from rows_for(f"all threads: {work}", race(calls, sizes.rounds))


def _write_a_store(grid: gs.Grid, **options: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        gs.write_scan(Path(folder, "scan.zarr"), grid, **options)


def _every_route(count: int, length: int) -> dict[str, Work]:
    works: dict[str, Work] = {}
    rates = physical_rates(count)
    plain = {name: (1, options) for name, options in POINTS.items() if "threads" not in options}
    for name, (fewer, options) in (plain | _COSTLY_POINTS).items():
        some = rates[:, : max(count // fewer, min(count, 20_000))]
        works[f"{name}, {some.shape[1]:,} points"] = partial(gs.evaluate, *some, **options)

    some = 0.4 * rates[:, : count // 20]
    for name in ("key_length", "min_rounds"):
        works[f"{name}, {some.shape[1]:,} points"] = partial(
            gs.finite_key, *some, 1e8, variables=name
        )

    cube, smaller = gs.Grid.cube(length), gs.Grid.cube(length // 2 + 1)
    for name, options in ({"plain": {}} | _ON_A_GRID).items():
        works[f"{name}, {length}^4"] = partial(gs.scan, cube, lazy=False, **options)
    works[f"best_known_rate, {length // 2 + 1}^4"] = partial(
        gs.scan, smaller, variables="best_known_rate", lazy=False
    )
    surfaces = {"": {}, "B2PB ": {"steps": "B2PB"}, "entropy ": {"bound": "entropy"}}
    for name, options in (surfaces | {"finite-key ": {"rounds": 1e8}}).items():
        works[f"{name}surface, {length}^3"] = partial(gs.surface, cube, lazy=False, **options)
    fewest = partial(gs.scan, variables="min_b_steps")
    works[f"min_b_steps for 8 values of f, {length // 2 + 1}^4"] = partial(
        fewest, smaller, f="1:1.2:8", lazy=False
    )
    for name in ("has_key", "min_b_steps", "entropy bound"):
        options = _ON_A_GRID[name]
        works[f"{name}, {length}^4 to a store"] = partial(_write_a_store, cube, **options)
    side = math.isqrt(count)
    sweep = gs.Sweep("amplitude_damping", strength_b=f"0:1:{side}", strength_c=f"0:1:{side}")
    for steps in ("B", "best"):
        works[f"sweep, {steps}, {side}^2"] = partial(gs.scan, sweep, steps, lazy=False)
    works[f"census, {4 * length}^4"] = partial(gs.census, gs.Grid.cube(4 * length))
    works[f"link, {count // 20:,} distances"] = partial(gs.link, f"0:150:{count // 20}")
    return works
