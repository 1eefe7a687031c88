"""Real processes that are killed, crowded or starved must still end with the right values."""

import json
import multiprocessing
import os
import random
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import gridscan as gs
from tests.processes import ROOT, blocks_entered, finish, start, start_gridscan, wait_until
from tests.storage import warm

pytestmark = pytest.mark.slow

# Long enough to be stopped half-way, with a small output.
SLOW = ["scan", "--points", "41", "--variables", "case,rate,best_steps"]


def assert_undisturbed(path, points=41, variables="case,rate,best_steps"):
    with gs.open_dataset(path) as saved:
        xr.testing.assert_equal(
            saved, gs.scan(gs.Grid.cube(points), variables=variables, lazy=False)
        )
    assert not list(Path(path).parent.rglob("*.partial"))


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_kill_9_at_many_random_moments(tmp_path, name, monkeypatch):
    context, rng, kills = multiprocessing.get_context("forkserver"), random.Random(1), 0
    context.set_forkserver_preload([warm.__name__])
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    for attempt in range(4):
        (folder := tmp_path / str(attempt)).mkdir()
        path = folder / name
        arguments = ["scan", "-q", "--points", "41", "-o", str(path)]
        for _ in range(10):
            victim = context.Process(target=warm.main, args=(arguments,))
            victim.start()
            victim.join(0.4 * rng.random() ** 2)
            victim.kill()
            victim.join()
            kills += victim.exitcode == -signal.SIGKILL
            if name == "out.nc" and path.exists():  # the kill came too late
                xr.testing.assert_equal(gs.open_dataset(path), gs.scan(gs.Grid.cube(41)))
                path.unlink()
        assert warm.run(arguments) == 0
        assert_undisturbed(path, variables="case,rate")
    assert kills >= 12


def test_a_sharded_summary_that_is_killed_at_random(tmp_path, monkeypatch):
    context, rng, kills = multiprocessing.get_context("forkserver"), random.Random(2), 0
    context.set_forkserver_preload([warm.__name__])
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    expected = gs.summarise(gs.Grid.cube(71), of="rate", by="case", bins="-1:1:21", top=9)
    asked = [
        "summarise",
        "-q",
        "--points",
        "71",
        "--of",
        "rate",
        "--by",
        "case",
        "--bins=-1:1:21",
        "--top",
        "9",
        "-o",
    ]
    for attempt in range(3):
        path = str(tmp_path / f"{attempt}.zarr")
        for _ in range(4):
            shards = [[*asked, path, "--shard", f"{number}/3"] for number in range(3)]
            victims = [context.Process(target=warm.main, args=(each,)) for each in shards]
            for victim in victims:
                victim.start()
            for victim in victims:
                victim.join(0.2 * rng.random() ** 2)
                victim.kill()
                victim.join()
                kills += victim.exitcode == -signal.SIGKILL
        assert warm.run([*asked, path]) == 0
        xr.testing.assert_equal(gs.open_dataset(path), expected)
    assert kills >= 9


def test_a_killed_netcdf_writer_leaves_nothing_that_passes_for_a_result(tmp_path):
    process = start_gridscan(*SLOW, "-o", tmp_path / "out.nc")
    wait_until(lambda: any(path.stat().st_size > 10**6 for path in tmp_path.iterdir()))
    process.kill()
    finish(process)
    (leftover,) = tmp_path.iterdir()
    assert leftover.name != "out.nc"
    with pytest.raises(gs.InputError, match=r"incomplete|truncated"):
        gs.open_dataset(leftover)
    assert finish(start_gridscan(*SLOW, "-o", tmp_path / "out.nc")).returncode == 0
    assert_undisturbed(tmp_path / "out.nc")


def test_a_live_writers_file_is_not_cleaned_away(tmp_path):
    process = start_gridscan(*SLOW, "--overwrite", "-o", tmp_path / "out.nc")
    wait_until(lambda: any(tmp_path.iterdir()))
    process.send_signal(signal.SIGSTOP)
    gs.write_scan(tmp_path / "out.nc", gs.Grid.cube(3), overwrite=True)
    process.send_signal(signal.SIGCONT)
    assert finish(process).returncode == 0
    assert_undisturbed(tmp_path / "out.nc")


def with_signal(number, handling):
    """Whatever this process has inherited."""
    return {"preexec_fn": lambda: signal.signal(number, handling)}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 130), (signal.SIGINT, -2)])
def test_a_signal_keeps_finished_blocks_and_says_how_to_resume(tmp_path, number, status):
    """A shell leaves its loop only if the command died of Ctrl-C, which it then shows as 130."""
    store = tmp_path / "out.zarr"
    process = start_gridscan(
        *SLOW, "--threads", 1, "-o", store, **with_signal(number, signal.SIG_DFL)
    )
    wait_until(lambda: blocks_entered(store) >= 3)
    process.send_signal(number)
    stopped, kept = finish(process), blocks_entered(store)
    assert stopped.returncode == status and "run the same command again" in stopped.stderr
    resumed = json.loads(finish(start_gridscan(*SLOW, "--json", "-o", store)).stdout)
    assert 0 < resumed["blocks_computed"] == resumed["blocks"] - kept
    assert_undisturbed(store)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 130), (signal.SIGHUP, -1)])
