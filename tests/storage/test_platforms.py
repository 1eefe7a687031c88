"""File systems, folders and paths that are not the usual ones."""

import asyncio
import errno
import json
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr

import gridscan as gs
from gridscan.storage.ledger import Ledger
from tests.processes import ROOT, python

GRID = gs.Grid.cube(5)


def assert_whole(path, steps="B"):
    xr.testing.assert_equal(gs.open_dataset(path), gs.scan(GRID, steps))


@pytest.mark.parametrize("call", ["link", "fsync"])
@pytest.mark.parametrize("number", [errno.ENOTSUP, errno.EINVAL, errno.ENOSYS])
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.slow
def test_a_file_system_that_lacks_a_call(tmp_path, monkeypatch, call, number, name):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, call, refuse)
    assert_whole(gs.write_scan(tmp_path / name, GRID))


def test_a_folder_made_in_advance_is_the_one_that_is_filled(tmp_path):
    (store := tmp_path / "out.zarr").mkdir()
    store.chmod(0o2750)
    before = store.stat()
    assert_whole(gs.write_scan(store, GRID))
    assert (store.stat().st_ino, store.stat().st_mode) == (before.st_ino, before.st_mode)
    assert (store / "rate").stat().st_mode & 0o2000, "what is inside inherits from the folder"


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_overwriting_keeps_the_mode(tmp_path, name):
    (path := gs.write_scan(tmp_path / name, GRID)).chmod(0o710)
    assert_whole(gs.write_scan(path, GRID, "P", overwrite=True), "P")
    assert path.stat().st_mode & 0o777 == 0o710


def test_a_store_whose_first_writer_died_at_once(cli, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Ledger, "tidy", lambda self: 1 / 0)
        gs.write_scan("out.zarr", GRID)
    assert os.listdir("out.zarr") == ["ledger"]
    assert "different job" in cli("scan --points 6 -o out.zarr", status=2).err
    assert "gridscan resume" in cli("info out.zarr", status=1).out
    cli("resume out.zarr")
    assert_whole("out.zarr")


@pytest.mark.parametrize(
    "name", ["a::b.nc", "a::b.zarr", "a\\b.zarr", "[a] *?.zarr", "~nobody1.nc"]
)
def test_odd_names_that_work(cli, name):
    assert_whole(gs.write_scan(name, GRID))
    cli("info --verify", name)


@pytest.mark.parametrize("name", ["a\\b.nc", os.fsdecode(b"\xff.nc")])
def test_names_that_the_netcdf_library_cannot_take(cli, name):
    for command in ("scan -o", "census -o", "rate 0 0 0 0 -o", "reproduce -o"):
        assert "backslash or with bytes" in cli(command, name, status=2).err
    assert not os.listdir()
    gs.write_scan("plain.nc", GRID).rename(name)
    assert "backslash or with bytes" in cli("info", name, status=2).err


@pytest.mark.parametrize("url", ["s3://bucket/a", "file:///a", "simplecache::gs://bucket/a"])
def test_a_url_is_called_one(cli, url):
    for command in ("info {}.zarr", "scan -o {}.zarr", "rate -i {}.csv", "reproduce -o {}"):
        assert "is a URL" in cli(command.format(url), status=2).err
    with pytest.raises(gs.InputError, match="is a URL"):
        gs.open_dataset(url)
    assert not os.listdir()


@pytest.mark.slow
def test_a_locked_file(tmp_path):
    gs.write_scan(tmp_path / "out.nc", GRID)
    code = """
import fcntl, os
os.environ.pop("HDF5_USE_FILE_LOCKING", None)
import gridscan
held = open("out.nc")
fcntl.flock(held, fcntl.LOCK_EX)
try:
    gridscan.open_dataset("out.nc")
except gridscan.InputError as error:
    print(error)
"""
    assert "is locked by a program" in python(code, cwd=tmp_path)


def test_a_saved_run_is_one_point(cli):
    counts = {"ZZZ": {"000": 90, "111": 90, "001": 5}, "XXX": {"000": 50, "011": 50, "101": 50}}
    Path("counts.json").write_text(json.dumps(counts))
    cli("rate -i counts.json --steps none,B -o run.nc")
    assert json.loads(cli("info run.nc --json").out)["points"] == 1


