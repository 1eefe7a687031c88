"""Work that stays in memory, against the peers."""

import functools
from collections.abc import Iterator

import numpy as np

import gridscan as gs
from benchmarks import checks, limits, peers
from benchmarks.timing import OURS, Row, Sizes, race, rows_for
from gridscan.arrays.allocation import thread_count
from gridscan.question.variables import POINT_VARIABLES

_STREAM = "streaming the arrays"
_FILL = "filling the arrays"


def random_rates(count: int) -> np.ndarray:
    """Uniform in [0, 1/2]^4, so that half are unphysical."""
    return np.random.default_rng(0).uniform(0, 0.5, (4, count))


def physical_rates(count: int) -> np.ndarray:
    rates = random_rates(3 * count)
    return np.ascontiguousarray(rates[:, gs.classify(*rates) > 0][:, :count])


def scattered(sizes: Sizes) -> Iterator[Row]:
    rates = list(random_rates(sizes.scattered))
    targets = {"NumPy, plain": 40.0, "NumPy, threaded": 40.0, "JAX": 5.0, "C": 2.0, _STREAM: 0.4}
    for steps in ("B", "B5", "B2PB", "B12"):
        ours, others = (
            functools.partial(gs.evaluate, *rates, steps),
            peers.calls("scattered", steps, *rates),
        )
        notes = {name: checks.check_rates(call(), steps, rates) for name, call in others.items()}
        others[_STREAM] = functools.partial(limits.stream, *rates)
        seconds = race(
            {OURS: ours} | others, sizes.rounds if steps in ("B", "B5") else min(sizes.rounds, 3)
        )
        work = f"{sizes.scattered:,} scattered points, {steps}"
        yield from rows_for(work, seconds, targets if steps in ("B", "B5") else {}, notes)


def grid(sizes: Sizes) -> Iterator[Row]:
    cube = gs.Grid.cube(sizes.grid)
    axis = cube.axes["s1"]
    mesh = list(np.meshgrid(*cube.axes.values(), indexing="ij", sparse=True))
    targets = {"NumPy, plain": 20.0, "NumPy, threaded": 20.0, "JAX": 9.0, "C": 1.5, _FILL: 0.45}
    for steps in ("B", "B5"):
        ours, others = (
            functools.partial(gs.scan, cube, steps, lazy=False),
            peers.calls("grid", steps, axis),
        )
        notes = {name: checks.check_rates(call(), steps, mesh) for name, call in others.items()}
        seconds = race({OURS: ours, _FILL: lambda: limits.fill(sizes.grid)} | others, sizes.rounds)
        yield from rows_for(f"{sizes.grid}^4 grid in memory, {steps}", seconds, targets, notes)


def surface(sizes: Sizes) -> Iterator[Row]:
    cube = gs.Grid.cube(sizes.surface)
    ours = functools.partial(gs.surface, cube, "B0..B5", lazy=False)
    others, expected = peers.calls("surface", cube.axes["s2"]), ours().s1_max.values
    notes = {name: checks.check_thresholds(call(), expected) for name, call in others.items()}
    seconds = race({OURS: ours} | others, min(sizes.rounds, 3))
    yield from rows_for(f"{sizes.surface}^3 surface, B0..B5", seconds, {"JAX": 10.0}, notes)


def lazy(sizes: Sizes) -> Iterator[Row]:
    cube = gs.Grid.cube(sizes.grid)
    calls = {
        OURS: lambda: (gs.scan(cube).rate > 0).sum().compute(),
        "the scan in memory": lambda: gs.scan(cube, lazy=False),
        "the scan in memory, reduced": lambda: (gs.scan(cube, lazy=False).rate > 0).sum(),
    }
    seconds, work = race(calls, sizes.rounds), f"{sizes.grid}^4 lazy scan, reduced"
    for name, target in zip(list(calls)[1:], (1.2, None), strict=True):
        yield Row(work, name, seconds[OURS], seconds[name], target, as_cost=True)


def parties(sizes: Sizes) -> Iterator[Row]:
    axis = f"0:0.5:{sizes.grid * 50}"
    scan = functools.partial(gs.scan, gs.Grid(s1=axis, sz=axis), variables="rate", lazy=False)
    seconds = race({OURS: functools.partial(scan, parties=12), "three": scan}, sizes.rounds)
    work = f"{sizes.grid * 50}^2 plane, twelve parties"
    yield Row(work, "three parties", seconds[OURS], seconds["three"], as_cost=True)


