"""The netCDF C library: loading it, taking turns in it, and its file locks."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridscan._errors import InputError

_LOADED_BEFORE = "netCDF4" in sys.modules
_LOCKS_IN_USE = os.environ.get("HDF5_USE_FILE_LOCKING", str(_LOADED_BEFORE)).upper() not in (
    "FALSE",
    "0",
)
# Locks fail on NFS and Lustre, and are not needed: a file has one writer, and no reader until it
# is whole. HDF5 reads this when it loads.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import netCDF4  # noqa: E402
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK  # noqa: E402

__all__ = ["LIBRARY_LOCK", "check_unlocked", "locking_trouble", "netCDF4"]

_LOCKED = "it is locked by a program that has it open for writing"


def locking_trouble(path: Path) -> str | None:
    """Why HDF5 could not lock a file, which it tries if it was loaded before gridscan."""
    try:
        import fcntl

        file = path.open("rb")
    except (ImportError, OSError):
        return None
    try:
        with file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return None
    except BlockingIOError:
        cause = _LOCKED
    except OSError:
        cause = "its file system cannot lock files"
    return f"{cause}; to ignore locks, set HDF5_USE_FILE_LOCKING=FALSE before starting Python"


def check_unlocked(path: Path) -> None:
    """Where HDF5 uses locks, one that is held means that the file is being written."""
    if _LOCKS_IN_USE and (trouble := locking_trouble(path) or "").startswith(_LOCKED):
        raise InputError(f"cannot open {path}: {trouble}")


class _LibraryLock:
    """xarray's own lock around the library, which is not thread-safe, made reentrant.

    xarray locks reads and writes of values, but not its reads of a file's structure. Being
    reentrant, this can be held around a whole call to xarray, which is given it as its lock too.
    """

    def __init__(self) -> None:
        self._turn, self._depth = threading.RLock(), 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self._turn.acquire(blocking):
            return False
        if not self._depth and not NETCDF4_PYTHON_LOCK.acquire(blocking):
            self._turn.release()
            return False
        self._depth += 1
        return True

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            NETCDF4_PYTHON_LOCK.release()
        self._turn.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: Any) -> None:
        self.release()

    @contextlib.contextmanager
    def released(self) -> Iterator[None]:
        """Let others have a turn, while the holder does what needs no library."""
        self.release()
        try:
            yield
        finally:
            self.acquire()

    def __reduce__(self) -> str:
        return "LIBRARY_LOCK"  # on a Dask worker, that process's own


LIBRARY_LOCK: Any = _LibraryLock()
