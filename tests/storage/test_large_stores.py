"""Stores with several chunks in a file. Low limits make small ones take that form."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import xarray as xr

import gridscan as gs
from gridscan.saved.jobs import job_from
from gridscan.scans.blocks import Blocks, Tiling
from gridscan.storage import zarr_arrays
from gridscan.storage.zarr_store import Store
from tests.storage.files import file_of

GRID = gs.Grid("0:0.5:29", "0:0.5:19", "0:0.5:23", "0:0.5:25")
ASKED = {"steps": "B,B2", "variables": "rate,has_key"}


def files_in(store):
    return sorted(Path(store, "rate").glob("c.*"))


@pytest.fixture(params=[9, 24, 10**5])
def few_files(request, monkeypatch):
    monkeypatch.setattr(zarr_arrays, "_MOST_FILES", request.param)
    monkeypatch.setattr("gridscan.scans.blocks._SMALL_GRID", 0)
    monkeypatch.setattr("gridscan.scans.blocks._SMALL_BLOCK", 0)
    return request.param


def job_on_a_cube(length, **asked):
    spec = json.loads(gs.scan(gs.Grid.cube(3), **asked).attrs["gridscan_job"])
    return job_from(spec | {"grid": dict.fromkeys(spec["grid"], f"0:0.5:{length}")})


@pytest.mark.parametrize("variables", ["case,rate", "rate", "has_key", "case,rate,has_key"])
@pytest.mark.parametrize("length", [317, 1001])
def test_a_trillion_points_fit_a_quota(length, variables):
    job = job_on_a_cube(length, variables=variables)
    blocks = zarr_arrays.in_few_files(job.tiling(), len(job.variables), job.bytes_per_point).blocks
    assert len(blocks) * (len(job.variables) + 1) < 100_000
    assert len(blocks) > 250, "there is still work for many shards"
    assert math.prod(blocks.chunks) * job.bytes_per_point <= (512 if length > 317 else 48) << 20


@pytest.mark.parametrize("asked", [{}, {"steps": "B0..B3"}, {"f": "1:1.2:5"}, {"rounds": 1e8}])
@pytest.mark.parametrize("length", [101, 131, 317, 1001])
def test_every_plane_lies_in_few_chunks(length, asked):
    chunks = job_on_a_cube(length, **asked).tiling().chunks
    *_, second, longest = sorted(chunks.chunks[-4:])
    assert second * longest / length**2 < 0.15
    assert len(chunks) * math.prod(chunks.chunks) < 1.15 * math.prod(chunks.shape), "padding"


def test_blocks_are_made_of_whole_chunks_and_keep_their_size():
    rng = np.random.default_rng(0)
    for _ in range(300):
        shape = tuple(map(int, 10 ** rng.uniform(0, 3.3, rng.integers(1, 6))))
        settings, rows = int(rng.integers(len(shape))), int(rng.choice([0, 128]))
        usual = Blocks.plan(shape, int(rng.choice([1, 9, 200])), rows, 64, settings)
        chunks, blocks = Tiling.near(usual, settings, has_rows=bool(rows))
        assert not np.remainder(blocks.chunks, chunks.chunks).any()
        assert np.less_equal(chunks.chunks, shape).all()
        assert np.less_equal(blocks.chunks[:settings], usual.chunks[:settings]).all()
        assert 1 / 8 < math.prod(blocks.chunks) / math.prod(usual.chunks) < 2


def test_other_programs_read_the_shards(tmp_path, few_files):
    path, expected = gs.write_scan(tmp_path / "a.zarr", GRID, **ASKED), gs.scan(GRID, **ASKED)
    assert 1 < len(files_in(path)) <= few_files // 3
    with xr.open_zarr(path) as plain:
        assert plain.rate.encoding["shards"] != plain.rate.encoding["chunks"]
        for name in expected:
            place = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path / name)}}
            for values in (plain[name].values, tensorstore.open(place).result().read().result()):
                np.testing.assert_array_equal(values, expected[name].values, strict=True)
    with gs.open_dataset(path) as saved:
        xr.testing.assert_equal(saved, expected)
        some = {"s2": [18, 0, 7], "s3": slice(3, None, 4), "s4": 5}
        xr.testing.assert_equal(saved.isel(some), expected.isel(some))
    xr.testing.assert_equal(gs.open_dataset(gs.convert(path, tmp_path / "a.nc")), expected)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize("few_files", [24], indirect=True)
@pytest.mark.parametrize(
    "command",
    [
        "scan --points 13 --efficiency 1:1.2:3 --steps none,B --dtype float32",
        "surface --points 41",
        "scan --model bit_flip --axis strength=0:0.3:150 --axis strength_a=0:0.1:130",
        "link --distance 0:200:70 --dark-count 1e-8:1e-5:50:log",
    ],
)
def test_no_value_depends_on_the_chunks(cli, monkeypatch, few_files, command, name):
    cli(command, "-o", name)
    cli("info --verify", name)
    monkeypatch.setattr("gridscan.scans.blocks._SMALL_GRID", 10**9)
    cli(command, "-o", "usual.nc")
    xr.testing.assert_equal(gs.open_dataset(name), gs.open_dataset("usual.nc"))


def test_a_half_done_store_keeps_its_own_layout(cli, few_files, monkeypatch):
    gs.write_scan("a.zarr", GRID, shard="0/2", **ASKED)
    monkeypatch.setattr(zarr_arrays, "_MOST_FILES", 10**6)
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
    ledger.commit(0, lambda: {key: file_of(b"first", b"index")})
    assert not len(ledger.missing(np.array([0])))
    ledger.commit(2, lambda: {key: file_of(b"other", b"index")})
    assert ledger.missing(np.array([0, 2])).tolist() == [0]


def test_a_chunk_of_zeros_within_a_file_does_not_count(cli, few_files):
    store = Store.open(gs.write_scan("a.zarr", GRID, **ASKED))
    first = store.ledger.parts(0, key := store.arrays["rate"].key(0))[0]
    with open(store.path / key, "r+b") as file:
        file.write(bytes(first.end))
    assert json.loads(cli("resume a.zarr --json").out)["blocks_computed"] == 1
