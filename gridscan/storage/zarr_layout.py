"""How a dataset is laid out and encoded as Zarr. Everything here happens in memory."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from gridscan.engine.blocks import Blocks, Region
from gridscan.storage.ledger import FOLDER
from gridscan.storage.schema import skeleton, stored_type

METADATA = "zarr.json"
MISSING_ATTRIBUTE = "gridscan_missing"
_COMPRESSORS = (BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec())


def missing_value(name: str, dtype: np.dtype) -> float:
    """What a block that was never written reads as: a value that no result can have."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min) if name == "margin" else -np.inf
    return -9 if name in ("best_steps", "min_b_steps") else -1


def empty_store(template: xr.Dataset, blocks: Blocks) -> dict[str, bytes]:
    """The files of a store that has its coordinates and no results."""
    files: dict[str, Any] = {}
    store, bare = MemoryStore(files), skeleton(template)
    encoding: dict[Any, Any] = {
        name: {"chunks": array.shape, "compressors": [Crc32cCodec()], "_FillValue": None}
        for name, array in bare.coords.items()
    }
    bare.to_zarr(
        store, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
    )
    for name, array in template.data_vars.items():
        missing = missing_value(str(name), array.dtype)
        attributes = {key: np.asarray(value).tolist() for key, value in array.attrs.items()}
        zarr.create_array(
            store,
            name=str(name),
            shape=array.shape,
            chunks=array.shape[: -len(blocks.chunks)] + blocks.chunks,
            dtype=stored_type(array.dtype),
            compressors=_COMPRESSORS,
            fill_value=missing,
            dimension_names=list(map(str, array.dims)),
            attributes=attributes | {MISSING_ATTRIBUTE: f"{missing} marks blocks not yet computed"},
        )
    with warnings.catch_warnings():
        # Without this index of the arrays, xarray would warn every reader instead.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    zarr.create_group(store, path=FOLDER)  # so that readers who list the store do not stumble on it
    return {key: content.to_bytes() for key, content in files.items()}


def encode(metadata: bytes, region: Region, values: np.ndarray) -> tuple[str, memoryview]:
    """The key and bytes of the one chunk that holds `region` of an array."""
    files = {METADATA: default_buffer_prototype().buffer.from_bytes(metadata)}
    array = zarr.open_array(MemoryStore(files), mode="r+", zarr_format=3)
    array = array.with_config({"write_empty_chunks": True})  # which also skips the test for them
    array[(..., *region)] = values.view(stored_type(values.dtype))
    del files[METADATA]
    ((key, content),) = files.items()
    return key, content.as_numpy_array().data
