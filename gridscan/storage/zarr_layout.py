"""How a dataset is laid out and encoded as Zarr, and what other programs have changed of that."""

import contextlib
import json
import warnings
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gridscan._errors import InputError
from gridscan.engine.blocks import Blocks
from gridscan.engine.job import Job
from gridscan.storage.ledger import FOLDER, Ledger, has_ledger, root_copy
from gridscan.storage.schema import (
    DECODING_ATTRIBUTES,
    MISSING_ATTRIBUTE,
    saved_spec,
    skeleton,
    stored_type,
)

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


def edited(path: Path, how: str) -> InputError:
    return InputError(
        f"{path} was edited after gridscan wrote it: {how}. gridscan cannot vouch for it or add to "
        "it, but xarray.open_zarr opens it"
    )


def read_root(path: Path) -> tuple[bytes, dict[str, Any]]:
    """With the attributes that the store was created with, which xarray replaces when it adds."""
    file = path / METADATA if (path / METADATA).is_file() else root_copy(path)
    if file is None:
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    content, root = _parsed(file, path)
    if not has_ledger(path) or _names_its_ledger(root["attributes"], path):
        return content, root
    if (copy := root_copy(path)) is None:
        raise edited(path, "its attributes were replaced")
    root["attributes"] |= _parsed(copy, path)[1]["attributes"]
    return json.dumps(root).encode(), root


def _parsed(file: Path, store: Path) -> tuple[bytes, dict[str, Any]]:
    try:
        root = json.loads(content := file.read_bytes())
        return content, root | {"attributes": dict(root.get("attributes", {}))}
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{store} is damaged: its {METADATA} is truncated or not JSON") from None


def _names_its_ledger(attributes: dict[str, Any], path: Path) -> bool:
    if "gridscan_format" not in attributes:
        return False
    saved_spec(attributes, path)
    return Ledger(path, attributes["gridscan_job_sha256"]).identity() is not None


def was_rewritten(path: Path) -> bool:
    copy = root_copy(path)
    return copy is not None and copy.read_bytes() != (path / METADATA).read_bytes()


def listed_arrays(root: dict[str, Any], job: Job, path: Path) -> dict[str, Any]:
    """The metadata of the store's arrays, provided that the job's still have their shapes."""
    for name, array in job.dataset("").items():
        lengths = zip(array.dims, array.shape, _saved_shape(path / str(name)), strict=False)
        if resized := [str(dim) for dim, expected, saved in lengths if saved != expected]:
            raise edited(path, f"it was extended or cut along {', '.join(resized)}")
    if not root.get("consolidated_metadata"):
        raise edited(path, "it was written to without consolidating its metadata")
    listed = root["consolidated_metadata"]["metadata"]
    if copy := root_copy(path):
        for name, written in _parsed(copy, path)[1]["consolidated_metadata"]["metadata"].items():
            if name in job.variables and _how_it_is_read(listed[name]) != _how_it_is_read(written):
                raise changed_root(path)
    return listed


def _how_it_is_read(array: dict[str, Any]) -> list[Any]:
    layout = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "codecs", "fill_value")
    decoding = (*DECODING_ATTRIBUTES, "dtype")
    return [*map(array.get, (*layout, "dimension_names")), *map(array["attributes"].get, decoding)]


def changed_root(path: Path) -> InputError:
    repair = "; to restore it, remove it and run gridscan resume" if root_copy(path) else ""
    return InputError(f"{path} is damaged: its {METADATA} does not describe its arrays{repair}")


def _saved_shape(array: Path) -> list[int]:
    """Empty if the array is yet to be laid out."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads((array / METADATA).read_bytes())["shape"])
    return []
