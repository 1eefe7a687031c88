"""Copying a saved dataset from one format to the other."""

import functools
from pathlib import Path

import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.blocks import ROWS, Region
from gridscan.engine.execution import Progress
from gridscan.engine.job import Job
from gridscan.protocol.elementwise import Arrays
from gridscan.storage.outputs import output_for
from gridscan.storage.reading import explaining_damage, open_checked
from gridscan.storage.schema import GRID_KINDS, saved_spec, template
from gridscan.storage.staging import PathLike, output_path


def convert(
    source: PathLike,
    target: PathLike,
    *,
    compress: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Copy a complete scan or surface between netCDF and Zarr, in bounded memory."""
    dataset, _, _ = open_checked(source)
    with dataset:
        spec = saved_spec(dataset.attrs, Path(source))
        if spec["kind"] not in GRID_KINDS:
            raise InputError(
                f"{source} holds {spec['kind']} results; only scans and surfaces convert"
            )
        if output_path(target).is_relative_to(Path(source).resolve()):
            raise InputError(f"cannot convert {source} onto itself")
        job = Job.from_spec(spec)
        layout = template(job, "").assign_attrs(dataset.attrs)
        same_variables = {n: a.dims for n, a in layout.items()} == {
            n: a.dims for n, a in dataset.items()
        }
        if not same_variables or not layout.coords.equals(dataset.coords):
            raise InputError(
                f"{source} was changed after gridscan wrote it; convert it with xarray"
            )
        # With a store's own number of rows in a block, each of its chunks is decoded only once.
        output = output_for(target, job, compress=compress, overwrite=overwrite, rows=ROWS)
        return output.write(
            layout, functools.partial(_read, source, dataset), threads, progress, local=True
        )


def _read(path: PathLike, dataset: xr.Dataset, region: Region) -> Arrays:
    with explaining_damage(path):
        return {str(n): array.variable[(..., *region)].values for n, array in dataset.items()}
