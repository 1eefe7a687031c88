"""A Zarr store that many processes fill at once, and that other programs open only when whole."""

import contextlib
import functools
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from gridscan._errors import InputError
from gridscan._version import FORMAT
from gridscan.arrays.checks import Arrays
from gridscan.scans.blocks import Blocks, Region, Tiling
from gridscan.storage import older
from gridscan.storage.chunks import lazy_values
from gridscan.storage.description import DECODING_ATTRIBUTES, Description, edits_to, saved_spec
from gridscan.storage.ledger import FOLDER, METADATA, Ledger, has_ledger, root_copy, roots_of
from gridscan.storage.paths import STAGED, staged
from gridscan.storage.zarr_arrays import StoredArray, files_of

UNREADABLE = (ValueError, RuntimeError, LookupError, TypeError, AttributeError, ArithmeticError)

Root = dict[str, Any]

_PLAIN_CODECS = {
    "bytes", "blosc", "crc32c", "gzip", "sharding_indexed", "transpose", "vlen-utf8", "zstd",
}  # fmt: skip


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and all(map(STAGED.fullmatch, os.listdir(path))))


def check_replaceable(path: Path) -> None:
    """Even --overwrite removes only what gridscan made."""
    if not is_vacant(path) and not has_ledger(path):
        raise InputError(f"{path} exists and is not a gridscan store, so it will not be replaced")


def create_store(path: Path, files: dict[str, bytes], job_hash: str, overwrite: bool) -> None:
    """With only its ledger. The first of racing jobs wins.

    A folder made in advance is filled where it stands, and so keeps its mode and striping.
    """

    def found(folder: Path) -> None:
        Ledger(folder, job_hash).found(files[f"{FOLDER}/{METADATA}"], files[METADATA])

    if is_vacant(path):
        path.mkdir(exist_ok=True)
        found(path)
    elif overwrite:
        check_replaceable(path)
        with staged(path.parent, path.name) as new, staged(path.parent, path.name) as old:
            _make_folder_like(path, new)
            found(new)
            path.rename(old)
            new.rename(path)


