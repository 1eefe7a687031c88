"""Our attributes travel with values that a user has changed, so only checksums vouch for them."""

import json
import pickle
import re
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.storage.ledger import Ledger
from gridscan.storage.zarr_store import Store
from tests.processes import ROOT, finish, python, start_gridscan
from tests.storage.files import file_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*was edited")

GRID = gs.Grid.cube(13)
VARIABLES = "case,rate,has_key"
needs_nco = pytest.mark.skipif(not shutil.which("ncks"), reason="NCO is not installed")


def report(cli, path, *options, status=1):
    return json.loads(cli("info --json", path, *options, status=status).out)


def save(dataset, path):
    dataset.to_zarr(path) if path.endswith("zarr") else dataset.to_netcdf(path)
    return path


def assert_is_a_marked_copy(cli, path):
    opened = gs.open_dataset(path).compute()
    assert "unverified" in opened.gridscan_edited and opened.gridscan_unverified
    for found in (report(cli, path), report(cli, path, "--verify")):
        assert not found["complete"] and found["edited"] and found["unverified"]
    return opened


@pytest.mark.parametrize("original", ["a.nc", "a.zarr"])
@pytest.mark.parametrize("copy", ["b.nc", "b.zarr"])
def test_changed_values_do_not_pass_for_the_jobs(cli, original, copy):
    scan = gs.open_dataset(gs.write_scan(original, GRID, variables=VARIABLES))
    assert "gridscan_unverified" not in scan.attrs
    assert report(cli, original, status=0)["unverified"] is None
    save(scan.assign(rate=abs(scan.rate)), copy)
    np.testing.assert_array_equal(assert_is_a_marked_copy(cli, copy).rate, abs(scan.rate))
    assert "should be -" in report(cli, copy, "--verify")["edited"]
    assert "does not hold its job's values" in cli("convert", copy, "c.nc", status=2).err
    assert not Path("c.nc").exists()


