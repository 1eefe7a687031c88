"""The netCDF C library: taking turns in it, and its file locks."""

import contextlib
import os
import sys
import threading
from pathlib import Path
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from gridscan._errors import InputError

_ADVICE = "to ignore locks, set HDF5_USE_FILE_LOCKING=FALSE before starting Python"


def _failure_to_lock(path: Path) -> OSError | None:
    """Of the lock that HDF5 takes for reading, unless it has been told to take none."""
    if sys.platform == "win32" or os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0"):
        return None
    import fcntl

    with contextlib.suppress(OSError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error
    return None


def lack_of_locks(path: Path) -> str | None:
    if isinstance(_failure_to_lock(path), BlockingIOError | None):
        return None
    return f"its file system cannot lock files; {_ADVICE}"


def check_unlocked(path: Path) -> None:
    if isinstance(_failure_to_lock(path), BlockingIOError):
        raise InputError(
            f"cannot open {path}: it is locked by a program that has it open for writing; {_ADVICE}"
        )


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

    def __reduce__(self) -> str:
        return "LIBRARY_LOCK"  # on a Dask worker, that process's own


LIBRARY_LOCK: Any = _LibraryLock()
