import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import gridscan as gs
from tests import oracle


@pytest.mark.parametrize("points", [31, 61])
def test_reference_counts(points):
    found = gs.census(gs.Grid.cube(points))
    rows = [row for row in oracle.reference("census") if int(row["points_per_axis"]) == points]
    for name in ("points", "interior", "positive"):
        assert found[name].values.tolist() == [int(row[name]) for row in rows]
    assert found.grid_points == points**4


def axes(most):
    ticks = st.lists(st.integers(0, 12), min_size=1, max_size=most, unique=True)
    return ticks.map(lambda values: [Fraction(value, 24) for value in values])


@given(axes(13), axes(4), axes(4), axes(4))
def test_points_and_interiors_against_table_one(s1, s2, s3, s4):
    expected = np.zeros((2, 9), int)
    for point in itertools.product(s1, s2, s3, s4):
        case, _, interior = oracle.classify(*point)
        expected[:, case] += 1, interior
    found = gs.census(gs.Grid(s1, s2, s3, s4))
    assert [found.points.values.tolist(), found.interior.values.tolist()] == expected[
        :, 1:
    ].tolist()


def assert_equals_a_scan(grid, steps, f, bound="paper"):
    found = gs.census(grid, steps, f, bound=bound)
    scan = gs.scan(grid, steps, f, "case,has_key", bound=bound, lazy=False)
    for case in range(1, 9):
        assert found.points.sel(case=case) == (scan.case == case).sum()
        expected = (scan.has_key & (scan.case == case)).sum(list(grid.axes))
        assert found.positive.sel(case=case).values.tolist() == expected.values.tolist()


values = st.one_of(st.floats(0, 0.5), st.integers(0, 30).map(lambda tick: tick / 60))
uneven = st.lists(values, min_size=1, max_size=14, unique=True)


@given(uneven, uneven, uneven, uneven, st.sampled_from([1.0, 1.16]))
def test_uneven_grids_equal_a_scan(s1, s2, s3, s4, f):
    assert_equals_a_scan(gs.Grid(s1, s2, s3, s4), "none,B,B3,B12,BP,P6,BPB,AD3", f)


@given(uneven, uneven, uneven, st.integers(2, 40))
def test_mirrored_and_nearly_even_grids_equal_a_scan(s1, s2, s4, count):
    assert_equals_a_scan(gs.Grid(s1, s2, s2[::-1], s4), "B,BP", 1.0)
    jitter = np.random.default_rng(count).uniform(-0.2, 0.2, count) * (np.arange(count) % 2)
    nearly_even = ((np.arange(count) + jitter) / (2 * count))[::-1]
    assert_equals_a_scan(gs.Grid(nearly_even, s2, s2, s4), "none,B2", 1.0)


def test_values_of_s1_right_at_a_threshold():
    edge = gs.phase_threshold(0.1, 0.1, 0.1, "B2")
    assert_equals_a_scan(gs.Grid(s1=edge + np.arange(-40, 41) * 1e-16, sz="0.1,0.2"), "B2", 1.0)


def test_even_grids_equal_a_scan():
    assert_equals_a_scan(gs.Grid.cube(25), "B0..B5,B40,P2", 1.0)
    assert_equals_a_scan(gs.Grid.cube(17), "none,B,AD3", 1.1, "entropy")
    assert_equals_a_scan(gs.Grid(s1="0:0.5:501", sz="0:0.5:501"), "B5", 1.0)


def as_rates(s1, s2, s3, s4):
    return s1, s2, s3, s4


def as_patterns(s1, a, b):
    return gs.Noise(s1, np.stack(np.broadcast_arrays(1 - a - b - 1 / 16, b, 1 / 16, a), axis=-1))


def test_a_sweep_of_the_rates_has_the_counts_of_their_grid():
    rows = [row for row in oracle.reference("census") if int(row["points_per_axis"]) == 31]
    found = gs.census(gs.Sweep(as_rates, **gs.Grid.cube(31).axes), "B,B2")
    for name in ("points", "interior", "positive"):
        counts = found[name].sel(steps="B") if name == "positive" else found[name]
        assert counts.values.tolist() == [int(row[name]) for row in rows]


def test_a_sweep_of_patterns_against_table_one():
    s1, chances = [Fraction(n, 32) for n in range(17)], [Fraction(n, 32) for n in range(7)]
    expected, c = np.zeros((2, 9), int), Fraction(1, 16)
    for phase, a, b in itertools.product(s1, chances, chances):
        case, _, interior = oracle.classify(phase, a + b, a + c, b + c)
        expected[:, case] += 1, interior
    found = gs.census(gs.Sweep(as_patterns, s1="0:0.5:17", a="0:6/32:7", b="0:6/32:7"))
    assert [found.points.values.tolist(), found.interior.values.tolist()] == expected[
        :, 1:
    ].tolist()


@pytest.mark.parametrize(
    ("sweep", "options", "cause"),
    [
        (gs.Sweep("depolarising", strength="0:1:5", parties=4), {}, "those of three parties"),
        (gs.Sweep("depolarising", strength="0:1:5"), {"f": "1,2"}, "one efficiency"),
    ],
)
def test_sweeps_that_have_no_census(sweep, options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.census(sweep, **options)


def test_shards_and_resume(cli):
    cli("census --points 31 --steps B,B2 -o c.zarr --shard 1/3")
    with pytest.raises(gs.IncompleteError):
        gs.open_dataset("c.zarr")
    assert "37,122" in cli("resume c.zarr").out
    xr.testing.assert_equal(gs.open_dataset("c.zarr"), gs.census(gs.Grid.cube(31), "B,B2"))
    assert json.loads(cli("info c.zarr --verify --json").out)["recomputed"]
    cli("plot c.zarr -o c.png")
    assert gs.open_dataset(gs.write_census("c.nc", gs.Grid.cube(31))).positive.sum() == 37122
