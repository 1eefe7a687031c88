"""A path is not an identity, and a check that passed once may fail the next time."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.scans.grid import job_for
from gridscan.storage.outputs import Contents, output_for
from tests.processes import ROOT

pytestmark = pytest.mark.slow

GRID = gs.Grid.cube(13)


def rates(steps="B"):
    return gs.scan(GRID, steps, lazy=False).rate


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_an_output_never_replaces_its_input_under_any_name(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    gs.write_scan("a.zarr", GRID), gs.write_scan("a.nc", GRID)
    gs.write_scan("a.zarr/inner.zarr", GRID), gs.write_scan("a.zarr/inner.nc", GRID)
    Path("runs.csv").write_text("sX,sZ\n0.1,0.1\n")
    os.symlink("a.zarr", "link.zarr"), os.symlink("a.nc", "link.png"), os.link("a.nc", "hard.nc")
    before = contents(".")
    for command in [
        "convert ~/a.zarr ~/a.zarr",
        "convert ~/a.nc a.nc",
        "convert a.nc hard.nc",
        "convert link.zarr a.zarr",
        "convert a.zarr/inner.zarr a.zarr",
        "convert ~/a.zarr/inner.nc link.zarr",
        "convert ~/a.zarr a.zarr/inner.nc",
        "rate --input=~/runs.csv -o runs.csv",
        "rate --input=runs.csv --output=~/runs.csv",
        "plot a.nc -o link.png",
    ]:
        assert "would replace the input" in cli(f"{command} --overwrite", status=2).err
    assert contents(".").items() >= before.items()


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_dataset_whose_path_is_overwritten_gives_its_own_values_or_raises(tmp_path, name):
    old = gs.open_dataset(gs.write_scan(tmp_path / name, GRID))
    new = gs.open_dataset(gs.write_scan(tmp_path / name, GRID, "B3", overwrite=True))
    assert not set(old.rate.data.dask) & set(new.rate.data.dask)
    xr.testing.assert_equal(new.rate, rates("B3"))
    if name == "out.nc":  # the open file outlives its name
        np.testing.assert_array_equal(old.rate - new.rate, rates() - rates("B3"))
        old.close()
    for dataset in (old, pickle.loads(pickle.dumps(old))):
        with pytest.raises(gs.InputError, match="replaced after it was opened"):
            dataset.rate.compute()


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_other_processes_read_the_same_job_or_raise(tmp_path, name):
    old = gs.open_dataset(gs.write_scan(tmp_path / name, GRID))
    xr.testing.assert_equal(old.rate.compute(scheduler="processes", num_workers=1), rates())
    gs.write_scan(tmp_path / name, GRID, "B3", overwrite=True)
    with pytest.raises(gs.InputError, match="replaced after it was opened"):
        old.rate.compute(scheduler="processes", num_workers=1)


def test_a_file_that_is_overwritten_in_place(tmp_path):
    with gs.open_dataset(gs.write_scan(tmp_path / "out.nc", GRID)) as old:
        shutil.copyfile(gs.write_scan(tmp_path / "other.nc", GRID, "P"), tmp_path / "out.nc")
        with pytest.raises(gs.InputError, match="after it was opened"):
            old.rate.compute()


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_chunk_that_goes_after_opening_raises(tmp_path, partial, swapped):
    store = gs.write_scan(tmp_path / "out.zarr", GRID, shard="0/2" if partial else None)
    saved, chunks = gs.open_dataset(store, partial=partial), sorted(store.glob("rate/c.*"))
    shutil.copy(chunks[1], chunks[0]) if swapped else chunks[0].unlink()
    with pytest.raises(gs.InputError, match="missing or damaged"):
        saved.rate.compute()


def test_convert_does_not_copy_a_chunk_that_has_gone(tmp_path):
    store = gs.write_scan(tmp_path / "out.zarr", GRID)
    chunk = max(store.glob("rate/c.*"))
    with pytest.raises(gs.InputError, match="missing or damaged"):
        gs.convert(store, tmp_path / "out.nc", progress=lambda *_: chunk.unlink(missing_ok=True))
    assert list(tmp_path.iterdir()) == [store]


@pytest.mark.parametrize("variables", ["case", "has_key", "rate,margin,min_b_steps"])
def test_a_copy_of_a_half_done_store_does_not_pass_for_complete(cli, variables, monkeypatch):
    # Or so small a search would be one block.
    monkeypatch.setattr("gridscan.scans.grid.least_points_of_a_scan", lambda _: 1)
    cli(f"scan --points 13 --steps B,P --variables {variables} -o out.zarr --shard 0/2")
    half = gs.open_dataset("out.zarr", partial=True).compute()
    half.to_netcdf("copy.nc"), half.to_zarr("plain.zarr", consolidated=False)
    with pytest.raises(gs.IncompleteError, match="half-done"):
        gs.open_dataset("copy.nc")
    assert "incomplete" in cli("info --verify copy.nc", status=1).out
    assert "half-done" in cli("convert copy.nc copy.zarr", status=2).err
    xr.testing.assert_equal(gs.open_dataset("copy.nc", partial=True), half)
    assert "cannot vouch" in cli("info plain.zarr", status=2).err
    cli("resume out.zarr")
    xr.open_zarr("out.zarr").to_netcdf("whole.nc")
    xr.testing.assert_equal(gs.open_dataset("whole.nc"), gs.open_dataset("out.zarr"))


@pytest.mark.parametrize("steps", ["B", "B3"])
@pytest.mark.parametrize("done", ["0/2", None])
def test_a_resuming_job_that_waits_while_its_store_is_replaced(tmp_path, steps, done):
    path = gs.write_scan(tmp_path / "out.zarr", GRID, shard=done)
    job = job_for(GRID, "rates")
    waiting = output_for(path, Contents.of(job, ""), compress=False, overwrite=False)
    gs.write_scan(path, GRID, steps, overwrite=True)
    before = contents(path), sorted(path.rglob("*"))
    with pytest.raises(OSError, match="removed or replaced"):
        waiting.write(1, None)
    assert (contents(path), sorted(path.rglob("*"))) == before


@pytest.mark.parametrize("options", ["", "--compress"])
def test_verify_finds_zeros_anywhere_in_a_file(cli, options):
    cli(f"scan --points 31 -o out.nc {options}")
    assert json.loads(cli("info out.nc --verify --json").out)["checksums"]
    content = Path("out.nc").read_bytes()
    for start in range(0, len(content) - 2**16, len(content) // 7):
        Path(name := f"{start}.nc").write_bytes(
            content[:start] + bytes(2**16) + content[start + 2**16 :]
        )
        assert cli("info --verify", name, status=2).err


def test_small_files_have_checksums_too(cli):
    cli("threshold -o one.nc"), cli("census -o census.nc"), cli("rate 0 0 0 0 -o rate.nc")
    for name, variable in (("one.nc", "threshold"), ("census.nc", "points"), ("rate.nc", "rate")):
        assert json.loads(cli("info --verify --json", name).out)["checksums"]
        with netCDF4.Dataset(name) as file:
            values = np.asarray(file[variable][...]).tobytes()
        Path(name).write_bytes(Path(name).read_bytes().replace(values, values[:-1] + b"\1"))
        assert "damaged" in cli("info --verify", name, status=2).err


def test_verify_says_when_a_file_has_no_checksums(cli):
    checked = cli("info --verify --json", ROOT / "data" / "format-1" / "scan.nc")
    assert not json.loads(checked.out)["checksums"] and "no checksums" in checked.err


WRITER = """
import sys, gridscan
def wait(done, total):
    if not done:
        print(flush=True), input()
gridscan.write_scan(sys.argv[1], gridscan.Grid.cube(3), overwrite=True, progress=wait)
"""


def test_a_live_writer_in_another_pid_namespace_keeps_its_file(tmp_path):
    apart = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"]).returncode:
        pytest.skip("a new PID namespace needs root")
    command = [sys.executable, "-c", WRITER, tmp_path / "out.nc"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        subprocess.run([*apart, *command], input=b"\n", check=True)
        writer.communicate(b"\n")
    assert writer.returncode == 0
    assert gs.open_dataset(tmp_path / "out.nc").case.size == 3**4


def test_a_leftover_is_swept_only_for_its_own_name(tmp_path):
    first, second = (tmp_path / f"{'x' * 60}{number}.nc" for number in (1, 2))
    command = [sys.executable, "-c", WRITER, first]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        writer.kill()
    (leftover,) = tmp_path.iterdir()
    gs.write_scan(second, GRID)
    assert leftover.exists()
    gs.write_scan(first, GRID)
    assert not leftover.exists()
