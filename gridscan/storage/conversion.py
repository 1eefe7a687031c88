"""Copying a saved dataset from one format to the other."""

import functools
from pathlib import Path

import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.blocks import Region
from gridscan.engine.execution import Progress
from gridscan.engine.job import Job, history_line
from gridscan.protocol.elementwise import Arrays
from gridscan.storage.outputs import output_for
from gridscan.storage.paths import PathLike, check_apart
from gridscan.storage.reading import open_checked
from gridscan.storage.schema import GRID_KINDS, saved_spec, template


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
    check_apart(source, target)
    dataset, _ = open_checked(source)
    with dataset:
        spec = saved_spec(dataset.attrs, Path(source))
        if spec["kind"] not in GRID_KINDS:
            raise InputError(
                f"{source} holds {spec['kind']} results; only scans and surfaces convert"
            )
        job = Job.from_spec(spec)
        history = [
            *str(dataset.attrs.get("history", "")).splitlines(),
            history_line("gridscan.convert"),
        ]
        layout = template(job, "").assign_attrs(dataset.attrs, history="\n".join(history))
        same_variables = {n: a.dims for n, a in layout.items()} == {
            n: a.dims for n, a in dataset.items()
        }
        if not same_variables or not layout.coords.equals(dataset.coords):
            raise InputError(
                f"{source} was changed after gridscan wrote it; convert it with xarray"
            )
        output = output_for(target, job, compress=compress, overwrite=overwrite)
        return output.write(
            layout, functools.partial(_read, dataset), threads, progress, local=True
        )


def _read(dataset: xr.Dataset, region: Region) -> Arrays:
    return {str(name): array.variable[(..., *region)].values for name, array in dataset.items()}
