"""Copying a saved dataset into today's format, as netCDF or Zarr, or into a table."""

import functools
from pathlib import Path

import xarray as xr

from gridscan._errors import InputError
from gridscan._version import FORMAT
from gridscan.arrays.checks import Arrays
from gridscan.question.keywords import PathLike, Progress
from gridscan.saved.jobs import job_from
from gridscan.scans.blocks import ENOUGH_BLOCKS, Blocks, Region, Tiling
from gridscan.scans.provenance import history_line, is_current, with_layout
from gridscan.scans.recomputing import check_whole_job
from gridscan.storage.as_tables import TABLE_ENDINGS, save_table
from gridscan.storage.description import EDITED_ATTRIBUTE
from gridscan.storage.ledger import has_ledger
from gridscan.storage.netcdf_writing import save_netcdf
from gridscan.storage.opening import open_checked, open_lazily
from gridscan.storage.outputs import Contents, bytes_per_point, output_for
from gridscan.storage.paths import (
    check_apart,
    check_output,
    ending_of,
    existing,
    local_path,
    output_path,
)
from gridscan.storage.selecting import At, held_at


def copy_dataset(
    source: PathLike,
    target: PathLike,
    *,
    at: At = None,
    compress: bool,
    overwrite: bool,
    threads: int | None,
    progress: Progress | None,
) -> Path:
    check_apart(source, target)
    if ending_of(target, (".nc", ".zarr", *TABLE_ENDINGS)) in TABLE_ENDINGS:
        if compress:
            raise InputError("a table cannot be compressed; save a .nc file or a .zarr store")
        check_output(target, TABLE_ENDINGS, overwrite)
        with open_lazily(source, partial=False) as dataset:
            save_table(held_at(dataset, at), local_path(target), overwrite)
        return output_path(target)
    if at:
        raise InputError("at is for a table; to save a part as netCDF or Zarr, use xarray")
    opened = open_checked(source)
    with opened.dataset as dataset:
        if changes := opened.edits.changes:
            raise InputError(
                f"{source} was changed after gridscan wrote it ({'; '.join(changes)}); "
                "convert it with xarray"
            )
        if not (description := opened.description):
            if not has_ledger(existing(source)) or ending_of(target, (".nc", ".zarr")) != ".nc":
                raise InputError(
                    f"{source} has no values on a grid; only scans, surfaces and links convert, "
                    "and the store of a summary or a census to a .nc file. Any result converts to "
                    ".csv"
                )
            check_output(target, (".nc",), overwrite)
            save_netcdf(dataset.drop_encoding(), target, overwrite, compress=compress)
            return output_path(target)
        template = dataset[list(description.variables)].drop_encoding()
        earlier = str(dataset.attrs.get("history", "")).splitlines()
        history = "\n".join([*earlier, history_line("gridscan.convert")])
        template = template.assign_attrs(history=history, gridscan_format=FORMAT)
        template.attrs.pop(EDITED_ATTRIBUTE, None)  # the mark that it is unverified goes along
        missing = {name: each.missing for name, each in description.variables.items()}

        shape = tuple(dataset.sizes[dim] for dim in description.axes)
        per_point = bytes_per_point(template, shape)
        usual = Blocks.plan(shape, per_point, rows=shape[0], share=ENOUGH_BLOCKS // 2)
        tiling = Tiling.near(usual)
        contents = Contents(
            with_layout(template, missing), functools.partial(_read, template), tiling
        )
        output = output_for(target, contents, compress=compress, overwrite=overwrite)
        is_in_doubt = opened.edits.is_a_copy and is_current(description.spec)
        if is_in_doubt and (job := job_from(description.spec)) and job.can_compute:
            check_whole_job(dataset, job, source, threads=threads, progress=None)
        return output.write(threads, progress)


def _read(dataset: xr.Dataset, region: Region) -> Arrays:
    return {str(name): array.variable[(..., *region)].values for name, array in dataset.items()}
