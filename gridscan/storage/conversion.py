"""Copying a saved dataset from one format to the other."""

import functools
from pathlib import Path

import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.allocation import thread_count
from gridscan.arrays.checks import Arrays
from gridscan.engine.blocks import Region
from gridscan.engine.execution import Progress, run_blocks
from gridscan.engine.provenance import history_line
from gridscan.storage.edits import EDITED_ATTRIBUTE
from gridscan.storage.opening import open_checked
from gridscan.storage.outputs import output_for
from gridscan.storage.paths import PathLike, check_apart
from gridscan.storage.recomputing import check_whole_job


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
    dataset, job, _, edits = open_checked(source)
    with dataset:
        if not job:
            raise InputError(
                f"{source} has no values on a grid; only scans, surfaces and links convert"
            )
        history = [
            *str(dataset.attrs.get("history", "")).splitlines(),
            history_line("gridscan.convert"),
        ]
        layout = job.dataset("").assign_attrs(dataset.attrs, history="\n".join(history))
        if job.outdated:  # the old values keep their old meaning
            for name in layout.keys() & dataset.keys():
                layout[name].attrs = dataset[name].attrs
        if edits.changes:
            raise InputError(
                f"{source} was changed after gridscan wrote it ({'; '.join(edits.changes)}); "
                "convert it with xarray"
            )
        layout.attrs.pop(EDITED_ATTRIBUTE, None)  # the mark that it is unverified goes along
        output = output_for(target, job, compress=compress, overwrite=overwrite)
        if edits.is_a_copy and not job.outdated:
            check_whole_job(dataset, job, source, threads=threads, progress=None)
        workers = thread_count(threads)
        run = functools.partial(run_blocks, threads=workers, progress=progress, local=True)
        return output.write_from(functools.partial(_read, dataset), layout, run)


def _read(dataset: xr.Dataset, region: Region) -> Arrays:
    return {str(name): array.variable[(..., *region)].values for name, array in dataset.items()}