@pytest.mark.parametrize("older", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC"])
def test_a_copy_in_an_older_format_of_netcdf(cli, older):
    scan = gs.scan(GRID, "B,B2", variables=VARIABLES).compute()
    scan.to_netcdf("b.nc", format=older)
    xr.testing.assert_equal(assert_is_a_marked_copy(cli, "b.nc"), scan)


def test_a_copy_whose_dimensions_are_attached_but_not_numbered(cli):
    scan = gs.scan(GRID, "B,B2", variables=VARIABLES).compute()
    with h5py.File(save(scan, "b.nc"), "r+") as file:
        for name in scan.data_vars:
            del file[name].attrs["_Netcdf4Coordinates"]
    xr.testing.assert_equal(assert_is_a_marked_copy(cli, "b.nc"), scan)


def test_a_half_finished_store_without_its_marks(cli):
    half = gs.open_dataset(gs.write_scan("a.zarr", GRID, shard="0/2"), partial=True)
    assert_is_a_marked_copy(cli, save(half.drop_vars("missing"), "b.nc"))
    assert "case is -1 and should be 0" in cli("convert b.nc c.zarr", status=2).err
    assert not Path("c.zarr").exists()


def test_converting_never_clears_the_mark(cli):
    """Recomputing allows for rounding, and of a slow job only a sample, so it proves nothing."""
    save(gs.open_dataset(gs.write_scan("a.nc", GRID, variables=VARIABLES)), "b.nc")
    cli("convert b.nc c.zarr"), cli("convert c.zarr d.nc")
    for path in ("c.zarr", "d.nc"):
        xr.testing.assert_equal(gs.open_dataset(path), gs.open_dataset("a.nc"))
        assert (
            gs.open_dataset(path).gridscan_unverified == report(cli, path, status=0)["unverified"]
        )
    gs.write_scan("e.zarr", GRID, variables=VARIABLES, shard="0/2")
    assert "unverified values cannot be added" in cli("convert b.nc e.zarr", status=2).err


@pytest.mark.parametrize("sample", ["format-1/scan.nc", "format-2/finite.nc", "format-3/best.nc"])
def test_an_earlier_release_s_file_and_its_copy(cli, sample):
    original = ROOT / "data" / sample
    found = report(cli, original, status=0)
    assert found["edited"] is None and bool(found["unverified"]) == (found["format"] < 3)
    cli("convert", original, "a.zarr")
    assert_is_a_marked_copy(cli, save(xr.load_dataset(original).drop_encoding(), "b.nc"))


@pytest.mark.parametrize(("name", "dtype"), [("key_length", "int64"), ("key_per_round", "float32")])
def test_a_copy_with_another_type_is_not_converted(cli, name, dtype):
    scan = gs.open_dataset(gs.write_scan("a.nc", gs.Grid(s1="0.01,0.02", sz="0.01"), rounds=1e8))
    save(scan.assign({name: scan[name].astype(dtype)}), "b.nc")
    assert_is_a_marked_copy(cli, "b.nc")
    assert f"{name} was turned into {dtype}" in cli("convert b.nc c.zarr", status=2).err


@pytest.mark.parametrize("ending", ["nc", "zarr"])
@pytest.mark.parametrize("saved", ["c.nc", "c.zarr"])
def test_a_gap_is_not_saved_as_a_key(cli, ending, saved):
    halves = [
        gs.open_dataset(gs.write_scan(f"{n}.{ending}", gs.Grid(s1, sz=sz), variables=VARIABLES))
        for n, (s1, sz) in enumerate([("0.4,0.45", "0.3,0.4"), ("0.48,0.49", "0.35,0.4")])
    ]
    joined = xr.concat(halves, "s1", join="outer", coords="minimal", compat="equals")
    gaps = joined.reindex(s1=[0.4, 0.41, 0.48]).chunk(-1)
    found = gs.open_dataset(save(gaps, saved)).compute()
    assert not (found.has_key > 0).any() and found.has_key.isnull().sum() == 5
    np.testing.assert_array_equal(found.case, gaps.case)


def test_a_copy_that_took_the_checksums_along(cli):
    tree = xr.open_datatree(gs.write_scan("a.nc", GRID))
    tree.isel(s1=slice(2, 5), missing_dims="ignore").to_netcdf("cut.nc")
    xr.testing.assert_equal(
        assert_is_a_marked_copy(cli, "cut.nc"), gs.scan(GRID).isel(s1=[2, 3, 4])
    )
    tree["rate"] = tree["rate"].copy(data=abs(tree["rate"].values))
    tree.to_netcdf("changed.nc")
    assert assert_is_a_marked_copy(cli, "changed.nc").rate.min() >= 0


@needs_nco
@pytest.mark.parametrize("options", ["-d s1,2,4", "-h -d s3,0,11", "-v rate"])
def test_a_file_that_ncks_has_cut(cli, options):
    gs.write_scan("a.nc", GRID, ["B", "B2"], f=1.2, bound="entropy")
    subprocess.run(["ncks", *options.split(), "a.nc", "b.nc"], check=True)
    cut, plain = assert_is_a_marked_copy(cli, "b.nc"), xr.load_dataset("b.nc")
    assert (plain.rate.f, plain.rate.bound) == (1.2, "entropy")
    np.testing.assert_array_equal(cut.rate, gs.open_dataset("a.nc").rate.sel(s1=cut.s1, s3=cut.s3))


@pytest.mark.parametrize("saved", ["c.nc", "c.zarr"])
@pytest.mark.parametrize("other", [{"f": 1.2}, {"steps": "AD3"}, {}])
def test_a_difference_of_two_scans(cli, other, saved):
    first = gs.open_dataset(gs.write_scan("a.nc", GRID, variables="rate"))
    second = gs.open_dataset(gs.write_scan("b.nc", GRID, variables="rate", **other))
    opened = assert_is_a_marked_copy(cli, save(first - second, saved))
    np.testing.assert_array_equal(opened.rate, first.rate - second.rate)
    assert "damaged" not in cli("info", saved, status=1).out
    cli("plot -o a.png", saved)


def test_a_store_that_names_a_codec_which_runs_code(cli):
    save(gs.scan(GRID, lazy=False), "a.zarr")
    metadata = json.loads((file := Path("a.zarr/s1/zarr.json")).read_text())
    metadata["codecs"].append({"name": "numcodecs.pickle", "configuration": {}})
    file.write_text(json.dumps(metadata))
    assert "does not use the codec numcodecs.pickle" in cli("info a.zarr", status=2).err


class Touching:
    def __reduce__(self):
        return open, ("was_run", "w")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("listed_in", ["zarr.json", "ledger/*/root.json"])
def test_nor_is_such_an_array_read_if_a_store_with_a_ledger_lists_it(cli, zarr_format, listed_in):
    store = gs.write_scan("a.zarr", GRID)
    root = json.loads((file := next(store.glob(listed_in))).read_text())
    array = root["consolidated_metadata"]["metadata"]["s1"] | {"dimension_names": ["extra"]}
    array["codecs"] = [array["codecs"][0], {"name": "numcodecs.pickle", "configuration": {}}]
    if zarr_format == 2:
        array = {"zarr_format": 2, "shape": [13], "chunks": [13], "dtype": "<f8", "order": "C"}
        array |= {"fill_value": 0, "filters": None, "compressor": {"id": "pickle"}}
        array |= {"attributes": {"_ARRAY_DIMENSIONS": ["extra"]}}
    root["consolidated_metadata"]["metadata"]["extra"] = array
    file.write_text(json.dumps(root))
    (store / "extra/c").mkdir(parents=True)
    for chunk in ("c/0", "0"):
        (store / "extra" / chunk).write_bytes(pickle.dumps(Touching()))
    if listed_in != "zarr.json":
        (store / "zarr.json").unlink()
    for command in ("info", "resume", "plot -o a.png"):
        assert re.search("could run code|format 3", cli(f"{command} a.zarr", status=2).err)
    assert not Path("was_run").exists()


@pytest.mark.slow
def test_a_damaged_heap_does_not_hang(tmp_path):
    content = bytearray(gs.write_scan(tmp_path / "a.nc", GRID).read_bytes())
    content[content.index(b"GCOL") + 24] ^= 1
    (tmp_path / "a.nc").write_bytes(content)
    process = start_gridscan("info", "--verify", tmp_path / "a.nc")
    try:
        process.wait(120)  # a failure must not hang the tests
    finally:
        process.kill()
    assert process.returncode == 2 and "damaged" in finish(process).stderr


def renamed_keys(node):
    """The same JSON with each key in turn misspelled."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(node, dict):
            yield {f"{name}x" if name == key else name: each for name, each in node.items()}
        if isinstance(value, dict | list):
            for changed in renamed_keys(value):
                yield (
                    node | {key: changed}
                    if isinstance(node, dict)
                    else [*node[:key], changed, *node[key + 1 :]]
                )


@pytest.mark.slow
def test_no_changed_key_in_a_store_s_root_gives_other_values(tmp_path):
    grid = gs.Grid(s1="0:0.2:3", sz="0:0.2:3")
    root = gs.write_scan(tmp_path / "a.zarr", grid, variables="rate") / "zarr.json"
    expected, refusals = gs.scan(grid).rate.values, 0
    for changed in list(renamed_keys(json.loads(root.read_text()))):
        root.write_text(json.dumps(changed))
        try:
            np.testing.assert_array_equal(gs.open_dataset(root.parent).rate, expected)
        except gs.InputError:
            refusals += 1
    assert refusals > 50


def test_a_root_that_would_scale_the_values_is_refused_and_can_be_restored(cli):
    root = json.loads((file := gs.write_scan("a.zarr", GRID) / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["rate"]["attributes"]["scale_factor"] = -1
    file.write_text(json.dumps(root))
    assert "remove it and run gridscan resume" in cli("info a.zarr", status=2).err
    file.unlink()
    cli("resume a.zarr")
    xr.testing.assert_equal(gs.open_dataset("a.zarr"), gs.scan(GRID))


@pytest.mark.parametrize("survives", [True, False])
def test_writers_whose_cpus_round_differently(cli, monkeypatch, survives):
    """The second writes the whole block while the first is between its chunks and its entry."""
    ledger = Store.open(gs.write_scan("a.zarr", GRID, shard="1/2")).ledger
    first, second = ({"rate/c.0.0.0.0": file_of(bytes([last]) * 8)} for last in (1, 2))
    put, interrupted = Ledger.put, []

    def overtaken(self, path, *parts):
        is_the_moment = path.parent.name == "blocks" and not interrupted
        if is_the_moment:
            interrupted.append(True)
            ledger.commit(0, lambda: second)
        put(self, path, *parts)
        if is_the_moment and not survives:
            raise KeyboardInterrupt

    monkeypatch.setattr(Ledger, "put", overtaken)
    if survives:
        ledger.commit(0, lambda: first)
        parts = ledger.parts(0, "rate/c.0.0.0.0")
        assert ledger.read("rate/c.0.0.0.0", parts, 0).tobytes() == bytes([1]) * 8
    else:
        with pytest.raises(KeyboardInterrupt):
            ledger.commit(0, lambda: first)
    assert len(ledger.missing(np.array([0]))) == (not survives)


@pytest.mark.slow
def test_zarr_s_default_format_does_not_matter(tmp_path):
    code = """
import gridscan as gs
print(int((gs.open_dataset(gs.write_scan("a.zarr", gs.Grid.cube(31))).rate > 0).sum()))
"""
    assert python(code, cwd=tmp_path, env={"ZARR_DEFAULT_ZARR_FORMAT": 2}) == "37122\n"
