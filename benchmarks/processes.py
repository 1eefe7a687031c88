"""Whole processes: start-up, memory at ten times the size, and a build for another CPU."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import OURS, Row, Sizes, race

_IMPORT = "import numba, xarray"
_AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}

# getrusage would report the peak of the parent, which a child inherits.
_RUN_AND_PRINT_PEAK = """
import sys
from gridscan.cli.app import run
assert run(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
_TIME_SCATTERED = """
import sys, timeit, numpy, gridscan
rates = numpy.random.default_rng(0).uniform(0, 0.5, (4, int(sys.argv[1])))
print(sorted(timeit.repeat(lambda: gridscan.evaluate(*rates), number=1, repeat=5))[2])
"""


def _python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=os.environ | environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def _first_reproduce() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _python("-m", "gridscan", "reproduce", "-q", "-o", f"{folder}/out", NUMBA_CACHE_DIR=folder)


def start_up(sizes: Sizes) -> Iterator[Row]:
    calls = {
        OURS: lambda: _python("-m", "gridscan", "rate", "0.1", "0.1", "0.1", "0.1"),
        _IMPORT: lambda: _python("-c", _IMPORT),
    }
    seconds = race(calls, sizes.rounds)
    yield Row(
        "gridscan rate, warm cache", _IMPORT, seconds[OURS], seconds[_IMPORT], 1.0, as_cost=True
    )
    if sizes.with_cold_start:
        seconds = race(calls | {OURS: _first_reproduce}, 3, warm=False)
        work = "gridscan reproduce, empty cache"
        yield Row(work, _IMPORT, seconds[OURS], seconds[_IMPORT], 30.0, as_cost=True)


def growth(sizes: Sizes) -> Iterator[Row]:
    if not Path("/proc/self/status").exists():
        print("Skipping growth: peak memory is read from Linux's /proc", file=sys.stderr)
        return
    for label, ending in (("netCDF", "nc"), ("Zarr", "zarr")):
        seconds, megabytes = (
            {sizes.grid: [], sizes.large_grid: []},
            {sizes.grid: [], sizes.large_grid: []},
        )
        for points in list(seconds) * min(sizes.rounds, 2):
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                arguments = ["scan", "-q", "--points", str(points), "-o", f"{folder}/out.{ending}"]
                megabytes[points].append(int(_python("-c", _RUN_AND_PRINT_PEAK, *arguments)) / 1024)
                seconds[points].append(time.perf_counter() - start)
        against = f"{sizes.grid}^4, {(sizes.large_grid / sizes.grid) ** 4:.1f} times fewer points"
        for what, unit, values in (("time", "s", seconds), ("peak memory", "MiB", megabytes)):
            work = f"gridscan scan, {sizes.large_grid}^4 to {label}: {what}"
            yield Row(
                work, against, values[sizes.large_grid], values[sizes.grid], as_cost=True, unit=unit
            )


def avx2(sizes: Sizes) -> Iterator[Row]:
    from llvmlite.binding import get_host_cpu_features

    features = get_host_cpu_features() if platform.machine() == "x86_64" else {}
    if not features.get("avx2"):
        print("Skipping the AVX2 build: this CPU cannot run it", file=sys.stderr)
        return
    narrow, native = [], []
    for _ in range(min(sizes.rounds, 3)):
        narrow.append(float(_python("-c", _TIME_SCATTERED, str(sizes.scattered), **_AVX2_ONLY)))
        native.append(float(_python("-c", _TIME_SCATTERED, str(sizes.scattered))))
    note = "" if features.get("avx512f") else "this CPU has no AVX-512 either"
    yield Row(
        "scattered points, built for AVX2 only",
        "the native build",
        narrow,
        native,
        as_cost=True,
        note=note,
    )
