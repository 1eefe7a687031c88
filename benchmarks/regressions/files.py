"""Saving and loading. Airspeed velocity runs each benchmark in an empty folder."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gridscan as gs

from .common import Timed, physical_rates, python


class Writing(Timed):
    """A scan of 81^4 points."""

    params = (("scan.nc", "scan.zarr", "float32.nc", "float32.zarr"),)

    def work(self, name: str) -> Callable[[], Any]:
        dtype = "float32" if name.startswith("float32") else "float64"
        return partial(gs.write_scan, name, gs.Grid.cube(81), dtype=dtype, overwrite=True)

    def time_write(self, name: str) -> None:
        self.call()


class Reading(Timed):
    params = (("open scan.nc", "open scan.zarr", "load scan.nc", "load scan.zarr"),)

    def work(self, name: str) -> Callable[[], Any]:
        action, path = name.split()
        gs.write_scan(path, gs.Grid.cube(81), overwrite=True)

        def read() -> None:
            with gs.open_dataset(path) as scan:
                if action == "load":
                    scan.load()

        return read

    def time_read(self, name: str) -> None:
        self.call()


class Measurements(Timed):
    """The whole command, on a table of 100,000 runs."""

    params = (("CSV to CSV",),)

    def work(self, name: str) -> Callable[[], Any]:
        header = "QX,Q_AB,Q_AC,Q_BC"
        np.savetxt("runs.csv", physical_rates(10**5).T, "%.12f", ",", header=header, comments="")
        arguments = ["rate", "--input", "runs.csv", "-o", "results.csv", "--overwrite"]
        return partial(python, "-m", "gridscan", *arguments)

    def time_rate(self, name: str) -> None:
        self.call()
