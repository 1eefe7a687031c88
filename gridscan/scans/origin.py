"""Knowing that a lazy Dataset still has the values of its job, and which of them are missing."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridscan.arrays.checks import Arrays
from gridscan.scans.blocks import Blocks

_KEY = "gridscan_origin"  # in a Dataset's encoding


class MissingBlocks(NamedTuple):
    blocks: Blocks
    numbers: np.ndarray
    damaged: np.ndarray  # those of them that were once complete

    def numbers_at(self, positions: list[np.ndarray]) -> np.ndarray:
        """The block of each combination of some positions along the axes."""
        places = (
            each // length for each, length in zip(positions, self.blocks.chunks, strict=True)
        )
        return np.asarray(np.ravel_multi_index(np.ix_(*places), self.blocks.counts))


class Origin(NamedTuple):
    graphs: dict[str, str]  # Dask's name for each variable, which any operation on it changes
    saved: bool
    missing: MissingBlocks | None


def note_origin(dataset: xr.Dataset, *, saved: bool, missing: MissingBlocks | None = None) -> None:
    """Of a Dataset whose lazy variables are just those of its job."""
    graphs = {str(name): array.data.name for name, array in dataset.items() if array.chunks}
    dataset.encoding[_KEY] = Origin(graphs, saved, missing)


def untouched_origin(dataset: xr.Dataset, axes: Arrays) -> Origin | None:
    """None if any variable or axis has been changed, or was never the job's."""
    origin = dataset.encoding.get(_KEY)
    if not isinstance(origin, Origin):
        return None
    graphs = {str(name): getattr(array.data, "name", "") for name, array in dataset.items()}
    same_axes = all(np.array_equal(dataset.get(name, ()), each) for name, each in axes.items())
    return origin if same_axes and graphs.items() <= origin.graphs.items() else None
