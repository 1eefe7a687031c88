import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import gridscan as gs
from gridscan.question.variables import POINT_VARIABLES, SCAN_VARIABLES
from gridscan.scans.blocks import Blocks
from gridscan.scans.grid import job_for

GRID = gs.Grid("0:0.5:6", "0:0.5:5", "0.5,0.1,0.25,0", "0:0.5:11")


def rates_of(dataset):
    return [dataset[name if name in dataset.dims else "sz"] for name in ("s1", "s2", "s3", "s4")]


@pytest.mark.parametrize("variables", [POINT_VARIABLES, SCAN_VARIABLES])
@pytest.mark.parametrize(
    "grid", [GRID, gs.Grid(s1="0:0.5:201", sz="0:0.5:31"), gs.Grid("0:0.5:99", 0.1, 0.2, 0.3)]
)
@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.filterwarnings("ignore:max_steps has no effect")
def test_a_scan_equals_evaluating_each_point(grid, variables, lazy):
    found = gs.scan(grid, "none,B,B12,P5,BPB", 1.0, variables, lazy=lazy, max_steps=4)
    expected = gs.evaluate(*rates_of(found), "none,B,B12,P5,BPB", 1.0, variables, max_steps=4)
    xr.testing.assert_equal(found, expected)
    assert {name: found[name].dtype for name in found} == {
        name: expected[name].dtype for name in found
    }


def test_a_scan_with_three_bases():
    found = gs.scan(gs.Grid(s1="0:0.2:9", sz="0:0.2:9"), "PB", y_errors=(0.1, 0.1, 0.1))
    with pytest.warns(RuntimeWarning, match="no state"):
        xr.testing.assert_equal(
            found, gs.evaluate(*rates_of(found), "PB", y_errors=(0.1, 0.1, 0.1))
        )
    assert found.exact and found.case.any()


@given(st.fixed_dictionaries({name: st.integers(2, 12) for name in GRID.axes}), st.integers(1, 4))
def test_results_depend_on_neither_chunks_nor_threads(chunks, threads):
    options = {"steps": "B,B9,P4B", "variables": "case,rate,margin"}
    lazy = gs.scan(GRID, chunks=chunks, **options)
    assert lazy.chunksizes["s4"][0] == min(chunks["s4"], 11)
    xr.testing.assert_identical(
        lazy.compute(), gs.scan(GRID, lazy=False, threads=threads, **options)
    )


@pytest.mark.parametrize("options", [{"lazy": False}, {"chunks": 3}])
def test_a_surface_equals_the_phase_threshold(options):
    found = gs.surface(gs.Grid.cube(21), "B0..B5,Binf,BP", 1.1, **options)
    assert found.s1_max.dims == ("steps", "s2", "s3", "s4")
    expected = gs.phase_threshold(found.s2, found.s3, found.s4, "B0..B5,Binf,BP", 1.1)
    xr.testing.assert_equal(found.s1_max, expected)


def test_a_trillion_points_stay_lazy(no_computing):
    with no_computing():
        huge = gs.scan(gs.Grid.cube(1001))
    assert huge.rate.sel(s1=0.1, s2=0.1, s3=0.1, s4=0.1).values == gs.key_rate(0.1, 0.1, 0.1, 0.1)


@given(st.lists(st.integers(1, 300), min_size=4, max_size=4), st.integers(1, 5000))
def test_blocks_cover_the_grid_within_their_memory(shape, bytes_per_point):
    blocks = Blocks.plan(tuple(shape), bytes_per_point, 128, 64)
    assert blocks.points(np.arange(len(blocks))) == np.prod(shape)
    assert blocks.points(0) * bytes_per_point <= 32 << 20


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gs.scan(gs.Grid.cube(100_000)), "too large"),
        (lambda: gs.census(gs.Grid.cube(100_000)), "too large"),
        (lambda: gs.scan(gs.Grid.cube(1001), lazy=False), "memory"),
        (lambda: gs.scan(gs.Grid(sz=0.1)), "s1 axis"),
        (lambda: gs.scan(GRID, "B,B1"), "more than once"),
        (lambda: gs.scan(GRID, chunks={"sz": 2}), "axes are"),
        (lambda: gs.scan(31), "Grid"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(gs.InputError, match=cause):
        call()


@pytest.mark.parametrize("variables", ["case,rate", "has_key", "min_b_steps", "best_known_rate"])
def test_many_threads_do_not_cut_a_small_job_into_scraps(variables):
    def blocks_for(length):
        return len(job_for(gs.Grid.cube(length), "rates", variables=variables).blocks_in_memory(64))

    assert blocks_for(15) == 1 and blocks_for(201) >= 64
