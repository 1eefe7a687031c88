"""Saving and loading. Airspeed velocity runs each benchmark in an empty folder."""

import itertools
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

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


class Extending(Timed):
    """Two ways from a saved scan with 65 values of s1 to a file with 81."""

    params = (("compute it all again", "join the old and the new"),)

    def work(self, name: str) -> Callable[[], Any]:
        grid = gs.Grid.cube(81)
        if name == "compute it all again":
            return partial(gs.write_scan, "whole.nc", grid, overwrite=True)
        s1, *bit_errors = grid.axes.values()
        gs.write_scan("old.nc", gs.Grid(s1[s1 <= 0.4], *bit_errors), overwrite=True)

        def join() -> None:
            with gs.open_dataset("old.nc") as old:
                new = gs.scan(gs.Grid(s1[s1 > 0.4], *bit_errors))
                whole = xr.concat([old, new], "s1", join="exact", coords="minimal", compat="equals")
                whole.drop_encoding().to_netcdf("whole.nc")

        return join

    def time_extend(self, name: str) -> None:
        self.call()


class Slider(Timed):
    """The explorer's work for one move of a slider, without the browser's. 179^4 is 10^9."""

    params = (("store of 31^4", "store of 179^4"),)

    def work(self, name: str) -> Callable[[], Any]:
        if not hasattr(gs, "explore"):
            raise NotImplementedError("this commit has no explorer")
        grid = gs.Grid.cube(int(name.removeprefix("store of ").removesuffix("^4")))
        page = gs.explore(gs.open_dataset(gs.write_scan("scan.zarr", grid, overwrite=True)))
        if not hasattr(page, "explorer"):
            raise NotImplementedError("this commit's explorer takes no requests")
        queries = itertools.cycle({"at.s4": f"0.{tenths}"} for tenths in range(1, 5))
        return lambda: json.dumps(
            page.explorer.reply_to({"action": "view", "query": next(queries)})
        )

    def time_move(self, name: str) -> None:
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
