"""The searches rule candidates out by bounds, and must find what trying every one of them finds."""

import numpy as np
import pytest

import gridscan as gs
from tests.samples import extreme_points, physical_points, sequences_up_to


def awkward_points(seed):
    """Everywhere, at the extremes, at ties, and just inside the limit of many B-steps."""
    rng = np.random.default_rng(seed)
    sz = rng.uniform(0.01, 0.45, 100)
    s1 = gs.phase_threshold(sz, sz, sz, "Binf") * (1 - 10 ** -rng.uniform(1, 4, 100))
    ties = np.reshape(np.meshgrid(*[np.linspace(0, 0.5, 6)] * 4), (4, -1))
    spread = (physical_points(400, seed, 0.35).T, extreme_points(100, seed).T)
    return np.concatenate([*spread, [s1, sz, sz, sz], ties[:, gs.classify(*ties) > 0]], axis=1)


def every_candidate(max_steps, max_block):
    return [*sequences_up_to(max_steps), *(f"AD{n}" for n in range(3, max_block + 1))]


@pytest.mark.parametrize(
    ("max_steps", "max_block", "options"),
    [
        (6, 64, {}),
        (6, 20, {"bound": "best"}),
        (2, 64, {"bound": "best", "correction": "joint"}),
        (5, 9, {"correction": "best_reference", "f": 1.16}),
    ],
)
def test_no_winner_is_ruled_out(max_steps, max_block, options):
    rates = awkward_points(max_block)
    limits = {"max_steps": max_steps, "max_block": max_block}
    found = gs.evaluate(*rates, "best", variables="best_net_rate", **limits, **options)
    every = gs.evaluate(*rates, every_candidate(**limits), variables="net_rate", **options)
    highest = every.net_rate.max("steps")
    np.testing.assert_allclose(found.best_net_rate, highest, rtol=1e-9, atol=1e-300)
    winners = set(every.steps[every.net_rate.argmax("steps")].values)
    assert {"none", "B", "AD3", "AD5"} <= winners


@pytest.mark.parametrize("parties", [2, 4, 9])
def test_no_winner_is_ruled_out_for_other_numbers_of_parties(parties):
    grid = gs.Grid(s1="0:0.45:28", sz="0:0.45:26")
    options = {"parties": parties, "bound": "best", "correction": "joint", "lazy": False}
    found = gs.scan(grid, "best", variables="best_net_rate", max_steps=4, max_block=24, **options)
    every = gs.scan(grid, every_candidate(4, 24), variables="net_rate", **options)
    highest = every.net_rate.max("steps", skipna=False)
    np.testing.assert_allclose(found.best_net_rate, highest, rtol=1e-9, atol=1e-300)
    assert 0 < (highest > 0).sum() < highest.size
