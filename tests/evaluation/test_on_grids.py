"""A grid answers by columns where it can, and must give just what each point gives by itself."""

from fractions import Fraction

import numpy as np
import pytest

import gridscan as gs
from tests import oracle

SHUFFLED = np.random.default_rng(0).permutation(np.arange(31) / 60)
GRIDS = {
    "ties": gs.Grid.cube(13),
    "shuffled": gs.Grid(s1=SHUFFLED, s2="0:0.5:7", s3="0.01:0.49:9", s4="0:0.5:11"),
    "plane": gs.Grid(s1="0:0.5:301", sz="0:0.5:41"),
    "all with a key": gs.Grid(s1="0:0.01:9", sz="0:0.01:3"),
    "none physical": gs.Grid(s1="0:0.5:9", s2=0.5, s3=0.1, s4="0:0.2:9"),
    "closer than rounding": gs.Grid(s1=0.14574538773 + np.arange(40) * 1e-12, sz=0.14574538773),
}
QUESTIONS = [
    {"variables": "has_key", "steps": "none,B,B12,AD3,B2PB,P3,B5P6"},
    {"variables": "has_key,rate,case", "steps": "B", "f": 1.2},
    {"variables": "has_key,rate", "steps": "B,AD5", "bound": "entropy"},
    {"variables": "net_rate,margin", "steps": "none,B2", "bound": "entropy", "correction": "joint"},
    {"variables": "min_b_steps"},
    {"variables": "best_steps,best_net_rate,best_exact,min_b_steps,rate", "max_steps": 5},
    {"variables": "rate,has_key,survival,exact_here,case", "steps": "best", "f": 1.1},
]


def points_of(grid):
    s1, *bit_errors = np.meshgrid(*grid.axes.values(), indexing="ij")
    return s1, *(bit_errors if len(bit_errors) == 3 else bit_errors * 3)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("question", QUESTIONS, ids=lambda each: each["variables"])
def test_a_grid_equals_its_points(grid, question):
    expected = gs.evaluate(*points_of(GRIDS[grid]), **question)
    for chunks in (None, {"s1": 8}):
        found = gs.scan(GRIDS[grid], chunks=chunks, **question).compute()
        for name in question["variables"].split(","):
            np.testing.assert_array_equal(found[name].values, expected[name].values, err_msg=name)


@pytest.mark.parametrize("options", [{"bound": "entropy"}, {"rounds": 1e7}], ids=str)
@pytest.mark.parametrize("s3", ["0:0.3:7", "0.05,0.21,0.1"])
def test_a_surface_equals_its_columns_though_mirror_pairs_share_a_search(options, s3, monkeypatch):
    monkeypatch.setattr("gridscan.scans.grid.least_points_of_a_surface", lambda _: 8)  # many blocks
    grid = gs.Grid(s2="0:0.3:7", s3=s3, s4="0:0.2:5")
    # With one value of s2, no column has its mirror image beside it.
    rows = (gs.Grid(s2=s2, s3=s3, s4="0:0.2:5") for s2 in grid.axes["s2"])
    expected = np.concatenate([gs.surface(row, "B", lazy=False, **options).s1_max for row in rows])
    assert (expected > 0).sum() > 10
    for lazy in (False, True):
        np.testing.assert_array_equal(gs.surface(grid, "B", lazy=lazy, **options).s1_max, expected)

    columns = np.meshgrid(grid.axes["s2"], grid.axes["s3"], grid.axes["s4"], indexing="ij")
    s1, *bit_errors = (each[expected > 0] for each in (expected, *columns))
    evaluate = gs.finite_key if "rounds" in options else gs.evaluate
    assert evaluate(s1, *bit_errors, variables="has_key", **options).has_key.all()
    beyond = np.minimum(s1 + 1e-9, 0.5)
    assert not evaluate(beyond, *bit_errors, variables="has_key", **options).has_key.any()


def test_keys_and_the_fewest_b_steps_against_the_oracle():
    found = gs.scan(
        gs.Grid(s1="0:0.3:13", sz="0.025:0.3:12"), "B3", variables="has_key,min_b_steps"
    )
    found = found.compute()
    for row, column in np.ndindex(13, 12):
        rates = [Fraction(row, 40), *[Fraction(column + 1, 40)] * 3]
        keys = [oracle.deep_margin(rates, count)[1] for count in range(12)]
        assert found.has_key[row, column] == keys[3]
        assert found.min_b_steps[row, column] == (keys.index(True) if any(keys) else -1)


def test_the_search_goes_on_past_the_limit_of_b_steps():
    # PB39 has a key where no number of B-steps has one; shorter orders do so at other points.
    grid = gs.Grid(s1="0:0.1:2001", s2=0.25, s3=0.25, s4=0.5)
    found = gs.scan(grid, variables="best_steps,min_b_steps", max_steps=10, lazy=False).squeeze()
    beyond = found.s1[(found.best_steps > 0) & (found.min_b_steps == -1)].values
    expected = gs.best_steps(grid.axes["s1"], 0.25, 0.25, 0.5, max_steps=10)
    assert len(beyond) > 8
    np.testing.assert_array_equal(found.best_steps > 0, expected.best_steps != "")
    last = expected.best_steps.values[grid.axes["s1"] == beyond[-1]].item()
    assert oracle.deep_key([beyond[-1], 0.25, 0.25, 0.5], last)


@pytest.mark.parametrize("steps", ["none", "B", "AD3", "BPB", "P4"])
@pytest.mark.parametrize("bit_errors", [(0.5, 0.5, 0.1), (0.5, 0.3, 0.5), (0.2, 0.5, 0.5)])
def test_a_party_with_independent_bits_leaves_a_rate_of_exactly_zero(steps, bit_errors):
    found = gs.evaluate(0, *bit_errors, steps, variables="rate,net_rate,margin,has_key")
    assert [each.item() for each in found.values()] == [0, 0, 0, False]
    if "AD" not in steps:
        assert abs(oracle.outcome([0, *bit_errors], steps)["rate"]) < 1e-300
