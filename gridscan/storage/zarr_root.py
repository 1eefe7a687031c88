"""A store's root metadata, and what it shows of changes that other programs have made."""

import contextlib
import json
from pathlib import Path
from typing import Any

from gridscan._errors import InputError
from gridscan.engine.job import Job
from gridscan.storage.ledger import Ledger, has_ledger, root_copy
from gridscan.storage.schema import saved_spec
from gridscan.storage.zarr_layout import METADATA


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
    decoding = ("_FillValue", "missing_value", "scale_factor", "add_offset", "dtype")
    return [*map(array.get, (*layout, "dimension_names")), *map(array["attributes"].get, decoding)]


def changed_root(path: Path) -> InputError:
    repair = "; to restore it, remove it and run gridscan resume" if root_copy(path) else ""
    return InputError(f"{path} is damaged: its {METADATA} does not describe its arrays{repair}")


def _saved_shape(array: Path) -> list[int]:
    """Empty if the array is yet to be laid out."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads((array / METADATA).read_bytes())["shape"])
    return []
