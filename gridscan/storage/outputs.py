"""Where a dataset's blocks are going, and which are still to do."""

import functools
import math
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.allocation import size_text, thread_count
from gridscan.arrays.checks import Arrays
from gridscan.question.keywords import PathLike, Progress
from gridscan.scans.blocks import Blocks, Region, Tiling, by_number
from gridscan.scans.execution import parse_shard, run_blocks
from gridscan.scans.job import Job
from gridscan.storage.as_tables import TABLE_ENDINGS, check_rows, save_table
from gridscan.storage.description import Description, dated
from gridscan.storage.netcdf_writing import block_writer, cut_block, packed_size, save_netcdf
from gridscan.storage.paths import check_output, ending_of, output_path, remove_abandoned
from gridscan.summaries.merging import Merger

_SAMPLED_CHUNKS = 8
_SAMPLED_BYTES = 1 << 20


@dataclass(frozen=True)
class Contents:
    """What is to be saved: the results of a job, or a copy of a dataset."""

    template: xr.Dataset  # whose values are never read
    source: Callable[[Region], Arrays]
    tiling: Tiling
    job: Job | None = None

    @classmethod
    def of(cls, job: Job, command: str) -> "Contents":
        return cls(job.dataset(command), job.compute, job.tiling(), job)

    @functools.cached_property
    def description(self) -> Description:
        description = Description.of(self.template.attrs, {}, Path())
        assert description is not None
        return description

    @property
    def bytes_per_point(self) -> int:
        return bytes_per_point(self.template, self.tiling.blocks.shape)


def bytes_per_point(dataset: xr.Dataset, grid_shape: tuple[int, ...]) -> int:
    total = sum(each.size * each.dtype.itemsize for each in dataset.values())
    return total // math.prod(grid_shape)


def output_for(
    path: PathLike,
    contents: Contents,
    *,
    compress: bool,
    overwrite: bool,
    shard: str | tuple[int, int] | None = None,
) -> "Output":
    """The output that the name's ending asks for."""
    if (ending := ending_of(path, (".nc", ".zarr", *TABLE_ENDINGS))) == ".zarr":
        from gridscan.storage.zarr_writing import StoreOutput

        return StoreOutput(output_path(path), contents, overwrite, shard)
    if parse_shard(shard).total > 1:
        raise InputError("shards need a .zarr output, since a file has only one writer")
    check_output(path, (ending,), overwrite)
    if ending in TABLE_ENDINGS:
        if compress:
            raise InputError("a table cannot be compressed; save a .nc file or a .zarr store")
        check_rows(_whole_template(contents))
    kind = WholeOutput if contents.description.is_partial or ending in TABLE_ENDINGS else FileOutput
    return kind(output_path(path), contents, overwrite, compress)


class Output(ABC):
    path: Path
    contents: Contents
    tiling: Tiling
    pending: np.ndarray
    compress: bool
    resumable: bool
    result: xr.Dataset | None = None  # once it is written, if it is held in memory

    @property
    def pending_bytes(self) -> int:
        """Before any compression."""
        return self.tiling.blocks.points(self.pending) * self.contents.bytes_per_point

    @property
    def covered(self) -> Blocks:
        """The blocks, as parts of the job's space."""
        return self.contents.description.in_points(self.tiling.blocks)

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path if self.path.is_dir() else self.path.parent).free

    def threads_to_use(self, threads: int | None) -> int:
        return thread_count(threads)

    def write(self, threads: int | None, progress: Progress | None) -> Path:
        """Compute and write the pending blocks. A copy is made on this machine."""
        remove_abandoned(self.path.parent, self.path.name)
        self._check_room()
        cores, job = self.threads_to_use(threads), self.contents.job
        run = functools.partial(
            run_blocks, threads=cores, progress=progress, job=job, local=not job
        )
        self._write(dated(self.contents.template), run)
        return self.path

    def _check_room(self) -> None:
        needed, free, chunks = float(self.pending_bytes), self.free_bytes, self.tiling.chunks
        if needed > free and self.compress:
            sample = np.random.default_rng(0).choice(len(chunks), _SAMPLED_CHUNKS).tolist()
            blocks = (self.contents.source(chunks.region(each)) for each in set(sample))
            arrays = (array for block in blocks for array in block.values())
            needed *= _compression_ratio(arrays, self._packed_size)
        if needed > free:
            raise InputError(
                f"not enough disk space for {self.path}: it needs about {size_text(needed)} "
                f"and {size_text(free)} is free"
            )

    @abstractmethod
    def _packed_size(self, values: np.ndarray) -> int: ...

    @abstractmethod
    def _write(self, template: xr.Dataset, run: Callable[..., None]) -> None: ...


def _compression_ratio(arrays: Iterable[np.ndarray], packed_size: Callable[..., int]) -> float:
    """An estimate from stretches of each array."""
    raw = packed = 0.0
    for array in arrays:
        pieces = np.array_split(array.ravel(), 256)[:: -(-array.nbytes // _SAMPLED_BYTES)]
        sample = np.concatenate(pieces)
        raw += array.nbytes
        packed += array.nbytes * min(packed_size(sample) / sample.nbytes, 1)
    return packed / raw


class FileOutput(Output):
    """A netCDF file. Blocks are computed anywhere and written by this process."""

    resumable = False

    def __init__(self, path: Path, contents: Contents, overwrite: bool, compress: bool) -> None:
        self.path, self.contents, self.tiling = path, contents, contents.tiling
        self.overwrite, self.compress = overwrite, compress
        self.pending = np.arange(len(self.tiling.blocks))

    @property
    def pending_bytes(self) -> int:
        """With the padding of the chunks at the grid's edge."""
        chunks = self.tiling.chunks
        return len(chunks) * math.prod(chunks.chunks) * self.contents.bytes_per_point

    def _packed_size(self, values: np.ndarray) -> int:
        return packed_size(values)

    def _write(self, template: xr.Dataset, run: Callable[..., None]) -> None:
        description, tiling = self.contents.description, self.tiling
        options = {"compress": self.compress, "overwrite": self.overwrite}
        with block_writer(self.path, template, description, tiling, **options) as write:
            compute = functools.partial(cut_block, self.contents.source, tiling)
            run(compute, tiling.blocks, collect=write)


class WholeOutput(FileOutput):
    """A table, or the netCDF file of a summary or a census. It is put together in memory."""

    pending_bytes = 0

    def _write(self, template: xr.Dataset, run: Callable[..., None]) -> None:
        template, blocks = self.contents.template, self.tiling.blocks
        compute = functools.partial(by_number, self.contents.source, blocks)
        if self.contents.description.is_partial:
            merger = Merger(template)
            run(compute, self.covered, collect=merger.in_turn(blocks))
            self.result = merger.result()
        else:
            arrays = {name: np.empty(each.shape, each.dtype) for name, each in template.items()}

            def copy_in(index: int, block: Arrays) -> None:
                for name, values in block.items():
                    arrays[name][..., *blocks.region(index)] = values

            run(compute, blocks, collect=copy_in)
            self.result = template.copy(data=arrays)
        if self.path.suffix.lower() in TABLE_ENDINGS:
            save_table(self.result, self.path, self.overwrite)
        else:
            save_netcdf(self.result, self.path, self.overwrite, compress=self.compress)


def _whole_template(contents: Contents) -> xr.Dataset:
    """With the dimensions that the result will have."""
    template = contents.template
    return Merger(template).result() if contents.description.is_partial else template
