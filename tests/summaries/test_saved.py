"""A summary in a file or a store: shards, resuming, changed functions and damage."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests.summaries.by_hand import check_summary

GRID = gs.Grid.cube(21)
ASKED = {"of": "rate", "by": ["case", "s2"], "bins": np.linspace(-1, 1, 5), "top": 3, "bottom": 1}
FUNCTIONS = """
import json
LIMIT = 0.2
def doubled(block):
    return json.load(open("factor.json")) * block.rate
def low(block):
    return block.s1 < LIMIT
"""
WITH_CODE = "summarise -q --points 21 --of own.py:doubled --where own.py:low --top 2 -o s.zarr"
CODE = "--of own.py:doubled --where own.py:low"


@pytest.mark.parametrize("asked", [ASKED, {"by": "s1,has_key", "f": "1,1.1"}, {}])
@pytest.mark.parametrize("name", ["s.nc", "s.zarr"])
def test_what_is_saved_is_what_summarise_gives(cli, name, asked):
    saved, fresh = (
        gs.open_dataset(gs.write_summary(name, GRID, "B,BPB", **asked)),
        gs.summarise(GRID, "B,BPB", **asked),
    )
    xr.testing.assert_identical(saved.drop_attrs(deep=False), fresh.drop_attrs(deep=False))
    assert saved.gridscan_job_sha256 == fresh.gridscan_job_sha256
    report = json.loads(cli("info --verify --json", name).out)
    assert report["complete"] and report["points"] == GRID.size * saved.f.size == saved.grid_points


def test_shards_in_any_order_and_a_slurm_array(cli, monkeypatch):
    seen = []
    for shard in ("2/3", "0/3"):
        gs.write_summary("s.zarr", GRID, shard=shard, progress=lambda *p: seen.append(p), **ASKED)
    with pytest.raises(gs.IncompleteError, match="gridscan resume"):
        gs.open_dataset("s.zarr")
    report = json.loads(cli("info s.zarr --json", status=1).out)
    assert report["shards_to_rerun"] == [1]
    assert report["points_done"] == sum(done for done, total in seen if done == total)
    (
        monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1"),
        monkeypatch.setenv("SLURM_ARRAY_TASK_COUNT", "3"),
    )
    assert "Finished this shard" in cli("resume s.zarr --shard auto").out
    assert check_summary(GRID, found=gs.open_dataset("s.zarr"), **ASKED) > 0
    cli("convert s.zarr s.nc")
    xr.testing.assert_equal(gs.open_dataset("s.nc"), gs.open_dataset("s.zarr"))
    assert "to a .nc file" in cli("convert s.zarr t.zarr", status=2).err


def test_an_unfinished_store_marks_the_groups_that_lack_points(cli):
    half = gs.open_dataset(gs.write_summary("s.zarr", GRID, shard="0/2", **ASKED), partial=True)
    whole, is_done = gs.summarise(GRID, **ASKED), ~half.missing
    assert 0 < is_done.sum() < is_done.size and half.points.sum() < whole.points.sum()
    xr.testing.assert_equal(half.drop_vars("missing").sel(s2=is_done), whole.sel(s2=is_done))
    assert gs.plot(half, at={"s2": 0}).get_title().startswith("steps")
    assert gs.plot(half, at={"case": 1}).get_title().startswith("INCOMPLETE")
    with pytest.raises(FileNotFoundError):
        xr.open_zarr("s.zarr", consolidated=False)


def test_a_plain_reader_finds_the_blocks_under_names_of_their_own(cli):
    gs.write_summary("s.zarr", GRID, by="case")
    plain = xr.open_zarr("s.zarr")
    assert all(name.startswith("block_") for name in plain)
    summed = plain.block_points.sum([dim for dim in plain.dims if dim.endswith("_block")])
    assert summed.values.tolist() == gs.census(GRID).points.values.tolist()


def test_a_damaged_block_is_refused_and_then_redone(cli):
    gs.write_summary("s.zarr", GRID, **ASKED)
    chunk = sorted(Path("s.zarr/block_sum").glob("c.*"))[3]
    chunk.write_bytes(chunk.read_bytes()[:-9] + b"1" + chunk.read_bytes()[-8:])
    with pytest.raises(gs.InputError):
        gs.open_dataset("s.zarr")
    assert json.loads(cli("info s.zarr --verify --json", status=1).out)["damaged_blocks"]
    cli("resume s.zarr")
    xr.testing.assert_equal(gs.open_dataset("s.zarr"), gs.summarise(GRID, **ASKED))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"top": 4}, "top is 3 there and 4 here"),
        ({"of": "margin"}, "of is rate"),
        ({"by": "case"}, "by is"),
    ],
)
def test_another_request_is_another_job(cli, other, cause):
    gs.write_summary("s.zarr", GRID, shard="0/2", **ASKED)
    with pytest.raises(gs.InputError, match=cause):
        gs.write_summary("s.zarr", GRID, **ASKED | other)


@pytest.fixture
def begun(cli):
    Path("own.py").write_text(FUNCTIONS), Path("factor.json").write_text("2")
    cli(f"{WITH_CODE} --shard 0/2")


def test_functions_are_named_again_to_resume(cli, begun):
    needed = "--of FILE.py:doubled --where FILE.py:low"
    assert (
        needed in cli("resume s.zarr", status=2).err and needed in cli("info s.zarr", status=1).out
    )
    assert needed in cli("resume s.zarr --of own.py:doubled", status=2).err
    assert "not of a model" in cli(f"resume s.zarr {CODE} --model depolarising", status=2).err
    printed = json.loads(cli(f"resume s.zarr {CODE} --json").out)
    assert printed["top"][0]["top"] == 2 * gs.key_rate(0, 0, 0, 0)
    assert json.loads(cli(f"info s.zarr --verify --json {CODE}").out)["recomputed"]
    assert "block.s1 < LIMIT" in gs.open_dataset("s.zarr").gridscan_where_source


@pytest.mark.parametrize("command", [WITH_CODE, f"resume s.zarr {CODE}"])
@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (
            "own.py",
            "0.2",
            "0.21",
            "function low has changed: it differs from that of the dataset in the variable LIMIT",
        ),
        ("own.py", "block.rate", "abs(block.rate)", "the function doubled"),
        ("factor.json", "2", "3", "the file factor.json"),
    ],
)
def test_a_changed_function_is_refused(cli, begun, command, file, old, new, cause):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert cause in cli(command, status=2).err


def named_like_ours(points, bin, top_points, case, rate, rate_block):
    return points, bin, top_points + case + rate + rate_block, 0.1


def test_a_sweep_whose_parameters_have_our_names(cli):
    small = [0.02, 0.03]
    names = {"bin": "0.05:0.15:40", "top_points": small, "case": small, "rate": small}
    sweep = gs.Sweep(named_like_ours, points="0:0.2:30", **names, rate_block=small)
    asked = {"of": "gridscan_rate", "by": "case,gridscan_case", "bins": "-1:1:3", "top": 2}
    gs.write_summary("s.zarr", sweep, shard="0/2", **asked)
    found = gs.open_dataset(gs.write_summary("s.zarr", sweep, shard="1/2", **asked))
    rates = gs.scan(sweep).gridscan_rate
    assert found.histogram.dims == ("case", "gridscan_case", "gridscan_bin")
    assert found.gridscan_points.sum() == rates.count() and found.top.max() == rates.max()
    assert found.gridscan_top_points.min() == 0
    assert gs.plot(found).get_xlabel() == "key rate per surviving round (bit)"
    assert "top of gridscan_rate" in cli("resume s.zarr").out
