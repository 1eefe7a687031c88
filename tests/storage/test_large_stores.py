"""Stores with several chunks in a file. A low limit on files makes small ones take that form."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.engine.kinds import job_from
from gridscan.storage import zarr_layout
from gridscan.storage.zarr_layout import Layout
from gridscan.storage.zarr_store import Store

GRID = gs.Grid("0:0.5:9", "0:0.5:19", "0:0.5:23", "0:0.5:25")
ASKED = {"steps": "B,B2", "variables": "rate,has_key"}


def files_in(store):
    return sorted(path for path in Path(store, "rate").iterdir() if path.name != "zarr.json")


@pytest.fixture(params=[9, 15, 24])
def few_files(request, monkeypatch):
    monkeypatch.setattr(zarr_layout, "_MOST_FILES", request.param)
    return request.param


@pytest.mark.parametrize("variables", ["case,rate", "rate", "case,rate,has_key,margin,s5,s6,s7"])
@pytest.mark.parametrize("length", [317, 1001])
def test_a_trillion_points_fit_a_quota(length, variables):
    spec = json.loads(gs.scan(gs.Grid.cube(3), variables=variables).attrs["gridscan_job"])
    job = job_from(spec | {"grid": dict.fromkeys(spec["grid"], f"0:0.5:{length}")}, 4)
    layout = Layout.planned(job)
    assert len(layout.blocks) * (len(job.variables) + 1) <= 50_000
    assert len(layout.blocks) > 2_000, "there is still work for many shards"
    assert layout.is_sharded or length == 317


def test_zarr_itself_reads_the_shards(tmp_path, few_files):
    path, expected = gs.write_scan(tmp_path / "a.zarr", GRID, **ASKED), gs.scan(GRID, **ASKED)
    assert 1 < len(files_in(path)) <= few_files // 3
    with xr.open_zarr(path) as plain:
        assert plain.rate.encoding["shards"] != plain.rate.encoding["chunks"]
        assert plain.attrs["gridscan_format"] == 4, "earlier releases must ask for an upgrade"
        np.testing.assert_array_equal(plain.rate, expected.rate)
        np.testing.assert_array_equal(plain.has_key, expected.has_key)
    with gs.open_dataset(path) as saved:
        xr.testing.assert_equal(saved, expected)
        some = {"s2": [18, 0, 7], "s3": slice(3, None, 4), "s4": 5}
        xr.testing.assert_equal(saved.isel(some), expected.isel(some))
    xr.testing.assert_equal(gs.open_dataset(gs.convert(path, tmp_path / "a.nc")), expected)


def test_a_half_done_store_keeps_its_own_layout(cli, few_files, monkeypatch):
    gs.write_scan("a.zarr", GRID, shard="0/2", **ASKED)
    monkeypatch.setattr(zarr_layout, "_MOST_FILES", 10**6)
    half, expected = gs.open_dataset("a.zarr", partial=True).compute(), gs.scan(GRID, **ASKED)
    done = json.loads(cli("info a.zarr --json", status=1).out)["points_done"]
    assert 0 < done == int((~half.missing).sum()) < half.missing.size
    xr.testing.assert_equal(half.rate, expected.rate.where(~half.missing))
    cli("resume a.zarr")
    xr.testing.assert_equal(gs.open_dataset("a.zarr"), expected)


@pytest.mark.parametrize("share", [0, 0.5, 0.999, 1])
def test_damage_to_any_part_is_found_and_repaired(cli, few_files, share):
    file = files_in(gs.write_scan("a.zarr", GRID, **ASKED))[0]
    content = bytearray(file.read_bytes())
    content[int(share * (len(content) - 9))] ^= 1  # the last is in the index of the chunks
    file.write_bytes(content)
    assert json.loads(cli("info a.zarr --verify --json", status=1).out)["damaged_blocks"] == [0]
    cli("resume a.zarr")
    np.testing.assert_array_equal(xr.open_zarr("a.zarr").rate, gs.scan(GRID, **ASKED).rate)


def test_a_file_of_other_values_with_the_same_index_does_not_count(tmp_path):
    """Two CPUs may round differently, and yet compress each chunk to the same size."""
    ledger, key = Store.open(gs.write_scan(tmp_path / "a.zarr", GRID, shard="1/2")).ledger, "rate/x"
    ledger.commit(0, lambda: [{key: b"first"}, {key: b"index"}])
    assert not len(ledger.missing(np.array([0])))
    ledger.commit(2, lambda: [{key: b"other"}, {key: b"index"}])
    assert ledger.missing(np.array([0, 2])).tolist() == [0]


def test_a_failure_half_way_through_a_file_leaves_none(tmp_path, few_files, monkeypatch):
    encode, calls = Layout.encode, iter(range(3))

    def fail_in_the_second_chunk(self, *arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return encode(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Layout, "encode", fail_in_the_second_chunk)
        gs.write_scan(tmp_path / "a.zarr", GRID, threads=1, **ASKED)
    assert not files_in(tmp_path / "a.zarr") and not list(tmp_path.rglob("*.partial"))
