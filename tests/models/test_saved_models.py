"""A dataset never runs code, and the values of two models never meet in one."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests.processes import blocks_entered, python

MODEL = """
import os, pathlib, numpy as np, gridscan as gs
from helping import strength
pathlib.Path("was_run").touch()

def noisy(x, y):
    if os.environ.get("FAIL") and np.any(x > 0.9):
        raise RuntimeError("the table ends here")
    arm = gs.channels.depolarising(strength(x))
    return gs.Noise.from_channels([arm, arm, gs.channels.dephasing(y / 10)])
"""
HELPER = """
import numpy as np
SCALE = 0.2
def strength(x):
    low, high = np.loadtxt("window.txt")
    return SCALE * x + 0.1 * ((low < x) & (x < high))
"""
SCAN = "scan --model noise.py:noisy --axis x=0:1:101 --axis y=0:1:101"


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))
    sys.modules.pop("helping", None)


@pytest.fixture
def half_done(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delitem(sys.modules, "helping", raising=False)
    for name, text in (("noise.py", MODEL), ("helping.py", HELPER), ("window.txt", "2 3")):
        Path(name).write_text(text)
    cli(f"{SCAN} -o job.zarr --shard 0/2")
    yield
    sys.modules.pop("helping", None)


def test_a_dataset_never_runs_its_model(cli, half_done):
    Path("was_run").unlink()
    report = json.loads(cli("info job.zarr --json", status=1).out)
    assert report["resume_command"].endswith("--model FILE.py:noisy")
    assert "name its model again" in cli("resume job.zarr", status=2).err
    assert gs.explore(gs.open_dataset("job.zarr", partial=True))
    assert not Path("was_run").exists()

    cli("resume job.zarr --model noise.py:noisy")
    Path("was_run").unlink()
    cli("convert job.zarr job.nc")
    for name in ("job.zarr", "job.nc"):
        assert "no value was recomputed" in cli(f"info {name} --verify").err
        cli(f"plot {name} -o {name}.png")
        assert "def strength" in gs.open_dataset(name).gridscan_model_source
    assert not Path("was_run").exists()
    for name in ("job.zarr", "job.nc"):
        assert json.loads(cli(f"info {name} --verify --model noise:noisy --json").out)["recomputed"]
    del sys.modules["noise"]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("noise.py", "y / 10", "y / 11"),
        ("helping.py", "SCALE * x", "SCALE * x * (1 + 1e-14)"),
        ("helping.py", "SCALE = 0.2", "SCALE = 0.2000001"),
        ("window.txt", "2 3", "0.015 0.035"),  # data, between the probes
    ],
)
def test_a_changed_model_is_refused(cli, half_done, name, old, new):
    shutil.copytree("job.zarr", "whole.zarr")
    cli("resume whole.zarr --model noise.py:noisy")
    done = blocks_entered("job.zarr")
    edit(name, old, new)
    for command in (
        "resume job.zarr --model noise.py:noisy",
        f"{SCAN} -o job.zarr --shard 1/2",
        f"{SCAN} -o whole.zarr",
        "info whole.zarr --verify --model noise.py:noisy",
        f"{SCAN} --steps B,B2 --start-from whole.zarr -o more.nc",
    ):
        refusal = cli(command, status=2).err
        assert "has changed" in refusal or "fingerprint of the model's code" in refusal
    assert blocks_entered("job.zarr") == done and not Path("more.nc").exists()


def test_comments_and_the_name_of_the_file_change_nothing(cli, half_done):
    edit("noise.py", "    arm =", "\n    # Two arms are alike.\n    arm  =")
    Path("noise.py").rename("other.py")
    cli("resume job.zarr --model other.py:noisy")
    assert gs.open_dataset("job.zarr").rate.notnull().all()


def test_shards_of_two_models_do_not_meet_even_before_a_block_is_done(tmp_path):
    level = [0.01]
    sweep = gs.Sweep(lambda p: (p, *level * 3), p="0:0.1:5")
    gs.write_scan(tmp_path / "job.zarr", sweep, shard="1/2")
    assert not blocks_entered(tmp_path / "job.zarr")
    level[0] = 0.02
    with pytest.raises(gs.InputError, match="has changed"):
        gs.write_scan(tmp_path / "job.zarr", sweep, shard="0/2")


def test_numbers_bound_into_a_model_are_in_its_fingerprint():
    def fingerprint(level):
        return gs.scan(gs.Sweep(lambda p: (p, level, level, level), p="0,0.1")).model_sha256

    assert fingerprint(0.01) == fingerprint(0.01) != fingerprint(0.02)


def test_a_failure_keeps_the_finished_blocks_and_shows_the_users_lines(cli, half_done, monkeypatch):
    monkeypatch.setenv("FAIL", "yes")
    refusal = cli(f"{SCAN} -o new.zarr --threads 1", status=2).err
    assert "failed at x=0.91, y=0: RuntimeError: the table ends here" in refusal
    assert 'noise.py", line 8, in noisy' in refusal and "sweep_jobs" not in refusal
    assert blocks_entered("new.zarr") >= 5
    monkeypatch.delenv("FAIL")
    cli("resume new.zarr --model noise.py:noisy")
    edit("noise.py", "def noisy(x, y):", "def noisy(x, y)")
    assert "cannot load noise.py: SyntaxError" in cli(f"{SCAN} -o bad.nc", status=2).err


def test_only_a_dataset_of_a_model_takes_one(cli, half_done):
    cli("scan --points 3 -o grid.zarr")
    assert "not of a model" in cli("resume grid.zarr --model noise.py:noisy", status=2).err
    assert "has changed" in cli("resume job.zarr --model dephasing", status=2).err


ON_WORKERS = """
import os, pathlib, sys, numpy as np, gridscan as gs
from distributed import Client, LocalCluster

