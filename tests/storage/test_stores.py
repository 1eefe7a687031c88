"""Resuming, sharding, inspecting and repairing Zarr stores."""

import json
import os
import shlex
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.scans.execution import parse_shard
from gridscan.storage import zarr_writing
from tests.processes import ROOT

SCAN = "scan --points 15 --variables case,rate,has_key -o out.zarr --json"


def expected():
    return gs.scan(gs.Grid.cube(15), variables="case,rate,has_key", lazy=False)


def snapshot():
    return {path: path.stat().st_mtime_ns for path in Path("out.zarr").rglob("*") if path.is_file()}


def test_shards_in_any_order_twice_and_with_another_count(cli):
    first = json.loads(cli(SCAN, "--shard", "3/4").out)
    assert json.loads(cli(SCAN, "--shard", "3/4").out)["blocks_computed"] == 0
    second = json.loads(cli(SCAN, "--shard", "0/4").out)
    assert abs(first["blocks_computed"] - second["blocks_computed"]) <= 1
    report = json.loads(cli("info out.zarr --json", status=1).out)
    assert (report["shards"], report["shards_to_rerun"], report["complete"]) == (4, [1, 2], False)
    assert "1-2 of 4" in cli("info out.zarr", status=1).out
    rest = [
        json.loads(cli(SCAN, "--shard", f"{index}/3").out)["blocks_computed"] for index in (2, 0, 1)
    ]
    assert sum(rest) == report["blocks"] - report["blocks_done"]
    xr.testing.assert_equal(gs.open_dataset("out.zarr"), expected())

    before = snapshot()
    assert "nothing to do" in cli(SCAN).err
    assert snapshot() == before
    assert "complete" in cli("info out.zarr").out


@pytest.mark.parametrize(
    ("job", "threads"),
    [
        ("--points 15", 1),
        ("--points 15 --threads 8", 8),
        ("--points 15 --rounds 1e8", 8),  # costly to compute
        ("--points 35 --steps B1,B2,B3,B4,B5,B6", 8),  # much to write
        ("--points 101", 8),
    ],
)
def test_a_store_gets_the_threads_that_its_work_pays_for(cli, monkeypatch, job, threads):
    monkeypatch.setattr(zarr_writing, "thread_count", lambda given: given or 8)
    assert json.loads(cli(f"scan {job} -o out.zarr --dry-run --json").out)["threads"] == threads


@pytest.mark.parametrize("threads", [None, 8])
def test_a_small_store_is_written_by_one_thread_unless_more_are_asked_for(tmp_path, threads):
    writers = set()

    def note(done, total):
        if done:
            writers.add(threading.get_ident())

    options = {"variables": "case,rate,has_key", "threads": threads, "progress": note}
    path = gs.write_scan(tmp_path / "out.zarr", gs.Grid.cube(15), **options)
    assert (len(writers) > 1) == bool(threads)
    xr.testing.assert_equal(gs.open_dataset(path), expected())


def test_more_shards_than_blocks(cli):
    assert json.loads(cli(SCAN, "--shard", "999/1000").out)["blocks_computed"] == 0


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("--steps B2", "steps is B there and B2 here"),
        ("--efficiency 1.2", "efficiency f is 1.0"),
        ("--s3 0.1", "s3 is"),
        ("--variables s5", "variables is"),
    ],
)
@pytest.mark.slow
def test_a_different_job_is_refused_and_the_store_untouched(cli, change, named):
    cli(SCAN, "--shard", "0/2")
    before = snapshot()
    assert named in cli(f"{SCAN} {change}", status=2).err
    assert snapshot() == before
    cli(f"{SCAN} {change} --overwrite")
    assert [path.name for path in Path().iterdir()] == ["out.zarr"]


def test_overwrite_spares_what_is_not_a_store_and_the_other_shards(cli):
    Path("out.zarr/ledger").mkdir(parents=True)
    Path("out.zarr/thesis.tex").write_text("precious")
    assert "not a gridscan" in cli(SCAN, status=2).err
    assert "will not be replaced" in cli(SCAN, "--overwrite", status=2).err
    assert "erase each other" in cli(SCAN, "--overwrite", "--shard", "0/2", status=2).err
    assert Path("out.zarr/thesis.tex").read_text() == "precious"