def _make_folder_like(model: Path, folder: Path) -> None:
    """With the same group, mode and extended attributes, which hold ACLs and Lustre's striping."""
    folder.mkdir()
    with contextlib.suppress(OSError, AttributeError):
        os.chown(folder, -1, model.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copystat(model, folder)
        os.utime(folder)  # or it would look abandoned


@dataclass(frozen=True)
class Store:
    path: Path
    root: Root  # as it was on opening, so that no other job's attributes can come in
    original: Root  # as gridscan wrote it, before any other program added to it
    description: Description
    arrays: dict[str, StoredArray]
    ledger: Ledger
    identity: int

    @classmethod
    def open(cls, path: Path) -> "Store":
        root = read_root(path)
        original = original_root(path) or root
        try:
            written = arrays_in(original)
            held = {
                name: (tuple(each["dimension_names"]), each["data_type"])
                for name, each in written.items()
                if older.MISSING_ATTRIBUTE in each["attributes"]
            }
            description = Description.of(root["attributes"], held, path)
            ledger = Ledger(path, root["attributes"]["gridscan_job_sha256"])
            if not description or (identity := ledger.identity()) is None:
                raise InputError(
                    f"{path} has no record of which blocks are complete, so gridscan cannot vouch "
                    "for it or add to it"
                )
            written = {name: written[name] for name in description.variables}
            check_unchanged(root, written, path)
            arrays = {name: StoredArray.of(name, each) for name, each in written.items()}
        except InputError:
            raise
        except UNREADABLE:
            raise changed_root(path) from None
        return cls(path, root, original, description, arrays, ledger, identity)

    @property
    def attributes(self) -> dict[str, Any]:
        return self.root["attributes"]

    @property
    def is_of_todays_format(self) -> bool:
        """Any other is only ever read."""
        return self.attributes["gridscan_format"] == FORMAT

    @functools.cached_property
    def tiling(self) -> Tiling:
        array, axes = next(iter(self.arrays.values())), len(self.description.axes)
        cuts = (array.chunks, array.files)
        return Tiling(*(Blocks(each.shape[-axes:], each.chunks[-axes:]) for each in cuts))

    @property
    def blocks(self) -> Blocks:
        return self.tiling.blocks

    def check_unreplaced(self) -> None:
        if self.ledger.identity() != self.identity:
            raise self.ledger.gone()

    def prepare(self, empty_files: Callable[[], dict[str, bytes]]) -> None:
        """Before writing: clear away what killed runs left, and add or mend the coordinates."""
        self.check_unreplaced()
        self.ledger.prepare()
        self.ledger.tidy()
        if self.dataset() is None:
            for key, content in empty_files().items():
                if key.partition("/")[0] in arrays_in(self.root):
                    self.ledger.put(self.path / key, content, flush=True)

    def write_block(self, source: Callable[[Region], Arrays], index: int) -> None:
        region = self.blocks.region(index)
        self.ledger.commit(index, lambda: files_of(self.arrays, index, source(region)))

    @property
    def is_published(self) -> bool:
        return parsed_root(self.path / METADATA) is not None

    def publish_if_complete(self) -> None:
        """Give it the root metadata, without which other programs refuse it."""
        every = np.arange(len(self.blocks))
        if len(self.ledger.entered(every)) < len(every):  # which spares most shards the full check
            return
        if not self.is_published and not len(self.ledger.missing(every)):
            self.ledger.put(self.path / METADATA, json.dumps(self.root).encode(), flush=True)

    def withdraw(self) -> None:
        if self.is_of_todays_format:
            self.ledger.withdraw_root()

    def missing(self, among: np.ndarray | None = None) -> np.ndarray:
        """A store that is found to lack a block is withdrawn."""
        had_a_root = (self.path / METADATA).exists()  # first, as a job may be about to finish
        missing = self.ledger.missing(np.arange(len(self.blocks)) if among is None else among)
        if had_a_root and len(missing):
            self.withdraw()
        return missing

    def is_sound(self, index: int) -> bool:
        """Whether every file of a block is, byte for byte, the one entered in the ledger."""
        try:
            for key in (array.key(index) for array in self.arrays.values()):
                for number in range(len(parts := self.ledger.parts(index, key))):
                    self.ledger.read(key, parts, number)
        except (InputError, OSError):
            return False
        return True

    def _arrays_match_the_root(self) -> bool:
        """Some programs read an array's own metadata, and not the root's copy of them."""
        arrays = arrays_in(self.original).items() if self.is_of_todays_format else ()
        return all(is_read_alike(self.path / name, each) for name, each in arrays)

    def dataset(self, missing: Sequence[int] = ()) -> xr.Dataset | None:
        """Lazy, with the `missing` blocks hidden.

        If its coordinates or metadata are damaged, this is None and the store is withdrawn.
        """
        had_a_root = (self.path / METADATA).exists()
        if (saved := self._unchecked_dataset()) is None:
            if had_a_root:
                self.withdraw()
            return None
        hidden = frozenset(missing)
        for name, array in self.arrays.items():
            variable = saved.variables[name]
            read = functools.partial(array.read, self.ledger, hidden)
            variable.data = lazy_values(read, variable.shape, variable.dtype)
        return saved

    def _unchecked_dataset(self) -> xr.Dataset | None:
        """As Zarr reads it. None for damage, which can be mended; an edit raises an error."""
        was_rewritten = self.root != self.original
        try:
            saved = _FilesAsOpened(self.path, self.root).dataset()
            edits = edits_to(saved, self.description)
        except UNREADABLE:
            if was_rewritten:
                raise changed_root(self.path) from None
            return None
        if not edits.leave_the_job_whole:
            if was_rewritten:
                raise edited(self.path, edits.text)
            return None
        return saved if self._arrays_match_the_root() else None


@dataclass(frozen=True, eq=False)
class _FilesAsOpened:
    """A store's files by key, from which Zarr reads all but the job's variables."""

    store: Path
    root: Root

    def __getitem__(self, key: str) -> Any:
        try:
            is_root = key == METADATA
            content = json.dumps(self.root).encode() if is_root else (self.store / key).read_bytes()
        except FileNotFoundError:
            raise KeyError(key) from None
        return default_buffer_prototype().buffer.from_bytes(content)

    def dataset(self) -> xr.Dataset:
        """Lazy but for its coordinates, and without Dask."""
        store: Any = MemoryStore(self, read_only=True)  # type: ignore[arg-type]
        saved = xr.open_dataset(store, engine="zarr", consolidated=True, zarr_format=3, cache=False)
        for name in saved.coords:
            saved.variables[name].load()
        # Older versions of NumPy crash when they copy its strings of varying length.
        texts = {
            name: (each.dims, each.values.astype(object), each.attrs)
            for name, each in saved.coords.variables.items()
            if each.dtype.kind == "T"
        }
        return saved.assign_coords(texts)


def open_copy(path: Path) -> xr.Dataset:
    """A store that has no ledger."""
    if not (path / METADATA).is_file():
        raise InputError(f"{path} is not a gridscan dataset: it is not a folder with a {METADATA}")
    try:
        for file in path.glob(f"*/{METADATA}"):
            check_plain(json.loads(file.read_bytes()))
        options: dict[str, Any] = {"consolidated": False, "zarr_format": 3, "decode_times": False}
        copy = xr.open_dataset(path, engine="zarr", cache=False, **options)
        return copy.assign_coords(copy.coords.to_dataset().load().coords)
    except UNREADABLE as error:
        raise InputError(f"cannot read {path}, which gridscan did not write: {error}") from None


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