def census(sizes: Sizes) -> Iterator[Row]:
    small = gs.Grid.cube(sizes.grid)
    for length, target in zip(sizes.censuses, (150.0, 300.0), strict=True):
        large = gs.Grid.cube(length)
        calls = {
            OURS: functools.partial(gs.census, large),
            "visit": functools.partial(gs.scan, small, lazy=False),
        }
        evaluated, seconds = calls[OURS]().evaluations, race(calls, sizes.rounds)
        yield Row(
            f"{length}^4 census, B",
            "visiting every point, extrapolated",
            seconds[OURS],
            [each * large.size / small.size for each in seconds["visit"]],
            target,
            note=f"{large.size:.3g} points covered, {evaluated:.3g} evaluated",
            extra={"points_covered": large.size, "points_evaluated": evaluated},
        )


def one_point(sizes: Sizes) -> Iterator[Row]:
    point, repeats = (0.1, 0.05, 0.06, 0.07), range(sizes.search // 50)
    calls = {
        OURS: lambda: [gs.key_rate(*point) for _ in repeats],
        "np.broadcast_arrays": lambda: [np.broadcast_arrays(*point) and None for _ in repeats],
    }
    ours, theirs = (
        [1e6 * t / len(repeats) for t in each] for each in race(calls, sizes.rounds).values()
    )
    yield Row("key_rate of four floats", "np.broadcast_arrays", ours, theirs, 3.0, True, "µs")


def search(sizes: Sizes) -> Iterator[Row]:
    rates = physical_rates(sizes.search)
    ours = functools.partial(gs.evaluate, *rates, variables="best_steps,best_net_rate")
    others, expected = peers.calls("search", 6, *rates), ours().best_net_rate.values
    notes = {name: checks.check_net_rates(call()[1], expected) for name, call in others.items()}
    seconds = race({OURS: ours} | others, min(sizes.rounds, 3))
    work = f"best of 127 sequences, {sizes.search:,} physical points"
    yield from rows_for(work, seconds, dict.fromkeys(others, 30.0), notes)


def threads(sizes: Sizes) -> Iterator[Row]:
    if thread_count(None) < 2:
        return
    rates, cube = random_rates(sizes.scattered), gs.Grid.cube(sizes.grid)
    jobs = {
        "scattered": (functools.partial(gs.evaluate, *rates), rates),
        "grid": (functools.partial(gs.scan, cube, lazy=False), [cube.axes["s1"]]),
    }
    for job, (ours, arguments) in jobs.items():
        # C with OpenMP shows how much of a second core this machine really gives.
        programs = {OURS: ours, "C": peers.calls(job, "B", *arguments).get("C")}
        calls = {
            f"{name} {count}": functools.partial(call, threads=count)
            for name, call in programs.items()
            for count in (1, 2)
            if call
        }
        seconds = race(calls, 2 * sizes.rounds)
        in_c = Row("", "", seconds["C 2"], seconds["C 1"]).ratio if programs["C"] else None
        note = f"the C peer gains {in_c:.2f}x" if in_c else ""
        yield Row(
            f"two threads, {job}",
            "one thread",
            seconds[f"{OURS} 2"],
            seconds[f"{OURS} 1"],
            1.8,
            note=note,
        )


def cliffs(sizes: Sizes) -> Iterator[Row]:
    """Less common requests against the commonest, to show what each costs."""
    rates = physical_rates(sizes.scattered // 10)
    evaluate, y_errors = functools.partial(gs.evaluate, *rates), gs.worst_case(*rates)
    thresholds = functools.partial(gs.phase_threshold, *rates[1:])
    calls = {
        "AD3": lambda: evaluate("AD3"),
        "AD1024": lambda: evaluate("AD1024"),
        "B5P6": lambda: evaluate("B5P6"),
        "P6": lambda: evaluate("P6"),
        "B, every variable": lambda: evaluate(variables=POINT_VARIABLES),
        "B12, has_key and margin": lambda: evaluate("B12", variables="has_key,margin"),
        "B12P, has_key and margin": lambda: evaluate("B12P", variables="has_key,margin"),
        "B, three bases": lambda: evaluate(y_errors=y_errors),
        "phase_threshold, B12": lambda: thresholds("B12"),
        "phase_threshold, P3": lambda: thresholds("P3"),
        "phase_threshold, B5P6": lambda: thresholds("B5P6"),
        "phase_threshold, B2PB": lambda: thresholds("B2PB"),
    }
    seconds = race({OURS: evaluate} | calls, sizes.rounds)
    for name in calls:
        work = f"{rates.shape[1]:,} physical points: {name}"
        yield Row(work, "case and rate, B", seconds[name], seconds[OURS], as_cost=True)
