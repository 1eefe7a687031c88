"""Whole processes: start-up with and without compiling, growth, and a build for another CPU."""

import platform
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_features

from .common import Timed, python

COMMANDS = {
    "Numba alone": ["-c", "import numba; numba.njit(lambda x: x + 1)(1)"],
    "rate": ["-m", "gridscan", "rate", "0.1", "0.1", "0.1", "0.1"],
    "scan": ["-m", "gridscan", "scan", "-o", "scan.nc", "--overwrite"],
    "census": ["-m", "gridscan", "census"],
}
_AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}

# getrusage would report the peak of the parent, which a child inherits.
_RUN_AND_PRINT_PEAK = """
import sys
from gridscan.cli.app import run
assert run(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
_TIME_SCATTERED = """
import timeit, numpy, gridscan
rates = numpy.random.default_rng(0).uniform(0, 0.5, (4, 10**7))
print(min(timeit.repeat(lambda: gridscan.evaluate(*rates), number=1, repeat=20)))
"""


def peak_memory(*arguments: str) -> float:
    """In MiB, of a process that runs this command of gridscan."""
    return int(python("-c", _RUN_AND_PRINT_PEAK, *arguments).split()[-1]) / 1024


class FirstRun:
    """With nothing compiled."""

    params, param_names = (tuple(COMMANDS),), ("command",)
    timeout, number, repeat, rounds, warmup_time = 600, 1, 1, 2, 0

    def time_command(self, name: str) -> None:
        with tempfile.TemporaryDirectory() as empty:
            python(*COMMANDS[name], NUMBA_CACHE_DIR=empty)


class LaterRun(Timed):
    params = (("rate", "scan", "census"),)

    def work(self, name: str) -> Callable[[], Any]:
        return partial(python, *COMMANDS[name])

    def time_command(self, name: str) -> None:
        self.call()


class Growth:
    """`gridscan scan` on two grids, of which the second has 10.3 times the points."""

    params, param_names = (("scan.nc", "scan.zarr"), (81, 145)), ("output", "length")
    timeout, number, repeat, rounds, warmup_time = 600, 1, 1, 2, 0

    def setup(self, output: str, length: int) -> None:
        if not Path("/proc/self/status").exists():
            raise NotImplementedError("peak memory is read from Linux's /proc")
        self._scan(output, 11)  # so that neither time nor memory goes on compiling

    def time_scan(self, output: str, length: int) -> None:
        self._scan(output, length)

    def track_peak_memory(self, output: str, length: int) -> float:
        return self._scan(output, length)

    track_peak_memory.unit = "MiB"

    def _scan(self, output: str, length: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return peak_memory("scan", "-q", "--points", str(length), "-o", f"{folder}/{output}")


class WithoutAvx512:
    """10^7 scattered points, with kernels that are built for AVX2 only."""

    timeout, unit = 600, "seconds"

    def setup(self) -> None:
        if platform.machine() != "x86_64" or not get_host_cpu_features().get("avx2"):
            raise NotImplementedError("this CPU cannot run that build")

    def track_scattered(self) -> float:
        return float(python("-c", _TIME_SCATTERED, **_AVX2_ONLY))