with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
    sweep = gs.Sweep("models/noise.py:noisy", x="0:1:60", y="0:1:60")
    sys.path.remove(os.path.abspath("models"))
    expected = gs.scan(sweep, lazy=False)
    pathlib.Path("was_run").unlink()
    with Client(cluster) as client:
        print(client.submit(lambda: any("models" in each for each in sys.path)).result())
        print(gs.scan(sweep).compute().identical(expected))
        print(gs.open_dataset(gs.write_scan("first.zarr", sweep)).equals(expected))
        more = gs.write_scan("more.nc", sweep, "B,none", start_from="first.zarr")
        print(np.array_equal(gs.open_dataset(more).rate[0], expected.rate))
        client.run(lambda: os.environ.update(FAIL="yes"))
        os.mkdir("elsewhere")
        pathlib.Path("elsewhere/window.txt").write_text("0.2 0.8")
        for _ in range(2):
            try:
                gs.scan(sweep, lazy=False)
            except gs.InputError as error:
                print(error, "line 8" in error.users_traceback)
            client.run(os.chdir, os.path.abspath("elsewhere"))
print(os.path.exists("was_run"))
"""


@pytest.mark.slow
def test_workers_that_do_not_have_the_models_file(half_done, tmp_path):
    Path("models").mkdir()
    for name in ("noise.py", "helping.py"):
        Path(name).rename(f"models/{name}")
    has_file, *same, failed, changed, was_run = python(ON_WORKERS, cwd=tmp_path).splitlines()
    assert [has_file, *same, was_run] == ["False", "True", "True", "True", "False"]
    assert failed.endswith("the table ends here True") and "has changed" in changed


def test_a_copy_by_xarray_opens_and_converts_without_the_model(cli, half_done):
    cli("resume job.zarr --model noise.py:noisy")
    gs.open_dataset("job.zarr").to_netcdf("copy.nc")
    cli("convert copy.nc copy.zarr")
    with gs.open_dataset("copy.zarr") as copy:
        assert "gridscan_unverified" in copy.attrs
        assert np.array_equal(copy.rate, xr.open_zarr("job.zarr").rate)
