"""Programs that know nothing of the ledger read a store's true values, or cannot open it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import xarray as xr
import zarr

import gridscan as gs
from gridscan.storage.ledger import Ledger

GRID, VARIABLES = gs.Grid.cube(13), "case,rate,has_key"
ROOT = Path("a.zarr/zarr.json")

pytestmark = pytest.mark.usefixtures("cli")  # for its empty working folder


def write(name="a.zarr", **options):
    return gs.write_scan(name, GRID, variables=VARIABLES, **options)


def expected():
    return gs.scan(GRID, variables=VARIABLES, lazy=False)


def assert_is_closed():
    for consolidated in (None, False):
        with pytest.raises((FileNotFoundError, ValueError), match="group"):
            xr.open_zarr("a.zarr", consolidated=consolidated)


def assert_is_whole():
    with xr.open_zarr("a.zarr") as plain:
        xr.testing.assert_equal(plain, expected())


def test_a_store_opens_only_after_its_last_shard():
    for shard in ("2/3", "0/3"):
        write(shard=shard)
        assert_is_closed()
    write(shard="1/3")
    assert_is_whole()


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_truth_values_are_booleans(name):
    with xr.open_dataset(write(name)) as plain:
        np.testing.assert_array_equal(
            ~plain.has_key.values, ~(expected().rate.values > 0), strict=True
        )


def test_tensorstore_reads_every_variable():
    write()
    for name, array in expected().items():
        place = {"driver": "zarr3", "kvstore": {"driver": "file", "path": f"a.zarr/{name}"}}
        found = tensorstore.open(place).result()
        np.testing.assert_array_equal(found.read().result(), array.values, strict=True)
        assert found.domain.labels == array.dims


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
@pytest.mark.parametrize("compress", [False, True])
def test_ncdump_reads_every_value(compress):
    path = write("a.nc", compress=compress)
    for name, array in expected().items():
        text = subprocess.check_output(["ncdump", "-p", "9,17", "-v", name, path], text=True)
        values = text.partition(f"\n {name} =")[2].partition(";")[0].split(",")
        np.testing.assert_array_equal(np.array(values, float), array.values.ravel())


DAMAGE = {
    "a lost chunk": lambda: Path("a.zarr/has_key/c.0.3.0.0").unlink(),
    "a chunk of zeros": lambda: (file := Path("a.zarr/rate/c.0.3.0.0")).write_bytes(
        bytes(file.stat().st_size)
    ),
    "an array's own metadata": lambda: (file := Path("a.zarr/rate/zarr.json")).write_text(
        file.read_text().replace("float64", "int64")
    ),
    "a lost axis": lambda: Path("a.zarr/s2/c/0").unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("finder", ["info a.zarr", "plot a.zarr -o a.png"])
def test_it_closes_when_damage_is_found_and_opens_when_that_is_mended(cli, damage, finder):
    write()
    DAMAGE[damage]()
    assert cli(finder, status=None) and not Path("a.png").exists()
    assert_is_closed()
    cli("resume a.zarr")
    assert_is_whole()


@pytest.mark.parametrize("kept", [None, 0, 0.5])
def test_a_lost_or_truncated_root_is_restored(cli, kept):
    write()
    ROOT.unlink() if kept is None else os.truncate(ROOT, int(kept * ROOT.stat().st_size))
    xr.testing.assert_equal(gs.open_dataset("a.zarr"), expected())
    assert "gridscan resume" in cli("info a.zarr", status=1).out
    assert json.loads(cli("resume a.zarr --json").out)["blocks_computed"] == 0
    assert_is_whole()


def test_the_empty_root_that_zarr_makes_on_opening_does_no_harm(cli):
    write(shard="0/2")
    zarr.open_group("a.zarr")
    assert "incomplete" in cli("info a.zarr", status=1).out
    assert_is_closed()
    cli("resume a.zarr")
    assert_is_whole()


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_what_a_user_added_outlasts_a_repair(cli):
    write()
    xr.Dataset({"note": ("s1", np.arange(13))}).to_zarr("a.zarr", mode="a")
    DAMAGE["a lost chunk"]()
    cli("info a.zarr", status=1), cli("resume a.zarr")
    assert xr.open_zarr("a.zarr").note.values.tolist() == list(range(13))


def test_a_block_that_never_stays_written_is_an_error(cli, monkeypatch):
    put = Ledger.put

    def losing_chunks(self, path, content, **options):
        put(self, path, b"" if path.name.startswith("c.") else content, **options)

    monkeypatch.setattr(Ledger, "put", losing_chunks)
    result = cli("scan --points 3 -o a.zarr", status=1)
    assert "never read back" in result.err and "Finished" not in result.out
    assert_is_closed()


def broken(x):
    if np.size(x) > 20:  # the probes are fewer
        raise ValueError("no")
    return x, 0.1, 0.1, 0.1


@pytest.mark.parametrize("made_in_advance", [False, True])
def test_a_refused_surface_leaves_no_store(made_in_advance):
    if made_in_advance:
        Path("a.zarr").mkdir()
    with pytest.raises(gs.InputError):
        gs.write_surface("a.zarr", gs.Sweep(broken, x="0:0.5:99"), along="x")
    assert [str(each) for each in Path().rglob("*")] == ["a.zarr"] * made_in_advance


def test_nor_does_it_cost_the_store_that_it_would_replace():
    write()
    with pytest.raises(gs.InputError):
        gs.write_surface("a.zarr", gs.Sweep(broken, x="0:0.5:99"), along="x", overwrite=True)
    assert_is_whole()


def test_nor_does_an_axis_that_leaves_a_built_in_models_range(cli):
    axes = "--axis strength=0:0.5:9 --axis strength_a=0:2:4000 --along strength"
    assert "from 0 to 1" in cli(f"surface --model bit_flip {axes} -o a.zarr", status=2).err
    assert not os.listdir()
