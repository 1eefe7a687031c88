"""A saved dataset gives its job's own values or an error, whatever was done to it."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests.processes import ROOT, python

GRID = gs.Grid.cube(13)
LOW, HIGH = (gs.Grid(s1=s1, sz="0:0.3:7") for s1 in ("0:0.1:3", "0.15:0.25:3"))


def overwrite_bytes(path, offset, content):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(content)


def chunk_of(path, name, number):
    with h5py.File(path, "r") as file:
        return file[name].id.get_chunk_info(number)


@pytest.mark.parametrize("held_by", [gs.open_dataset, xr.open_dataset])
def test_a_file_that_is_copied_over_shows_the_new_job(tmp_path, held_by):
    path = gs.write_scan(tmp_path / "a.nc", GRID)
    other = gs.write_scan(tmp_path / "b.nc", gs.Grid.cube(9), "B3")
    with held_by(path) as old:
        old.rate[0].load()
        shutil.copyfile(other, path)
        expected = gs.scan(gs.Grid.cube(9), "B3")
        xr.testing.assert_equal(gs.open_dataset(path), expected)
        xr.testing.assert_equal(gs.open_dataset(gs.convert(path, tmp_path / "c.zarr")), expected)
        if held_by is gs.open_dataset:
            with pytest.raises(gs.InputError, match="after it was opened"):
                old.rate.compute()


def test_a_chunk_that_is_zeroed_with_its_checksum(cli):
    chunk = chunk_of(gs.write_scan("a.nc", GRID), "rate", 0)
    overwrite_bytes("a.nc", chunk.byte_offset, bytes(chunk.size))
    assert "damaged" in cli("info a.nc --verify", status=2).err
    with pytest.raises(gs.InputError, match="checksum"):
        gs.open_dataset("a.nc").rate.compute()


def test_no_flipped_bit_in_the_chunk_index_gives_other_values(tmp_path):
    path = gs.write_scan(tmp_path / "a.nc", gs.Grid.cube(17), variables="rate")
    content, expected = path.read_bytes(), gs.scan(gs.Grid.cube(17)).rate.values
    address = content.index(chunk_of(path, "rate", 1).byte_offset.to_bytes(8, "little"))
    refusals = 0
    for offset in range(address - 48, address + 8, 4):  # the chunk's size, place and address
        damaged = shutil.copyfile(path, tmp_path / f"{offset}.nc")
        overwrite_bytes(damaged, offset, bytes([content[offset] ^ 1]))
        try:
            with gs.open_dataset(damaged) as dataset:
                np.testing.assert_array_equal(dataset.rate, expected)
        except gs.InputError:
            refusals += 1
    assert refusals > 3


def test_a_lost_chunk_is_no_result_in_plain_xarray(tmp_path):
    path = gs.write_scan(tmp_path / "a.nc", GRID, variables="case,rate,has_key")
    with h5py.File(path) as file:
        assert [file[name].fillvalue for name in ("case", "rate", "has_key")] == [-1, -np.inf, 0]
    with xr.open_dataset(path) as plain:
        assert (plain.case.dtype, plain.has_key.dtype) == (np.int8, bool)


def test_a_file_without_checksums_is_never_called_verified(cli):
    result = cli("info --verify --json", ROOT / "data/format-1/scan.nc")
    assert json.loads(result.out)["unverified"] and "none was checked" in result.err


@pytest.mark.slow
def test_plain_xarray_joins_files_that_are_held_open(tmp_path):
    gs.write_scan(tmp_path / "a.nc", GRID, "B,B2")
    gs.write_scan(tmp_path / "b.nc", GRID, "B2P,B2P2")
    code = """
import gridscan as gs, xarray as xr
held = gs.open_dataset("a.nc")
for _ in range(3):
    with xr.open_mfdataset(["a.nc", "b.nc"], data_vars="minimal") as joined:
        joined.to_netcdf("joined.nc")
