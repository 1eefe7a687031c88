"""Sweeps of a user's own model: their time, and their memory as they grow."""

import functools
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

import gridscan as gs
from benchmarks import checks, peers
from benchmarks.regressions.processes import peak_memory
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

_KEY_RATE = "key_rate at the same points"


def _as_rates(s1: np.ndarray, s2: np.ndarray, s3: np.ndarray, s4: np.ndarray) -> tuple:
    return s1, s2, s3, s4


def _damped(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> gs.Noise:
    return gs.Noise.from_channels([gs.channels.amplitude_damping(gamma) for gamma in (a, b, c)])


def _rate_of(model: object, **axes: np.ndarray) -> np.ndarray:
    return gs.scan(gs.Sweep(model, **axes), variables="rate", lazy=False).rate.values


def sweeps(sizes: Sizes) -> Iterator[Row]:
    axes = gs.Grid.cube(round(sizes.scattered**0.25)).axes
    ours = functools.partial(_rate_of, _as_rates, **axes)
    rates = np.meshgrid(*axes.values(), indexing="ij")
    calls = {OURS: ours, _KEY_RATE: functools.partial(gs.key_rate, *rates)}
    same = np.array_equal(*(call() for call in calls.values()), equal_nan=True)
    work = f"a model that returns its parameters, {rates[0].size:,} points"
    yield from rows_for(work, race(calls, sizes.rounds), {_KEY_RATE: "" if same else "WRONG"})

    axis = np.linspace(0.01, 0.9, round(sizes.scattered ** (1 / 3)))
    rates = [
        each.copy() for each in list(_damped(*np.ix_(axis, axis, axis)).error_rates.values())[:4]
    ]
    calls = {
        OURS: functools.partial(_rate_of, _damped, a=axis, b=axis, c=axis),
        _KEY_RATE: functools.partial(gs.key_rate, *rates),
    }
    few = axis[:: max(len(axis) // 16, 5)]
    others, expected = (
        peers.calls("damped", few, among=peers.SPECIALISTS),
        _rate_of(_damped, a=few, b=few, c=few),
    )
    notes = {n: checks.check_within(call(), expected.ravel(), 1e-12) for n, call in others.items()}
    seconds = race(calls | others, sizes.rounds)
    for name in others:  # a loop takes the same time for each point
        seconds[name] = [each * (len(axis) / len(few)) ** 3 for each in seconds[name]]
        notes[name] = notes[name] or f"scaled from {len(few) ** 3:,} points"
    yield from rows_for(f"three damped arms, {rates[0].size:,} points", seconds, notes)


def _hardware(**given: np.ndarray) -> gs.Noise:
    """That of the guide to studying hardware."""
    arrival = given["efficiency"] * 10 ** (-(0.2 * given["length"] + given["coupling_loss"]) / 10)
    click, channels = arrival + given["dark_count"], gs.channels
    white = channels.depolarising(1 - (1 - given["impurity"]) * arrival / click)
    flips = channels.then(
        channels.bit_flip(given["misalignment"]), channels.dephasing(given["jitter"])
    )
    return gs.Noise.from_channels([channels.then(white, flips)] * 3, coincidences=click**3)


def _in_closed_form(**given: np.ndarray) -> gs.Noise:
    """About the cheapest model of as many parameters."""
    arrival = given["efficiency"] * 10 ** (-(0.2 * given["length"] + given["coupling_loss"]) / 10)
    click = arrival + given["dark_count"]
    white = (1 - (1 - given["impurity"]) * arrival / click) / 2
    bits = white + given["misalignment"]
    return gs.Noise.from_rates(white + given["jitter"], bits, bits, bits, coincidences=click**3)


def designs(sizes: Sizes) -> Iterator[Row]:
    """gridscan's time includes copying the table, taking its fingerprint and checking the model."""
    highest = {"length": 60, "coupling_loss": 4, "efficiency": 1, "dark_count": 1e-5}
    highest |= {"misalignment": 0.04, "jitter": 0.03, "impurity": 0.06}
    rng = np.random.default_rng(0)
    table = {name: rng.uniform(each / 10, each, sizes.search) for name, each in highest.items()}

    def as_a_design(model: Any) -> np.ndarray:
        design = gs.Sweep.from_table(model, table)
        return gs.scan(design, variables="key_per_pulse", lazy=False).key_per_pulse.values

    def directly(model: Any) -> np.ndarray:
        return model(**table).evaluate(variables="key_per_pulse").key_per_pulse.values

    for name, model in (("channels", _hardware), ("a closed form", _in_closed_form)):
        against = "calling the model and evaluating that"
        calls = {
            OURS: functools.partial(as_a_design, model),
            against: functools.partial(directly, model),
        }
        note = checks.check_net_rates(*(call() for call in calls.values()))
        yield from rows_for(
            f"a design of {name}, {sizes.search:,} rows", race(calls, sizes.rounds), {against: note}
        )


def sweep_memory(sizes: Sizes) -> Iterator[Row]:
    if sys.platform != "linux":
        return
    few, many = (3, 4 * sizes.scattered), (12, sizes.scattered // 500)
    for parties, points in (few, many) if sizes.is_full else (few,):
        peaks = []
        # The first run compiles what the others need.
        for length in (3, round(points**0.5), round((10 * points) ** 0.5)):
            with tempfile.TemporaryDirectory() as folder:
                model = ["--model", "amplitude_damping", "--parties", str(parties)]
                axes = [f"--axis={name}=0:0.5:{length}" for name in ("strength", "strength_b")]
                peaks.append(peak_memory("scan", "-q", *model, *axes, "-o", f"{folder}/scan.zarr"))
        work = f"peak memory for {parties} damped arms, {length**2:,} points"
        yield Row(work, "a tenth of the points", [peaks[2]], [peaks[1]], unit="MiB")
