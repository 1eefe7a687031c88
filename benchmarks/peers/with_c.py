"""C with OpenMP and glibc's vector logarithm, compiled afresh for each sequence."""

import ctypes
import functools
import math
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers.formulas import runs_of
from gridscan.arrays.allocation import thread_count

FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp"]
_SOURCE = Path(__file__).with_name("peer.c")


def _gcc(*arguments: str) -> str:
    try:
        return subprocess.run(
            ["gcc", *arguments], check=True, capture_output=True, text=True
        ).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise ImportError(f"gcc cannot build it: {getattr(error, 'stderr', error)}") from None


@functools.cache
def _library(steps: str) -> ctypes.CDLL:
    runs = runs_of(steps)
    sequence = " ".join(f"B({count})" if letter == "B" else "P " * count for letter, count in runs)
    options = [*FLAGS, "-fPIC", f"-DSEQUENCE={sequence}"]
    options += [f"-DB_STEPS={runs[0][1]}"] if [letter for letter, _ in runs] == ["B"] else []
    with tempfile.TemporaryDirectory() as folder:
        _gcc(*options, "-S", str(_SOURCE), "-o", f"{folder}/peer.s")
        loops = re.split(r"^\w+\._omp_fn\.\d+:", Path(folder, "peer.s").read_text(), flags=re.M)[1:]
        if not all(re.search(r"_ZGV\w+_log\b", loop) for loop in loops):
            raise ImportError("gcc did not vectorise its loops with glibc's vector log")
        # Linked without -ffast-math, which would make this whole process flush subnormals to zero.
        _gcc("-shared", "-fopenmp", f"{folder}/peer.s", "-o", f"{folder}/peer.so", "-lm")
        return ctypes.CDLL(f"{folder}/peer.so")


def _call(
    name: str, steps: str, shape: tuple[int, ...], threads: int | None, *inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    case, rate = np.empty(shape, np.int8), np.empty(shape)
    getattr(_library(steps), name)(
        ctypes.c_int64(shape[0]),
        *(each.ctypes for each in inputs),
        ctypes.c_double(math.nan),
        case.ctypes,
        rate.ctypes,
        thread_count(threads),
    )
    return case, rate


def scattered(
    steps: str, *rates: np.ndarray, threads: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    return _call("scattered", steps, rates[0].shape, threads, *rates)


def grid(steps: str, axis: np.ndarray, threads: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    return _call("grid", steps, axis.shape * 4, threads, axis)


_library("B")
VERSION = _gcc("--version").splitlines()[0]
