"""Whole commands in new processes, with and without their kernels compiled."""

import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.regressions.common import python
from benchmarks.timing import OURS, Row, Sizes, race, rows_for

_SMALLEST = "import numba; numba.njit(lambda x: x + 1)(1)"
_IMPORTS = {
    "rate": "import numba, typer",
    "scan": "import numba, typer, xarray, netCDF4",
    "census": "import numba, typer, xarray",
}


def _from_nothing(*arguments: str) -> None:
    with tempfile.TemporaryDirectory() as empty:
        python(*arguments, NUMBA_CACHE_DIR=empty)


def starting(sizes: Sizes) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "rate": ["rate", "0.1", "0.1", "0.1", "0.1"],
            "scan": ["scan", "-o", f"{folder}/scan.nc", "--overwrite"],
            "census": ["census"],
        }
        for name, arguments in list(commands.items())[: None if sizes.is_full else 1]:
            if sizes.is_full:
                calls = {
                    OURS: partial(_from_nothing, "-m", "gridscan", *arguments),
                    "Numba's smallest compilation": partial(_from_nothing, "-c", _SMALLEST),
                }
                yield from rows_for(f"a first {name}", race(calls, sizes.rounds))
            calls = {
                OURS: partial(python, "-m", "gridscan", *arguments),
                "importing its libraries": partial(python, "-c", _IMPORTS[name]),
            }
            yield from rows_for(f"a later {name}", race(calls, sizes.rounds))
