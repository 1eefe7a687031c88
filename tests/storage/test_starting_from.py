"""A job that starts from a saved dataset copies what they share, and is one job."""

import json

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.scans.grid import GridSpace
from tests.processes import ROOT, python

SURFACE = "surface --model depolarising --axis strength=0:1:3 --along strength"
SCAN = "scan --variables rate,has_key,min_b_steps"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (f"{SCAN} --points 4", f"{SCAN} --points 7"),
        (f"{SCAN} --points 5 --steps B2,none", f"{SCAN} --points 5 --s1 0.5,0.3,0 --steps B0..B3"),
        (
            f"{SCAN} --sz 0.1 --efficiency 1,1.1",
            "scan --variables rate --sz 0,0.1 --efficiency 1.1",
        ),
        (f"{SCAN} --sz 0:0.2:3", f"{SCAN} --sz 0:0.2:5 --parties 2..4 --steps P,B"),
        (
            "scan --points 3 --steps best --dtype float32",
            "scan --points 5 --steps best --dtype float32",
        ),
        (
            "surface --sz 0:0.1:3 --rounds 1e6",
            "surface --sz 0:0.2:5 --rounds 1e6,1e7 --steps B,AD3",
        ),
        (
            "link --distance 0,50 --source pairs",
            "link --distance 0:99:4 --source pairs --steps B,B2 --dark-count 1e-7,1e-6",
        ),
        (
            "scan --model bit_flip --axis strength_a=0.1 --axis strength=0:1:3",
            "scan --model bit_flip --axis strength=0:1:5 --axis strength_a=0,0.1 --steps B,P",
        ),
        (f"{SURFACE} --axis strength_a=0", f"{SURFACE} --axis strength_a=0,0.1"),
    ],
)
@pytest.mark.parametrize(("old", "new"), [("old.nc", "new.zarr"), ("old.zarr", "new.nc")])
def test_the_result_is_that_of_the_whole_job(cli, first, second, old, new):
    cli(f"{first} -o {old}")
    cli(f"{second} -o {new} --start-from {old}")
    cli(f"{second} -o fresh.nc")
    with gs.open_dataset(new) as found, gs.open_dataset("fresh.nc") as expected:
        xr.testing.assert_equal(found, expected)
        assert found.gridscan_job_sha256 == expected.gridscan_job_sha256
    report = json.loads(cli(f"info {new} --verify --json").out)
    assert report["complete"] and report["recomputed"]


def test_only_the_rest_is_computed(tmp_path, monkeypatch):
    old = gs.write_scan(tmp_path / "old.zarr", gs.Grid("0:0.5:51", sz="0:0.2:21"), "none,B")
    results, fill = [], GridSpace.fill

    def counting(space, question, axes, out):
        results.append(out["rate"].size if "rate" in out else 0)
        fill(space, question, axes, out)

    monkeypatch.setattr(GridSpace, "fill", counting)
    grid = gs.Grid("0:0.5:101", sz="0:0.4:41")
    for shard in ("0/2", "1/2"):
        gs.write_scan(tmp_path / "new.zarr", grid, "B0..B2", start_from=old, shard=shard)
    assert sum(results) == 3 * 101 * 41 - 2 * 51 * 21
    expected = gs.scan(grid, "B0..B2", lazy=False)
    xr.testing.assert_equal(gs.open_dataset(tmp_path / "new.zarr"), expected)
    xr.testing.assert_identical(
        gs.scan(grid, "B0..B2", start_from=old, chunks=30).compute(), expected
    )


def test_a_slow_model_is_called_for_little_more_than_the_new_points(tmp_path, capsys):
    @gs.pointwise
    def slow(x, y):
        print("called")
        return x, y, y, y

    old = gs.write_scan(tmp_path / "old.nc", gs.Sweep(slow, x="0:0.4:41", y="0:0.3:31"))
    capsys.readouterr()
    wider = gs.scan(gs.Sweep(slow, x="0:0.5:51", y="0:0.3:31"), start_from=old, lazy=False)
    assert 310 < capsys.readouterr().out.count("called") < 450
    assert np.array_equal(wider.rate, gs.scan(gs.Grid("0:0.5:51", sz="0:0.3:31")).rate)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("scan --points 5 --bound entropy", "bound is paper there and entropy here"),
        ("scan --points 5 --dtype float32", "dtype is float64 there"),
        ("scan --points 5 --efficiency 1.1", "whose f is different"),
        ("scan --points 5 --steps B2", "whose steps is different"),
        ("scan --points 5 --s1 0.123", "whose s1 is different"),
        ("scan --points 5 --variables rate,net_rate", "it lacks net_rate"),
        ("scan --sz 0:0.5:5", "another question"),
        ("surface --points 5", "kind is scan there"),
        ("link", "kind is scan there"),
        ("link --reach", "cannot start a reach"),
    ],
)
def test_another_question_is_refused(cli, tmp_path, command, cause):
    cli("scan --points 3 -o old.nc")
    assert cause in cli(f"{command} --start-from old.nc -o new.nc", status=2).err
    assert not (tmp_path / "new.nc").exists()


def test_values_that_nothing_vouches_for_are_refused(cli):
    cli("scan --points 9 -o old.nc")
    cli("scan --points 9 -o half.zarr --shard 0/2")
    with gs.open_dataset("old.nc") as old:
        old.assign(rate=abs(old.rate)).to_netcdf("edited.nc")
    for source, cause in (
        ("edited.nc", "unverified copy"),
        ("half.zarr", "incomplete"),
        (ROOT / "data/paper/census.nc", "not a scan"),
        ("absent.nc", "absent.nc"),
    ):
        assert cause in cli("scan --points 17 -o new.nc --start-from", source, status=2).err
    assert (
        "apart" in cli("scan --points 17 -o old.nc --overwrite --start-from old.nc", status=2).err
    )


def test_a_job_that_starts_from_nothing_imports_no_file_library():
    code = """
import sys
from gridscan import link, scan
print(sorted({"h5py", "netCDF4", "zarr"} & sys.modules.keys()))
"""
    assert python(code) == "[]\n"
