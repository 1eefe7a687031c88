"""What is saved, and what opening it checks."""

import hashlib
import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import google_crc32c
import netCDF4
import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.question.variables import SCAN_VARIABLES
from tests.processes import ROOT, python

GRID = gs.Grid("0:0.5:7", "0:0.5:9", "0.3,0.1,0.2", "0:0.5:11")
FORMATS = [("out.nc", False), ("out.nc", True), ("out.zarr", False)]


def assert_same(saved, expected):
    unsigned = {"gridscan_command": "", "history": ""}
    xr.testing.assert_identical(saved.assign_attrs(unsigned), expected.assign_attrs(unsigned))
    assert {n: a.dtype for n, a in saved.items()} == {n: a.dtype for n, a in expected.items()}


@pytest.mark.parametrize(("name", "compress"), FORMATS)
@pytest.mark.parametrize("steps", ["B2", "none,PB"])
def test_a_scan_comes_back_whole(tmp_path, name, compress, steps, no_computing):
    path = gs.write_scan(tmp_path / name, GRID, steps, 1.1, SCAN_VARIABLES, compress=compress)
    with no_computing():
        saved = gs.open_dataset(path)
    assert saved.rate.chunks
    assert_same(saved, gs.scan(GRID, steps, 1.1, SCAN_VARIABLES))


@pytest.mark.parametrize(("name", "compress"), FORMATS)
def test_a_surface_comes_back_whole_and_converts(tmp_path, name, compress):
    expected = gs.surface(gs.Grid.cube(23), "B0..B2,Binf")
    path = gs.write_surface(tmp_path / name, gs.Grid.cube(23), "B0..B2,Binf", compress=compress)
    for copy in (path, gs.convert(path, tmp_path / "a.zarr"), gs.convert(path, tmp_path / "a.nc")):
        assert_same(gs.open_dataset(copy), expected)
        assert gs.open_dataset(copy).gridscan_command == "gridscan.write_surface"


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.slow
def test_plain_xarray_reads_it(tmp_path, name):
    gs.write_scan(tmp_path / name, GRID, variables="case,rate,has_key")
    code = f"""
import sys, warnings, xarray, netCDF4
warnings.simplefilter("error")
saved = xarray.{"open_zarr" if name.endswith("zarr") else "open_dataset"}("{name}")
assert "gridscan" not in sys.modules
assert all({{"long_name", "units"}} <= each.attrs.keys() for each in saved.variables.values())
print(saved.case.dtype, saved.rate.dims, saved.steps.values, int(saved.has_key.sum()))
"""
    keys = int(gs.census(GRID).positive.sum())
    assert python(code, cwd=tmp_path) == f"int8 ('s1', 's2', 's3', 's4') B {keys}\n"


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_it(tmp_path):
    header = subprocess.check_output(
        ["ncdump", "-h", gs.write_scan(tmp_path / "a.nc", GRID)], text=True
    )
    assert "byte case(s1, s2, s3, s4)" in header and "gridscan_format = 5" in header


def test_the_hash_covers_the_values_and_nothing_else():
    def digest(grid="0:0.5:3", **options):
        return gs.scan(gs.Grid(grid, sz=0.1), **options).gridscan_job_sha256

    same = [
        digest("0,25%,1/2"),
        digest(steps="b1", f=1),
        digest(variables="rate,case", chunks=1, max_steps=2),
    ]
    assert set(same) == {digest()}
    different = [
        digest(),
        digest("0:0.5:4"),
        digest(steps="B2"),
        digest(steps=["B"]),
        digest(f=1.1),
    ]
    different += [digest(variables="rate"), digest(y_errors=(0, 0, 0))]
    different += [digest(variables="best_steps", max_steps=depth) for depth in (2, 3)]
    assert len(set(different)) == len(different)
    attributes = gs.scan(GRID).attrs
    assert (
        hashlib.sha256(attributes["gridscan_job"].encode()).hexdigest()
        == attributes["gridscan_job_sha256"]
    )