print(*xr.open_dataset("joined.nc").steps.values, held.rate.size)
"""
    assert python(code, cwd=tmp_path).split() == ["B", "B2", "B2P", "B2P2", str(2 * 13**4)]


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("f", {"f": 1}, {"f": 1.2}),
        ("bound", {}, {"bound": "entropy"}),
        ("parties", {"variables": "rate"}, {"parties": 4}),
        ("epsilon", {"rounds": 1e6}, {"rounds": 1e6, "epsilon": 1e-5}),
        ("y_errors", {"y_errors": (0.1, 0.1, 0.1)}, {"y_errors": (0.1, 0.1, 0.2)}),
    ],
)
def test_xarray_sees_that_halves_differ_in_a_setting(cli, name, first, second):
    halves = [gs.write_scan("a.nc", LOW, **first), gs.write_scan("b.nc", HIGH, **second)]
    halves = [xr.load_dataset(path) for path in halves]
    with pytest.raises(xr.MergeError, match=name):
        xr.concat(halves, "s1", coords="minimal", compat="equals")
    joined = xr.concat(halves, "s1", coords="different", compat="equals")
    assert joined[name].dims == ("s1",)
    joined.to_netcdf("joined.nc")
    report = json.loads(cli("info joined.nc --verify --json", status=1).out)
    assert not report["complete"] and f"{name} has values that are not" in report["edited"]
    with pytest.warns(UserWarning, match="does not describe it"):
        gs.open_dataset("joined.nc")


def test_a_result_does_not_inherit_another_setting_from_a_scan():
    scan = gs.scan(LOW, variables="rate")
    rates = (scan.s1, scan.sz, scan.sz, scan.sz)
    xr.testing.assert_equal(gs.key_rate(*rates), scan.rate)
    assert not {"f", "bound"} & set(gs.key_rate(*rates, f=1.2, bound="entropy").coords)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_with_a_variable_added_opens_as_edited(cli):
    path = gs.write_scan("a.zarr", LOW)
    twice = 2 * xr.open_zarr(path).rate.reset_coords(drop=True)
    twice.to_dataset(name="twice").to_zarr(path, mode="a")
    opened = gs.open_dataset(path)
    np.testing.assert_array_equal(opened.twice, 2 * gs.scan(LOW).rate)
    assert opened.gridscan_edited == "twice was added" and "twice" in cli("info a.zarr").out


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_that_was_extended_is_refused_for_that_cause(cli):
    path = gs.write_scan("a.zarr", LOW)
    gs.scan(HIGH, lazy=False).reset_coords(drop=True).to_zarr(path, append_dim="s1")
    for command in ("info", "resume"):
        assert "extended or cut along s1" in cli(f"{command} a.zarr", status=2).err


def test_a_nul_in_a_label(cli):
    counts = {"ZZ": {"00": 48, "11": 47, "01": 5}, "XX": {"00": 45, "11": 45, "10": 10}}
    Path("counts.json").write_text(json.dumps({"a\0b": counts, "c": counts}))
    cli("rate -i counts.json -o out.nc")
    cli("info out.nc --verify")
    assert gs.open_dataset("out.nc").key.values.tolist() == ["a\N{SYMBOL FOR NULL}b", "c"]


def test_column_names_that_differ_only_in_how_an_accent_is_written(cli):
    Path("runs.csv").write_text("QX,QZ,caf\u00e9,cafe\u0301\n0.1,0.1,a,b\n", encoding="utf-8")
    cli("rate -i runs.csv -o out.nc")
    saved = gs.open_dataset("out.nc")
    labels = {each.long_name: each.item() for name, each in saved.load().items() if "caf" in name}
    assert labels == {"caf\u00e9": "a", "cafe\u0301": "b"}


def test_no_unit_is_a_decibel():
    link = gs.link(10, attenuation=[0.1, 0.2], extra_loss=[0, 1])
    assert (link.attenuation.units, link.extra_loss.units) == ("km-1", "1")
    assert link.attenuation.long_name.endswith("in dB/km")
