"""Writing a grid to disk, against the library alone writing the finished arrays."""

import functools
import os
import shutil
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
    cube = gs.Grid.cube(sizes.grid)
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
                calls[_BARE] = functools.partial(_netcdf_writer(finished, None), path)
            seconds = race(calls, sizes.rounds, functools.partial(_clear, path.parent))
            work = f"{sizes.grid}^4 grid to {label}"
            yield from rows_for(work, seconds)
            if ending == "zarr":
                shuffled = example.with_stem("shuffled")
                _zarr_writer(finished, example, _SHUFFLED)(shuffled)
                megabytes = [_size(example)], [_size(shuffled)]
                yield Row(f"{work}: size", "LZ4 level 5, shuffled", *megabytes, unit="MB")
