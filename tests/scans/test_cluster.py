"""Jobs on a real Dask cluster, on loopback."""

import json
import os
import signal

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import gridscan as gs
from tests.processes import blocks_entered, finish, python, start_gridscan

pytestmark = pytest.mark.slow

GRID = gs.Grid.cube(21)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    file = {"scheduler_file": str(tmp_path_factory.mktemp("cluster") / "scheduler.json")}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=file, **loopback
    ) as running:
        yield running


def tasks_done(cluster):
    return cluster.scheduler.n_tasks


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_worker_killed_in_the_middle(cluster, tmp_path, name):
    expected = gs.scan(GRID, lazy=False)
    with Client(cluster) as client:
        client.wait_for_workers(2)
        victims, before = list(client.run(os.getpid).values())[:1], tasks_done(cluster)

        def kill_one(done, total):
            if done > total / 4 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        gs.write_scan(tmp_path / name, GRID, progress=kill_one)
        assert int(gs.open_dataset(tmp_path / name).case.sum()) == expected.case.sum()
        assert not victims and tasks_done(cluster) > before + 20
    xr.testing.assert_equal(gs.open_dataset(tmp_path / name), expected)


def test_an_active_client_is_used(cluster):
    local = gs.census(GRID, "B,BP"), gs.surface(GRID, lazy=False), gs.scan(GRID, lazy=False)
    calls = (
        lambda: gs.census(GRID, "B,BP"),
        lambda: gs.surface(GRID, lazy=False),
        lambda: gs.scan(GRID).compute(),
    )
    with Client(cluster):
        for call, expected in zip(calls, local, strict=True):
            before = tasks_done(cluster)
            xr.testing.assert_identical(call(), expected)
            assert tasks_done(cluster) > before


def test_the_command_line_takes_an_address_or_a_scheduler_file(cluster, tmp_path):
    before = tasks_done(cluster)
    counted = finish(start_gridscan("census", "--json", "--scheduler", cluster.scheduler_address))
    assert json.loads(counted.stdout)["positive"] == 37122 and tasks_done(cluster) > before
    for name in ("out.zarr", "out.nc"):
        options = ["--points", 21, "--scheduler", cluster.scheduler.scheduler_file, "-o", name]
        assert finish(start_gridscan("surface", *options, cwd=tmp_path)).returncode == 0
        xr.testing.assert_equal(gs.open_dataset(tmp_path / name), gs.surface(GRID))


def test_a_scheduler_that_is_not_one(cli, tmp_path):
    (tmp_path / "empty.json").write_text("{}")
    assert "neither" in cli("census --scheduler missing.json", status=2).err
    assert "names no address" in cli("census --scheduler empty.json", status=2).err


def test_a_worker_with_another_version_is_refused(cluster, tmp_path):
    def set_version(version):
        import gridscan

        gridscan.__version__ = version

    lazy = xr.DataArray([0.1]).chunk()
    calls = (
        lambda: gs.write_scan(tmp_path / "out.zarr", GRID),
        lambda: gs.write_scan(tmp_path / "out.nc", GRID),
        lambda: gs.census(GRID),
        lambda: gs.scan(gs.Grid.cube(3)).compute(),
        lambda: gs.key_rate(lazy, 0, 0, 0).compute(),
    )
    with Client(cluster) as client:
        client.wait_for_workers(2)
        client.run(set_version, "0.9")
        try:
            for call in calls:
                with pytest.raises(gs.InputError, match=r"has gridscan version 0\.9"):
                    call()
        finally:
            client.run(set_version, gs.__version__)
    assert not blocks_entered(tmp_path / "out.zarr") and not (tmp_path / "out.nc").exists()


def test_jobs_within_tasks_that_fill_every_thread(tmp_path):
    code = """
import distributed, gridscan
def task(name):
    gridscan.write_scan(name, gridscan.Grid.cube(9))
    return int(gridscan.census(gridscan.Grid.cube(31)).positive.sum())
options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, **options) as client:
    print([each.result(timeout=200) for each in client.map(task, ["a.nc", "b.zarr", "c.zarr"])])
"""
    assert python(code, cwd=tmp_path) == "[37122, 37122, 37122]\n"


def test_a_summary_of_a_function_on_workers(cluster, tmp_path):
    offset = 0.25
    asked = {"of": lambda block: block.rate + offset, "by": "case", "top": 5, "bins": "-1:1:9"}
    here = gs.summarise(GRID, **asked)
    with Client(cluster):
        before = tasks_done(cluster)
        xr.testing.assert_identical(gs.summarise(GRID, **asked), here)
        path = gs.write_summary(tmp_path / "s.zarr", GRID, **asked)
        assert tasks_done(cluster) >= before + 32
        plane = gs.scan(gs.Grid.cube(1001)).rate.sel(s1=0.1, s4=0.1)[::50, ::50].compute()
    assert plane.sel(s2=0.1, s3=0.1) == gs.key_rate(0.1, 0.1, 0.1, 0.1)
    xr.testing.assert_equal(gs.open_dataset(path), here)
