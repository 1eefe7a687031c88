"""Writing a grid to disk and loading it, against the libraries alone and against the bare bytes."""

import functools
import itertools
import os
import shutil
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
import zarr

import gridscan as gs
from benchmarks import limits
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

# gridscan flushes a netCDF file to disk, so for that format the library is also timed doing so.
_FLUSHED, _CACHED = "the library, flushed to disk", "the library, not flushed"
_RAW = "writing the finished bytes raw"
_SHUFFLED = zarr.codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
_BARE = "the library, not flushed and with no checksums"


def _netcdf_writer(finished: xr.Dataset, example: Path | None) -> Callable[[Path], None]:
    """With the example's chunks and checksums, or with neither."""
    layouts = {name: {"contiguous": True} for name in finished}
    if example:
        with netCDF4.Dataset(example) as model:
            layouts = {n: {"chunksizes": model[n].chunking(), "fletcher32": True} for n in finished}

    def write(path: Path) -> None:
        with netCDF4.Dataset(path, "w") as file:
            for name, size in finished.sizes.items():
                file.createDimension(str(name), size)
            for name, array in finished.items():
                options = layouts[name] | {"fill_value": False}
                file.createVariable(name, array.dtype, array.dims, **options)[...] = array.values

    return write


def _zarr_writer(
    finished: xr.Dataset, example: Path, compressor: Any = None
) -> Callable[[Path], None]:
    models = {name: zarr.open_array(example / name) for name in finished}

    def write(path: Path) -> None:
        for name, model in models.items():
            zarr.create_array(
                path / name,
                shape=model.shape,
                dtype=model.dtype,
                chunks=model.chunks,
                shards=model.shards,
                compressors=compressor or model.compressors,
                fill_value=model.fill_value,
                config={"write_empty_chunks": True},
            )[...] = finished[name].values

    return write


def _flushed(write: Callable[[Path], None], path: Path) -> None:
    write(path)
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def _size(path: Path) -> float:
    return sum(each.stat().st_size for each in (path, *path.rglob("*")) if each.is_file()) / 1e6


def _clear(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    os.sync()


def writing(sizes: Sizes) -> Iterator[Row]:
    cube = gs.Grid.cube(sizes.on_disk)
    finished = gs.scan(cube, lazy=False)
    for label, ending, make_writer in (
        ("netCDF", "nc", _netcdf_writer),
        ("Zarr", "zarr", _zarr_writer),
    ):
        with tempfile.TemporaryDirectory() as temporary:
            example, path = (
                Path(temporary, f"example.{ending}"),
                Path(temporary, "run", f"out.{ending}"),
            )
            write = make_writer(finished, gs.write_scan(example, cube))
            calls = {
                OURS: functools.partial(gs.write_scan, path, cube),
                _RAW: functools.partial(limits.write_raw, finished, path),
                _CACHED: functools.partial(write, path),
            }
            if ending == "nc":
                calls[_FLUSHED] = functools.partial(_flushed, write, path)
                calls[f"{_RAW}, flushed"] = functools.partial(
                    limits.write_raw, finished, path, flush=True
                )
                calls[_BARE] = functools.partial(_netcdf_writer(finished, None), path)
            else:
                calls["the same scan in memory"] = functools.partial(gs.scan, cube, lazy=False)
            seconds = race(calls, sizes.rounds, functools.partial(_clear, path.parent))
            work = f"{sizes.on_disk}^4 grid to {label}"
            yield from rows_for(work, seconds)
            if ending == "zarr":
                shuffled = example.with_stem("shuffled")
                _zarr_writer(finished, example, _SHUFFLED)(shuffled)
                megabytes = [_size(example)], [_size(shuffled)]
                yield Row(f"{work}: size", "LZ4 level 5, shuffled", *megabytes, unit="MB")


def _plain_xarray(path: Path) -> xr.Dataset:
    return xr.open_dataset(path, chunks="auto", engine="zarr" if path.is_dir() else "netcdf4")


def _use(open_it: Callable[[Path], xr.Dataset], path: Path, action: Callable[..., Any]) -> None:
    with open_it(path) as dataset:
        action(dataset)


def loading(sizes: Sizes) -> Iterator[Row]:
    """From the operating system's file cache. Both sides read the same file or store."""
    middle = sizes.on_disk // 2
    actions: dict[str, Callable[[xr.Dataset], Any]] = {
        "open": lambda scan: None,
        "rate.max()": lambda scan: scan.rate.max().compute(),
        "has_key.sum()": lambda scan: scan.has_key.sum().compute(),
        "a slice in s1 and s2": lambda scan: scan.rate.isel(s3=middle, s4=middle).compute(),
        "a slice in s3 and s4": lambda scan: scan.rate.isel(s1=middle, s2=middle).compute(),
    }
    for label, ending in (("netCDF", "nc"), ("Zarr", "zarr")):
        with tempfile.TemporaryDirectory() as folder:
            cube, path = gs.Grid.cube(sizes.on_disk), Path(folder, f"scan.{ending}")
            gs.write_scan(path, cube, variables="rate,has_key")
            for name, action in actions.items():
                calls = {
                    OURS: functools.partial(_use, gs.open_dataset, path, action),
                    "plain xarray": functools.partial(_use, _plain_xarray, path, action),
                }
                yield from rows_for(
                    f"{sizes.on_disk}^4 in {label}: {name}", race(calls, sizes.rounds)
                )


def planes(sizes: Sizes) -> Iterator[Row]:
    """The slowest of the six kinds of plane, against reading the whole variable."""
    length = round(1.3 * sizes.on_disk)
    for label, ending in (("netCDF", "nc"), ("Zarr", "zarr")):
        with tempfile.TemporaryDirectory() as folder:
            path = gs.write_scan(Path(folder, f"scan.{ending}"), gs.Grid.cube(length))
            with gs.open_dataset(path) as scan:
                calls = {"reading it all": scan.rate.compute}
                for held in itertools.combinations(scan.rate.dims, 2):
                    calls[str(held)] = scan.rate.isel(dict.fromkeys(held, length // 3)).compute
                seconds = race(calls, sizes.rounds)
            whole = seconds.pop("reading it all")
            slowest = max(seconds.values(), key=statistics.median)
            yield Row(f"{length}^4 in {label}: the worst plane", "reading it all", slowest, whole)