def test_a_signal_leaves_no_netcdf_file(tmp_path, number, status):
    process = start_gridscan(
        *SLOW, "-o", tmp_path / "out.nc", **with_signal(number, signal.SIG_DFL)
    )
    wait_until(lambda: any(path.stat().st_size > 10**6 for path in tmp_path.iterdir()))
    process.send_signal(number)
    assert finish(process).returncode == status
    assert not list(tmp_path.iterdir())


def test_a_signal_that_the_parent_ignores_is_ignored(tmp_path):
    ignoring = with_signal(signal.SIGHUP, signal.SIG_IGN)
    process = start_gridscan(*SLOW, "-o", tmp_path / "out.nc", **ignoring)
    wait_until(lambda: any(tmp_path.iterdir()))
    process.send_signal(signal.SIGHUP)
    assert finish(process).returncode == 0
    assert_undisturbed(tmp_path / "out.nc")


@pytest.mark.heavy
def test_eight_shards_start_together_on_an_empty_cache(tmp_path):
    """Through the job-array script, as Slurm would run it for --array=1-8."""
    store, script = tmp_path / "out.zarr", ROOT / "scripts" / "slurm_array.sh"
    array = {"MIN": "1", "MAX": "8", "COUNT": "8", "STEP": "1"}
    environment = os.environ | {f"SLURM_ARRAY_TASK_{name}": value for name, value in array.items()}
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    shards = [
        subprocess.Popen(
            ["bash", script, "scan", "--points", "21", "--s1", "0.01:0.5:50", "-o", store],
            env=environment | {"SLURM_ARRAY_TASK_ID": str(task)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        for task in range(1, 9)
    ]
    for result in list(map(finish, shards)):
        assert result.returncode == 0, result.stderr
    xr.testing.assert_equal(
        gs.open_dataset(store), gs.scan(gs.Grid("0.01:0.5:50", *["0:0.5:21"] * 3))
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "out.zarr"]


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mounted = subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder], capture_output=True
    )
    if mounted.returncode:
        pytest.skip("mounting a small file system needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_disk_that_fills_up_meanwhile(small_disk, name):
    process = start_gridscan(*SLOW, "-o", small_disk / name)
    wait_until(
        lambda: (
            blocks_entered(small_disk / name) or (name == "out.nc" and any(small_disk.iterdir()))
        )
    )
    process.send_signal(signal.SIGSTOP)
    with (
        open(small_disk / "filler", "wb", buffering=0) as filler,
        pytest.raises(OSError, match="No space"),
    ):
        for _ in range(100):
            filler.write(bytes(1 << 20))
    process.send_signal(signal.SIGCONT)
    failed = finish(process)
    assert (
        failed.returncode == 1
        and "No space left" in failed.stderr
        and "Traceback" not in failed.stderr
    )
    assert not (small_disk / "out.nc").exists()
    (small_disk / "filler").unlink()
    assert finish(start_gridscan(*SLOW, "-o", small_disk / name)).returncode == 0
    assert_undisturbed(small_disk / name)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_writes_that_fail_for_a_quota(tmp_path, name):
    """The same without root: a limit on file size makes writes fail part of the way through."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    failed = finish(start_gridscan(*SLOW, "-q", "-o", tmp_path / name, preexec_fn=limit))
    assert failed.returncode == 1 and len(failed.stderr.splitlines()) == 1, failed.stderr
    assert finish(start_gridscan(*SLOW, "-o", tmp_path / name)).returncode == 0
    assert_undisturbed(tmp_path / name)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_an_output_held_open_by_a_reader(tmp_path, name):
    path = gs.write_scan(tmp_path / name, gs.Grid.cube(5))
    code = f"import xarray; held = xarray.open_dataset({str(path)!r}); print(flush=True); input()"
    code += "; print(int(held.case.max()))" * (name == "out.nc")
    reader = start("-c", code, stdin=subprocess.PIPE, env={"HDF5_USE_FILE_LOCKING": "TRUE"})
    reader.stdout.readline()
    assert finish(start_gridscan(*SLOW, "--overwrite", "-o", path)).returncode == 0
    assert_undisturbed(path)
    assert reader.communicate("\n")[0] == ("8\n" if name == "out.nc" else "")


def test_progress_reaches_a_log_while_the_job_runs(tmp_path):
    process = start_gridscan("census", "--points", 2001)
    try:
        line = process.stderr.readline()
        assert process.poll() is None
        assert "points/s" in line and "left" in line and "\x1b" not in line
    finally:
        process.kill()
        finish(process)
