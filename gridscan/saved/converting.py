"""Copying a saved dataset into today's format, as netCDF or Zarr."""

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
from gridscan.storage.description import EDITED_ATTRIBUTE
from gridscan.storage.ledger import has_ledger
from gridscan.storage.netcdf_writing import save_netcdf
from gridscan.storage.opening import open_checked
from gridscan.storage.outputs import Contents, bytes_per_point, output_for
from gridscan.storage.paths import check_apart, check_output, ending_of, existing, output_path


def copy_dataset(
    source: PathLike,
    target: PathLike,
    *,
    compress: bool,
    overwrite: bool,
    threads: int | None,
    progress: Progress | None,
) -> Path:
    check_apart(source, target)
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
                    "and the store of a summary or a census to a .nc file"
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
