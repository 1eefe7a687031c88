"""Knowing that a lazy Dataset still holds its job's values, so that they can be recomputed."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridscan.engine.blocks import Blocks
from gridscan.engine.job import Job

_KEY = "gridscan_origin"  # in a Dataset's encoding
_MISSING_KEY = "gridscan_missing_blocks"


class MissingBlocks(NamedTuple):
    blocks: Blocks
    numbers: np.ndarray

    def cover(self, positions: list[np.ndarray]) -> np.ndarray:
        """Whether each combination of some positions along the axes is in one of them."""
        places = (
            each // length for each, length in zip(positions, self.blocks.chunks, strict=True)
        )
        return np.isin(np.ravel_multi_index(np.ix_(*places), self.blocks.counts), self.numbers)


class Origin(NamedTuple):
    graphs: dict[str, str]  # Dask's name for each variable, which any operation on it changes
    saved: bool
    missing: MissingBlocks | None


def note_missing_blocks(dataset: xr.Dataset, missing: MissingBlocks) -> None:
    dataset.encoding[_MISSING_KEY] = missing


def note_origin(dataset: xr.Dataset, *, saved: bool) -> None:
    """Of a Dataset whose lazy variables are just those of its job."""
    missing = dataset.encoding.pop(_MISSING_KEY, None)
    if "missing" not in dataset or missing:  # or else only the values show what is missing
        graphs = {str(name): array.data.name for name, array in dataset.items() if array.chunks}
        dataset.encoding[_KEY] = Origin(graphs, saved, missing)


def untouched_origin(dataset: xr.Dataset, job: Job) -> Origin | None:
    """None if any variable or axis has been changed, or was never the job's."""
    origin = dataset.encoding.get(_KEY)
    if not isinstance(origin, Origin):
        return None
    graphs = {str(name): getattr(array.data, "name", "") for name, array in dataset.items()}
    same_axes = all(np.array_equal(dataset.get(name, ()), each) for name, each in job.axes.items())
    return origin if same_axes and graphs.items() <= origin.graphs.items() else None
