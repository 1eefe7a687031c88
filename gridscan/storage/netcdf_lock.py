"""The one lock around the netCDF C library, which is not thread-safe."""

import threading
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK


class _LibraryLock:
    """xarray's own lock, made reentrant.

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
