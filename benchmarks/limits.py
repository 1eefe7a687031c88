"""No peers, but ceilings: moving the same bytes with nothing computed."""

import os
from pathlib import Path

import numba
import numpy as np
import xarray as xr

from benchmarks.peers.with_numpy import on_threads, pieces

_PIECE = 1 << 19


@numba.njit(nogil=True)
def _add(*arrays: np.ndarray) -> None:
    s1, s2, s3, s4, case, rate = arrays
    for index in range(len(rate)):
        case[index], rate[index] = 1, (s1[index] + s2[index]) + (s3[index] + s4[index])


def stream(*rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read four arrays of rates and write new ones of cases and rates, on all cores."""
    case, rate = np.empty(len(rates[0]), np.int8), np.empty(len(rates[0]))
    arrays = (*rates, case, rate)
    on_threads(lambda part: _add(*(each[part] for each in arrays)), pieces(len(rate), _PIECE))
    return case, rate


def fill(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Allocate a grid's results and write constants to them, on all cores."""
    case, rate = np.empty((length,) * 4, np.int8), np.empty((length,) * 4)

    def task(row: int) -> None:
        case[row], rate[row] = 1, 0.5

    on_threads(task, range(length))
    return case, rate


def write_raw(finished: xr.Dataset, folder: Path, *, flush: bool = False) -> None:
    """Write each finished array to a file as it is, with no checksum."""
    folder.mkdir()
    for name, array in finished.items():
        with open(folder / str(name), "wb") as file:
            array.values.tofile(file)
            if flush:
                file.flush()
                os.fsync(file.fileno())