def set_attribute(path, name, value):
    if path.is_dir():
        root = json.loads((path / "zarr.json").read_text())
        root["attributes"][name] = value
        (path / "zarr.json").write_text(json.dumps(root))
    else:
        with netCDF4.Dataset(path, "a") as file:
            file.setncattr(name, value)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_files_that_cannot_be_used_say_why(tmp_path, name):
    def refused(cause, path=tmp_path / name):
        with pytest.raises(gs.InputError, match=cause):
            gs.open_dataset(path)

    refused("does not exist")
    path = gs.write_scan(tmp_path / name, GRID)
    set_attribute(path, "gridscan_job", '{"kind": "scan"}')
    refused("does not match its SHA-256")
    set_attribute(path, "gridscan_format", 6)
    refused("newer format 6")
    for main in [path / "zarr.json", *path.glob("ledger/*/root.json")] if path.is_dir() else [path]:
        main.write_bytes(main.read_bytes()[: main.stat().st_size // 2])
    refused("truncated")
    foreign, other = xr.Dataset({"x": 1}), tmp_path / f"other{path.suffix}"
    foreign.to_zarr(other, consolidated=False) if path.is_dir() else foreign.to_netcdf(other)
    refused("not a gridscan dataset", other)
    refused("not a netCDF file", ROOT / "README.md")


def test_an_existing_file_is_kept_unless_told_otherwise(tmp_path):
    (path := tmp_path / "out.nc").write_text("precious")
    with pytest.raises(gs.InputError, match="already exists"):
        gs.write_scan(path, GRID)
    assert path.read_text() == "precious"
    assert_same(gs.open_dataset(gs.write_scan(path, GRID, overwrite=True)), gs.scan(GRID))
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept_too(tmp_path):
    path = tmp_path / "out.nc"
    with pytest.raises(gs.InputError, match="already exists"):
        gs.write_scan(path, GRID, progress=lambda *_: path.write_text("precious"))
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_job_too_large_for_the_disk_is_refused_before_it_starts(tmp_path, name):
    with pytest.raises(gs.InputError, match="not enough disk space"):
        gs.write_scan(tmp_path / name, gs.Grid.cube(2001))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_job_that_fits_only_when_compressed_is_let_through(tmp_path, monkeypatch, name):
    grid, usage = gs.Grid.cube(31), shutil.disk_usage(tmp_path)
    half_of_the_raw_bytes = 31**4 // 2
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=half_of_the_raw_bytes))
    with pytest.raises(gs.InputError, match="not enough disk space"):
        gs.write_scan(tmp_path / "raw.nc", grid, variables="has_key")
    path = gs.write_scan(tmp_path / name, grid, variables="has_key", compress=True)
    assert_same(gs.open_dataset(path), gs.scan(grid, variables="has_key"))


@pytest.mark.slow
def test_many_threads_use_the_netcdf_library_at_once(tmp_path):
    def round_trip(index):
        with gs.open_dataset(gs.write_scan(tmp_path / f"{index}.nc", GRID, threads=3)) as saved:
            return saved.rate.values

    with ThreadPoolExecutor(6) as pool:
        np.testing.assert_array_equal(
            list(pool.map(round_trip, range(60))), [gs.scan(GRID).rate.values] * 60
        )


@pytest.mark.slow
def test_another_thread_may_use_h5py_meanwhile(tmp_path):
    """So does the garbage collector, on any thread. It runs apart because a clash can crash."""
    code = """
import sys
from concurrent.futures import ThreadPoolExecutor
import h5py, numpy as np, gridscan as gs

def round_trips(grid):
    expected = gs.scan(grid).rate.values
    for index in range(5):
        with gs.open_dataset(gs.write_scan(f"{index}.nc", grid)) as saved:
            np.testing.assert_array_equal(saved.rate, expected)
    return "whole"

sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(1) as pool, h5py.File("mine.h5", "w") as mine:
    mine["counts"] = np.arange(100)
    outcome = pool.submit(round_trips, gs.Grid.cube(17))
    while not outcome.done():
        assert mine["counts"][...].sum() == 4950
print(outcome.result())
"""
    assert python(code, cwd=tmp_path) == "whole\n"


@pytest.mark.slow
def test_locks_are_ignored_if_the_user_says_so(tmp_path):
    gs.write_scan(tmp_path / "out.nc", GRID)
    code = """
import fcntl, os
os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
import gridscan
held = open("out.nc")
fcntl.flock(held, fcntl.LOCK_EX)
print(gridscan.open_dataset("out.nc").sizes["s1"])
"""
    assert python(code, cwd=tmp_path) == "7\n"


def test_conversions_that_make_no_sense(tmp_path):
    path = gs.write_scan(tmp_path / "out.nc", GRID)
    gs.open_dataset(path).isel(s1=[0, 1]).to_netcdf(tmp_path / "part.nc")
    with pytest.raises(gs.InputError, match="onto itself"):
        gs.convert(path, path, overwrite=True)
    with pytest.raises(gs.InputError, match="was changed"):
        gs.convert(tmp_path / "part.nc", tmp_path / "part.zarr")


def test_checksums_are_computed_by_compiled_code():
    assert google_crc32c.implementation == "c"