def test_the_conventions_and_the_history(cli):
    cli("scan --points 3 -o a.zarr"), cli("convert a.zarr a.nc"), cli("census -o census.nc")
    for name, commands in (("a.nc", ["scan", "convert"]), ("census.nc", ["census"])):
        saved = xr.open_dataset(name)
        assert saved.Conventions.startswith("CF-")
        assert (
            re.findall(r"(?m)^\d{4}-[-\d]{5}T[:\d]{8}Z gridscan.(\w+)", saved.history) == commands
        )


@pytest.mark.slow
def test_a_netcdf_file_may_be_open_many_times(tmp_path):
    """HDF5 crashes if one of two handles on a file with text is closed and a third is opened."""
    code = """
import gridscan as gs
from gridscan.cli.app import run
run("threshold --steps B,B2 --parties 2,3 -o out.nc".split())
held = gs.open_dataset("out.nc")
for _ in range(5):
    run(["info", "out.nc"])
print(held.threshold.values[0, 1].round(6))
"""
    assert python(code, cwd=tmp_path).endswith("0.145745\n")


@pytest.mark.slow
def test_opening_needs_no_job_and_leaves_the_environment_alone(tmp_path):
    gs.write_scan(tmp_path / "a.zarr", gs.Grid.cube(13), shard="0/2")
    gs.write_scan(tmp_path / "a.nc", gs.Sweep("bit_flip", strength="0:0.1:3"))
    paths = [str(each) for each in (*tmp_path.iterdir(), *ROOT.glob("data/format-*/*"))]
    code = f"""
import os, sys, warnings
os.environ.pop("HDF5_USE_FILE_LOCKING", None)
warnings.simplefilter("ignore")
import gridscan
for path in {paths}:
    gridscan.open_dataset(path, partial=True).load()
print({{"numba", "gridscan.scans.job"}} & sys.modules.keys(), os.getenv("HDF5_USE_FILE_LOCKING"))
"""
    assert python(code) == "set() None\n"


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_without_the_calls_that_windows_lacks(cli, monkeypatch, name):
    for call in ("pread", "preadv", "pwrite", "pwritev", "chown"):
        monkeypatch.delattr(os, call)
    gs.write_scan(name, GRID, "P")
    assert_whole(gs.write_scan(name, GRID, overwrite=True))
    cli("info --verify", name), cli("info --verify", ROOT / "data/paper/census_scan.nc")


def test_a_file_system_with_no_locks_is_named_with_its_remedy(cli, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    def as_hdf5_fails(path, mode):
        Path(path).touch()
        raise PermissionError(errno.EACCES, "Permission denied")

    gs.write_scan("a.nc", GRID)
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    monkeypatch.setattr("fcntl.flock", no_locks)
    assert_whole("a.nc")
    monkeypatch.setattr("netCDF4.Dataset", as_hdf5_fails)
    assert "set HDF5_USE_FILE_LOCKING=FALSE" in cli("scan --points 3 -o b.nc", status=1).err


@pytest.mark.parametrize("other", ["X", "Ledger"])
def test_names_that_differ_only_in_case(tmp_path, other):
    def model(**named):
        return sum(named.values()), 0.1, 0.1, 0.1

    sweep = gs.Sweep(model, **{"x": "0:0.1:2", other: "0:0.2:3"})
    with pytest.raises(gs.InputError, match=f"both .* and {other}"):
        gs.write_scan(tmp_path / "a.zarr", sweep)
    assert not os.listdir(tmp_path)
    assert gs.open_dataset(gs.write_scan(tmp_path / "a.nc", sweep)).rate.shape == (2, 3)


def test_a_store_is_written_from_within_an_event_loop(tmp_path):
    async def as_in_a_notebook():
        return gs.write_scan(tmp_path / "a.zarr", GRID, threads=1)

    with ThreadPoolExecutor(1) as apart:  # from the loop that the browser's tests leave running
        assert_whole(apart.submit(asyncio.run, as_in_a_notebook()).result())
