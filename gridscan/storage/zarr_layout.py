"""How a dataset is laid out and encoded as Zarr. Everything here happens in memory."""

import warnings
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gridscan.engine.blocks import Blocks
from gridscan.engine.job import Job
from gridscan.storage.ledger import FOLDER
from gridscan.storage.schema import MISSING_ATTRIBUTE, skeleton, stored_type

METADATA = "zarr.json"
# What compresses is the stretches of NaN, which a shuffle and a harder search only slow down.
NEW_COMPRESSOR = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.NOSHUFFLE, blocksize=1 << 14)
_SHUFFLES: Any = ("noshuffle", "shuffle", "bitshuffle")


def empty_store(
    job: Job, template: xr.Dataset, blocks: Blocks, blosc: numcodecs.Blosc
) -> dict[str, bytes]:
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
    settings = {name: getattr(blosc, name) for name in ("cname", "clevel", "blocksize")}
    for name, array in template.data_vars.items():
        missing = job.variables[str(name)].unwritten
        attributes = {key: np.asarray(value).tolist() for key, value in array.attrs.items()}
        zarr.create_array(
            store,
            name=str(name),
            zarr_format=3,
            shape=array.shape,
            chunks=array.shape[: -len(blocks.chunks)] + blocks.chunks,
            dtype=stored_type(array.dtype),
            compressors=(BloscCodec(shuffle=_SHUFFLES[blosc.shuffle], **settings), Crc32cCodec()),
            fill_value=missing,
            dimension_names=list(map(str, array.dims)),
            attributes=attributes | {MISSING_ATTRIBUTE: f"{missing} marks blocks not yet computed"},
        )
    with warnings.catch_warnings():
        # Without this index of the arrays, xarray would warn every reader instead.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store, zarr_format=3)
    zarr.create_group(store, path=FOLDER, zarr_format=3)  # or readers would stumble on it
    return {key: content.to_bytes() for key, content in files.items()}


def compressor_of(array_metadata: dict[str, Any]) -> numcodecs.Blosc:
    """A store keeps the settings that it was created with, which differ between releases."""
    (blosc,) = (
        each["configuration"] for each in array_metadata["codecs"] if each["name"] == "blosc"
    )
    shuffle = _SHUFFLES.index(blosc["shuffle"])
    return numcodecs.Blosc(blosc["cname"], blosc["clevel"], shuffle, blosc["blocksize"])


def encode(values: np.ndarray, unwritten: float, blocks: Blocks, blosc: numcodecs.Blosc) -> bytes:
    """The chunk that holds one variable's block, but for its checksum, which the ledger adds.

    Calling the codecs here keeps the work on the caller's thread, and so within its allocation.
    """
    values = values.view(stored_type(values.dtype))
    leading = values.ndim - len(blocks.chunks)
    whole = values.shape[:leading] + blocks.chunks
    if values.shape != whole:  # at the grid's edge
        padding = [(0, full - length) for full, length in zip(whole, values.shape, strict=True)]
        values = np.pad(values, padding, constant_values=unwritten)
    return blosc.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))
