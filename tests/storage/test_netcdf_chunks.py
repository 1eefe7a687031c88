"""gridscan reads a netCDF file's chunks and its structure itself; the libraries must agree."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.storage.netcdf_reading import open_file
from gridscan.storage.opening import open_checked

GRID = gs.Grid("0:0.5:47", "0:0.5:67", "0:0.5:5", "0:0.5:49")  # many chunks, some of them cut


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_netcdf_library_accepts_every_chunk(tmp_path, compress, dtype):
    asked = {"steps": "none,B", "variables": "rate,has_key,best_steps", "dtype": dtype}
    path = gs.write_scan(tmp_path / "a.nc", GRID, compress=compress, **asked)
    with netCDF4.Dataset(path) as file:
        assert file["rate"].filters()["fletcher32"] and file["rate"].filters()["zlib"] == compress
    with xr.open_dataset(path, engine="netcdf4") as plain:
        xr.testing.assert_equal(plain, gs.scan(GRID, lazy=False, **asked))


def test_any_selection_of_a_file(tmp_path):
    expected, rng = gs.scan(GRID, lazy=False).rate.variable, np.random.default_rng(0)
    dataset, _ = open_file(gs.write_scan(tmp_path / "a.nc", GRID))
    with dataset:
        assert dataset.rate[3, 0, 0, 0] == expected[3, 0, 0, 0]
        for _ in range(40):
            choices = [
                (rng.integers(size), slice(rng.integers(size), None, 3), rng.integers(size, size=4))
                for size in expected.shape
            ]
            key = tuple(each[rng.integers(3)] for each in choices)
            xr.testing.assert_equal(dataset.rate.variable[key], expected[key])


def test_the_structure_is_the_one_that_the_netcdf_library_reads(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.setncatts({"empty": "", "words": ["a", "é"], "numbers": [1, 2], "one": 1.5, "é": "ü"})
        for name, size in {"x": 2, "y": 3, "label": 2, "letters": 2, "endless": None}.items():
            file.createDimension(name, size)
        file.createVariable("x", "f8", ["x"])[:] = [1, 2]
        file.createVariable("y", "i2", ["x"])[:] = [3, 4]  # not on the dimension of its name
        file.createVariable("label", "S1", ["label", "letters"])[:] = [[b"a", b"b"], [b"c", b""]]
        file.createVariable("text", str, ["x"])[:] = np.array(["é", ""], object)
        file.createVariable("single", "i8")[...] = 7
        file.createVariable("packed", "i1", ["endless", "x"], fill_value=-9)[0] = [-9, 5]
        file["packed"].scale_factor = 0.5
        file.createGroup("inner").createVariable("unseen", "f4")
    with open_file(tmp_path / "a.nc")[0] as ours, xr.open_dataset(tmp_path / "a.nc") as theirs:
        xr.testing.assert_identical(ours.load(), theirs.load())


@pytest.mark.parametrize("name", ["scan.nc", "scan.zarr"])
def test_any_selection_reads_what_numpy_would_select(tmp_path, name):
    grid, rng = gs.Grid("0:0.5:40", "0:0.5:23", "0:0.5:19", "0:0.5:61"), np.random.default_rng(0)
    expected = gs.scan(grid, "B,B2", lazy=False).rate.variable
    with open_checked(gs.write_scan(tmp_path / name, grid, "B,B2")).dataset as saved:
        for _ in range(60):
            key = {}
            for dim, size in expected.sizes.items():
                start, stop = sorted(rng.integers(0, size + 1, 2).tolist())
                step, position = int(rng.choice([1, 1, 3, 11])), int(rng.integers(-size, size))
                some = rng.integers(0, size, 5)  # unsorted, and with repeats
                kinds = [slice(None), slice(None, None, -step), slice(start, stop, step)]
                key[dim] = [*kinds, position, some][rng.integers(5)]
            np.testing.assert_array_equal(saved.rate.variable.isel(key), expected.isel(key))
