"""Dask arrays whose blocks come from a function of their region."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridscan.engine.blocks import Blocks, Region
from gridscan.protocol.elementwise import Arrays
from gridscan.protocol.same_version import SameVersion


def lazy_arrays(
    compute: Callable[[Region], Arrays],
    blocks: Blocks,
    shapes: Mapping[str, tuple[tuple[int, ...], Any]],
    key: str,
) -> dict[str, Any]:
    """An array for each name's (shape, dtype). One task a block computes them all.

    The blocks depend on nothing but their own slices. Dask then builds only the tasks that a
    selection needs; given arrays of coordinates, it would first build the whole graph.
    """
    import dask.array as da
    from dask.blockwise import blockwise
    from dask.highlevelgraph import HighLevelGraph
    from dask.layers import ArraySliceDep

    axes = tuple(f"axis{index}" for index in range(len(blocks.shape)))
    chunks = da.core.normalize_chunks(blocks.chunks, blocks.shape)
    layer = blockwise(SameVersion(compute), key, axes, ArraySliceDep(chunks), axes, numblocks={})
    bundles = da.Array(HighLevelGraph.from_collections(key, layer), key, chunks, dtype=object)
    arrays = {}
    for name, (shape, dtype) in shapes.items():
        leading = {"steps": shape[0]} if len(shape) > len(axes) else {}
        arrays[name] = da.blockwise(
            operator.itemgetter(name),
            (*leading, *axes),
            bundles,
            axes,
            new_axes=leading,
            name=f"{name}-{key}",
            meta=np.empty((0,) * len(shape), dtype),
        )
    return arrays