def test_a_writer_cannot_add_to_a_store_that_was_replaced(tmp_path):
    path, grid = tmp_path / "out.zarr", gs.Grid.cube(15)

    def replace_it(done, total):
        if done:
            gs.write_scan(path, grid, "B3", overwrite=True)

    with pytest.raises(OSError, match="removed or replaced"):
        gs.write_scan(path, grid, threads=1, progress=replace_it)
    xr.testing.assert_equal(gs.open_dataset(path), gs.scan(grid, "B3"))


def test_missing_blocks_never_pass_for_results(cli):
    cli(SCAN, "--shard", "1/3")
    with pytest.raises(gs.IncompleteError, match="blocks are missing"):
        gs.open_dataset("out.zarr")
    assert "incomplete" in cli("convert out.zarr out.nc", status=2).err
    partial = gs.open_dataset("out.zarr", partial=True).compute()
    missing = partial.missing.values
    assert 0.6 < missing.mean() < 0.7
    for name, marked in (("case", -1), ("rate", np.nan), ("has_key", False)):
        np.testing.assert_array_equal(partial[name], np.where(missing, marked, expected()[name]))


def test_a_block_with_no_physical_point_is_still_written(tmp_path):
    store = gs.write_scan(tmp_path / "out.zarr", gs.Grid("0:0.5:5", 0, 0, 0.5))
    assert np.isnan(xr.open_zarr(store).rate).all() and (xr.open_zarr(store).case == 0).all()


def flip_a_bit(chunk):
    content = bytearray(chunk.read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content)


