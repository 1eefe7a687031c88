"""A store's root metadata, and what other programs have changed of it."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridscan._errors import InputError
from gridscan.storage.description import DECODING_ATTRIBUTES, saved_spec
from gridscan.storage.ledger import METADATA, Ledger, has_ledger, root_copy, roots_of

Root = dict[str, Any]

_PLAIN_CODECS = {
    "bytes", "blosc", "crc32c", "gzip", "sharding_indexed", "transpose", "vlen-utf8", "zstd",
}  # fmt: skip


def check_plain(node: dict[str, Any]) -> None:
    """Of a group's or an array's metadata, before Zarr sees them: some codecs run their input."""
    if node.get("zarr_format") != 3:  # the older format names its codecs in other places
        raise InputError("gridscan reads only Zarr's format 3")
    if unknown := set(_codecs_in(node)) - _PLAIN_CODECS:
        raise InputError(f"gridscan does not use the codec {min(unknown)}, which could run code")
    for listed in (node.get("consolidated_metadata") or {}).get("metadata", {}).values():
        check_plain(listed)


def _codecs_in(metadata: dict[str, Any]) -> Iterator[str]:
    for codec in [*metadata.get("codecs", ()), *metadata.get("index_codecs", ())]:
        yield codec["name"]
        yield from _codecs_in(codec.get("configuration", {}))


def edited(path: Path, how: str) -> InputError:
    return InputError(
        f"{path} was edited after gridscan wrote it: {how}. gridscan cannot vouch for it or add to "
        "it, but xarray.open_zarr opens it"
    )


def read_root(path: Path) -> Root:
    """With the attributes that the store was created with, which xarray replaces when it adds."""
    root = next(filter(None, map(parsed_root, roots_of(path))), None)
    if root is None:
        if (path / METADATA).is_file():
            raise InputError(f"{path} is damaged: its {METADATA} is truncated, empty or not JSON")
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    if not has_ledger(path) or _names_its_ledger(root["attributes"], path):
        return root
    if (original := original_root(path)) is None:
        raise edited(path, "its attributes were replaced")
    return root | {"attributes": root["attributes"] | original["attributes"]}


def parsed_root(file: Path) -> Root | None:
    """None also for the empty group that Zarr makes when it is asked to open a folder."""
    with contextlib.suppress(FileNotFoundError, ValueError, TypeError, AttributeError):
        root = json.loads(file.read_bytes())
        if root.get("attributes") or root.get("consolidated_metadata"):
            return root | {"attributes": dict(root.get("attributes", {}))}
    return None


def original_root(path: Path) -> Root | None:
    copy = root_copy(path)
    return parsed_root(copy) if copy else None


def _names_its_ledger(attributes: dict[str, Any], path: Path) -> bool:
    if "gridscan_format" not in attributes:
        return False
    saved_spec(attributes, path)
    return Ledger(path, attributes["gridscan_job_sha256"]).identity() is not None


def arrays_in(root: Root) -> dict[str, Any]:
    return root["consolidated_metadata"]["metadata"]


def check_unchanged(root: Root, written: dict[str, Any], path: Path) -> None:
    """Whether some arrays are still read as their `written` metadata say."""
    for name, array in written.items():
        lengths = zip(
            array["dimension_names"], array["shape"], _saved_shape(path / name), strict=False
        )
        if resized := [dim for dim, expected, saved in lengths if saved != expected]:
            raise edited(path, f"it was extended or cut along {', '.join(resized)}")
    if not root.get("consolidated_metadata"):
        raise edited(path, "it was written to without consolidating its metadata")
    check_plain(root)
    for name, array in written.items():
        if _how_it_is_read(arrays_in(root)[name]) != _how_it_is_read(array):
            raise changed_root(path)


def is_read_alike(array: Path, listed: dict[str, Any]) -> bool:
    with contextlib.suppress(FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
        own = json.loads((array / METADATA).read_bytes())
        return _how_it_is_read(own) == _how_it_is_read(listed)
    return False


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
