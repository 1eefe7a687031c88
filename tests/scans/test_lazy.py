"""A selection from a lazy scan has the scan's own values, and computes no others."""

import copy
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import gridscan as gs

GRID = gs.Grid("0:0.3:11", "0.3:0:7", "0:0.3:5", [0.2, 0.1, 0.15])
ASKED = {"steps": "none,B,BP", "f": "1,1.2", "variables": "case,rate,has_key,min_b_steps"}


def indexers(length):
    position, end = st.integers(-length, length - 1), st.none() | st.integers(-length, length)
    slices = st.builds(slice, end, end, st.sampled_from([None, 2, -1, -3]))
    return position | slices | st.lists(position, min_size=1, max_size=9)


@given(st.data(), st.sampled_from([None, 2]))
def test_any_chain_of_selections(data, chunks):
    lazy, whole = gs.scan(GRID, chunks=chunks, **ASKED), gs.scan(GRID, lazy=False, **ASKED)
    for _ in range(2):
        choices = {dim: indexers(size) for dim, size in whole.sizes.items() if size}
        chosen = data.draw(st.fixed_dictionaries({}, optional=choices))
        lazy, whole = lazy.isel(chosen), whole.isel(chosen)
    xr.testing.assert_identical(lazy.compute(), whole)


@pytest.mark.parametrize("free", ["s1", "s2", "s4", "s1 s2", "s2 s3", "s3 s4"])
def test_lines_and_planes_of_a_trillion_points(computed, free):
    scan = gs.scan(gs.Grid.cube(1001), "B0..B3")
    held = {name: 0.1 for name in ("s1", "s2", "s3", "s4") if name not in free}
    found = scan.copy(deep=True).rate.sel(steps="B2", **held).values
    assert sum(block["rate"] for block in computed) == found.size and len(computed) <= 8
    own = gs.scan(gs.Grid(**dict.fromkeys(free.split(), "0:0.5:1001") | held), "B2").rate
    np.testing.assert_array_equal(found, own.squeeze())


def test_slow_variables_share_their_work_and_quick_ones_do_not_wait_for_it(computed):
    scan = gs.scan(gs.Grid.cube(101), variables="rate,key_length,x_tests", rounds=1e8)
    line = scan.sel(s2=0.1, s3=0.1).isel(s4=[20, 30], s1=slice(9))
    line.rate.compute()
    assert computed == [{"rate": 18}]
    line[["key_length", "x_tests"]].compute()
    assert computed[1:] == [{"key_length": 18, "x_tests": 18}]


def test_a_model_runs_once_for_all_its_variables(computed):
    sweep = gs.Sweep(lambda x, y: (x, y, y, y), x="0:0.5:999", y="0:0.5:999")
    gs.scan(sweep, "B,B2").isel(x=3, steps=1).compute()
    assert [sorted(block) for block in computed] == [["case", "pair_error", "rate", "s1"]]


def test_it_is_a_dask_array_like_any_other():
    lazy, whole = gs.scan(GRID).rate, gs.scan(GRID, lazy=False).rate
    changed, expected = lazy.copy(), whole.copy()
    changed[0] = expected[0] = 7.0
    points = {"s1": xr.DataArray([1, 4], dims="point"), "s2": xr.DataArray([0, 2], dims="point")}
    pairs = [
        (changed[:2, 1], expected[:2, 1]),
        (copy.deepcopy(changed)[0], expected[0]),
        (lazy[0], whole[0]),
        (pickle.loads(pickle.dumps(lazy))[1], whole[1]),
        (dask.persist(lazy[1:])[0][2], whole[3]),
        ((2 * lazy - lazy.T)[..., 1], whole[..., 1]),
        (np.fmax(lazy, lazy[0]).diff("s1"), np.fmax(whole, whole[0]).diff("s1")),
        (lazy.isel(points), whole.isel(points)),
        (lazy.sel(s1=lazy.s1 > 0.1), whole.sel(s1=whole.s1 > 0.1)),
        (xr.concat([lazy[:3], 1 * lazy[3:]], "s1"), whole),
    ]
    for found, expected in pairs:
        xr.testing.assert_equal(found.compute(), expected)
    with pytest.raises(IndexError):
        lazy[99]


def test_links_and_surfaces():
    for make in (
        lambda lazy: gs.surface(GRID, "B,B2,Binf", lazy=lazy).isel(steps=[2, 0], s3=1),
        lambda lazy: gs.link("0:99:12", "none,B", dark_count="1e-7,1e-5", lazy=lazy).isel(
            steps=1, distance=[5, 2]
        ),
    ):
        xr.testing.assert_identical(make(True).compute(), make(False))