DAMAGE = {
    "deleted": Path.unlink,
    "truncated": lambda chunk: chunk.write_bytes(chunk.read_bytes()[:-9]),
    "zeroed, as by a crash": lambda chunk: chunk.write_bytes(bytes(chunk.stat().st_size)),
    "flipped": flip_a_bit,
    "swapped": lambda chunk: shutil.copy("out.zarr/rate/c.0.0.0.0", chunk),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.slow
def test_verify_finds_damage_and_the_next_run_repairs_it(cli, damage):
    cli(SCAN)
    assert json.loads(cli("info out.zarr --verify --json").out)["damaged_blocks"] == []
    DAMAGE[damage](Path("out.zarr/rate/c.0.7.1.0"))
    assert (
        len(json.loads(cli("info out.zarr --verify --json", status=1).out)["damaged_blocks"]) == 1
    )
    assert not Path("out.zarr/zarr.json").exists()
    assert gs.open_dataset("out.zarr", partial=True).case.min().compute() == -1
    assert json.loads(cli(SCAN).out)["blocks_computed"] == 1
    xr.testing.assert_equal(gs.open_dataset("out.zarr"), expected())


@pytest.mark.parametrize("damage", [Path.unlink, flip_a_bit])
@pytest.mark.parametrize("chunk", ["s2/c/0", "steps/c"])
@pytest.mark.slow
def test_damaged_coordinates_are_noticed_and_repaired(cli, damage, chunk):
    cli(SCAN)
    damage(Path("out.zarr", chunk))
    assert "damaged coordinates" in cli("info out.zarr", status=1).out
    with pytest.raises(gs.InputError, match="damaged coordinates"):
        gs.open_dataset("out.zarr")
    cli(SCAN)
    xr.testing.assert_equal(gs.open_dataset("out.zarr"), expected())


@pytest.mark.slow
def test_a_shard_of_a_trillion_points_builds_no_graph_of_them(cli):
    assert (
        json.loads(cli("scan --points 1001 -o out.zarr --dry-run --json").out)["points"] == 1001**4
    )
    assert not Path("out.zarr").exists()
    first = json.loads(cli("scan --points 1001 -o out.zarr --shard 0/200000 --json").out)
    assert first["blocks_computed"] == 1 and 3 * first["blocks"] < 100_000, "each has three files"
    assert json.loads(cli("info out.zarr --json", status=1).out)["blocks_done"] == 1
    done = gs.open_dataset("out.zarr", partial=True).isel(s1=3, s2=0, s3=15, s4=15).compute()
    assert done.rate == gs.key_rate(0.0015, 0, 0.0075, 0.0075)


@pytest.mark.parametrize(
    ("variables", "shard"),
    [
        ("ID=0 MIN=0 MAX=7 COUNT=8 STEP=1", (0, 8)),
        ("ID=8 MIN=1 MAX=8 COUNT=8 STEP=1", (7, 8)),
        ("ID=14 MIN=10 MAX=16 COUNT=4 STEP=2", (2, 4)),
        ("ID=2 COUNT=4", (2, 4)),
        ("ID=3 MIN=1 MAX=7 COUNT=3 STEP=1", "evenly spaced"),
        ("", "needs a Slurm job array"),
    ],
)
def test_shards_from_slurm(monkeypatch, variables, shard):
    for name in ("ID", "MIN", "MAX", "COUNT", "STEP"):
        monkeypatch.delenv(f"SLURM_ARRAY_TASK_{name}", raising=False)
    for name, value in (pair.split("=") for pair in variables.split()):
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", value)
    if isinstance(shard, str):
        with pytest.raises(gs.InputError, match=shard):
            parse_shard("auto")
    else:
        assert parse_shard("auto")[:2] == shard


def run_array(cli, monkeypatch, command, tasks, only=None, status=0):
    """As Slurm describes an array to its tasks: a list of them always has a step of 1."""
    array = {"MIN": min(tasks), "MAX": max(tasks), "COUNT": len(tasks), "STEP": 1}
    results = []
    for task in only or tasks:
        for name, value in (array | {"ID": task}).items():
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        results.append(cli(command, status=status))
    return results


def computed(results):
    return sum(json.loads(each.out)["blocks_computed"] for each in results)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.slow
def test_chosen_tasks_of_an_array_run_again(cli, monkeypatch, first):
    auto, tasks = f"{SCAN} --shard auto", range(first, first + 9)
    run_array(cli, monkeypatch, auto, tasks, only=set(tasks) - {2, 3, 5, 8})
    report = json.loads(cli("info out.zarr --json", status=1).out)
    assert report["slurm_tasks"] == [2, 3, 5, 8]
    assert computed(run_array(cli, monkeypatch, auto, [5])) == len(
        range(5 - first, report["blocks"], 9)
    )
    assert json.loads(cli("info out.zarr --json", status=1).out)["slurm_tasks"] == [2, 3, 8]
    assert "auto/N" in run_array(cli, monkeypatch, auto, [2, 3, 20], only=[2], status=2)[0].err
    run_array(cli, monkeypatch, auto, [2, 3, 8])
    xr.testing.assert_equal(gs.open_dataset("out.zarr"), expected())


def test_info_prints_a_command_that_does_exactly_what_is_missing(cli, monkeypatch):
    store = Path("it's $mine.zarr").absolute()
    for shard in (1, 2, 4):
        gs.write_scan(store, gs.Grid.cube(15), ["B"], 1.1, shard=(shard, 6))
    report = json.loads(cli("info --json", store.name, status=1).out)
    assert report["slurm_command"] in cli("info", store.name, status=1).out
    sbatch, array, wrap, task = shlex.split(report["slurm_command"])
    assert (sbatch, array, wrap) == ("sbatch", "--array=0,3,5", "--wrap")
    monkeypatch.chdir("/")
    results = run_array(cli, monkeypatch, task.removeprefix("exec gridscan") + " --json", [0, 3, 5])
    assert computed(results) == report["blocks"] - report["blocks_done"]
    xr.testing.assert_equal(gs.open_dataset(store), gs.scan(gs.Grid.cube(15), ["B"], 1.1))


def test_the_array_script_leaves_a_shard_that_the_user_gives(cli, tmp_path):
    (echo := tmp_path / "gridscan").write_text('#!/bin/sh\necho "$@"')
    echo.chmod(0o755)
    script = ["bash", ROOT / "scripts" / "slurm_array.sh", *SCAN.split(), "--shard", "1/999"]
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    passed_on = subprocess.check_output(script, env=path, text=True)
    assert json.loads(cli(passed_on).out)["blocks_computed"] == 1
