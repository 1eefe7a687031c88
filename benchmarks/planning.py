"""The work of planning an experiment: the entropy bound, reuse, finite keys and links."""

import functools
from collections.abc import Iterator

import numpy as np

import gridscan as gs
from benchmarks import checks, peers
from benchmarks.peers.formulas import entropy
from benchmarks.regressions.common import physical_rates
from benchmarks.timing import OURS, Row, Sizes, race, rows_for


def entropy_bound(sizes: Sizes) -> Iterator[Row]:
    many = physical_rates(sizes.search)
    for length in (2, 5):
        for job, rates, among in (
            ("entropy", many, peers.PEERS),
            ("few_entropies", many[:, : sizes.search // 5000 + 2].copy(), peers.SPECIALISTS),
        ):
            ours = functools.partial(gs.key_rate, *rates, f"AD{length}", bound="entropy")
            others, expected = peers.calls(job, length, *rates, among=among), ours()
            cost = entropy(
                np, gs.evaluate(*rates, f"AD{length}", variables="bit_error").bit_error.values
            )
            allowed = 1e-9 * (expected + 2 * cost)
            notes = {
                name: checks.check_within(call(), expected, allowed)
                for name, call in others.items()
            }
            work = f"entropy bound, AD{length}, {rates.shape[1]:,} physical points"
            yield from rows_for(work, race({OURS: ours} | others, sizes.rounds), notes)


def reuse(sizes: Sizes) -> Iterator[Row]:
    """At points that all have a key, since the others need no iteration."""
    sz = np.random.default_rng(0).uniform(0.001, 0.1, (2, sizes.search))
    states = {
        "3 parties": gs.Noise.from_rates(sz[0], sz[1], 0.8 * sz[1], 0.6 * sz[1]),
        "4 unequal arms": _damped_arms(4, sizes.search // 4),
        "8 unequal arms": _damped_arms(8, sizes.search // 500 + 1),
    }
    calls = {name: noise.evaluate for name, noise in states.items()}
    plane = gs.Grid(s1="0.001:0.1:100", sz=f"0.001:0.1:{sizes.search // 100 + 2}")
    calls["12 parties, white noise"] = functools.partial(gs.scan, plane, parties=12, lazy=False)
    for name, call in calls.items():
        ours = functools.partial(call, variables="reuse_rate")
        bound = functools.partial(call, variables="net_rate", bound="entropy")
        seconds = race({OURS: ours, "entropy": bound}, sizes.rounds)
        yield Row(
            f"reuse_rate, {name}", "B by the entropy bound", seconds[OURS], seconds["entropy"]
        )


def _damped_arms(parties: int, points: int) -> gs.Noise:
    strengths = np.random.default_rng(parties).uniform(0, 0.3 / parties, (parties, points))
    return gs.Noise.from_channels([gs.channels.amplitude_damping(each) for each in strengths])


def finite_keys(sizes: Sizes) -> Iterator[Row]:
    rates = physical_rates(sizes.search)
    rates = np.ascontiguousarray(rates[:, gs.key_rate(*rates) > 0][:, : sizes.search // 50])
    ours = functools.partial(gs.finite_key, *rates, 1e8, variables="key_length")
    others, expected = peers.calls("finite", 1e8, *rates), ours().key_length.values
    notes = {
        name: checks.check_within(call(), expected, 1e-3 * expected + 1)
        for name, call in others.items()
    }
    work = f"finite key with the best tests, B, {len(expected):,} points with a key in the limit"
    yield from rows_for(work, race({OURS: ours} | others, sizes.rounds), notes)


def links(sizes: Sizes) -> Iterator[Row]:
    axis = f"0:300:{sizes.search}"
    distance = gs.link(axis, lazy=True).distance.values
    for brightness in (0.05, None):
        ours = functools.partial(gs.link, axis, source="pairs", brightness=brightness)
        others, found = peers.calls("pairs", brightness, distance), ours()
        allowed = 1e-9 * found.coincidences.values
        notes = {
            n: checks.check_within(call(), found.key_per_pulse.values, allowed)
            for n, call in others.items()
        }
        remark = _against_tno(distance[:: len(distance) // 100], brightness) if brightness else ""
        notes = {name: "; ".join(filter(None, [note, remark])) for name, note in notes.items()}
        which = "one" if brightness else "the best"
        work = f"pair source, B, {len(distance):,} distances, {which} brightness"
        yield from rows_for(work, race({OURS: ours} | others, sizes.rounds), notes)


def weak_pulses(sizes: Sizes) -> Iterator[Row]:
    axis, pairs = f"0:300:{sizes.search // 2}", "pairs with the best brightness"
    calls = {
        name: functools.partial(gs.link, axis, source=name) for name in ("decoy", "mdi", "pairs")
    }
    seconds = race(calls, sizes.rounds)
    for name in ("decoy", "mdi"):
        work = f"{name} with the best intensity, B, {sizes.search // 2:,} distances"
        yield Row(work, pairs, seconds[name], seconds["pairs"])


def _against_tno(distance: np.ndarray, brightness: float) -> str:
    ours = gs.link(distance, source="pairs", brightness=brightness)
    for call in peers.calls(
        "pair_observables", distance, brightness, among=peers.SPECIALISTS
    ).values():
        expected = np.array([ours.coincidences, ours.s1])
        # Its form of the coincidences cancels a little at high loss.
        return checks.check_within(call(), expected, 1e-7 * expected) or "Q and E agree with TNO's"
    return ""
