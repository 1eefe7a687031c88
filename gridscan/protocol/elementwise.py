"""Running a function of points like a ufunc: broadcasting, threads and warnings."""

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.kernels.compiler import Coarseness
from gridscan.protocol.ranges import coarseness, onto_bounds, out_of_range
from gridscan.protocol.states import NO_STATE, States
from gridscan.protocol.threads import run_on_threads, thread_count

Arrays = dict[str, np.ndarray]
# Takes contiguous columns of doubles, their coarseness and the arrays to fill, whose last axis is
# the points. Returns whether the input needs a closer look for a warning.
Fill = Callable[[list[np.ndarray], Coarseness, Arrays], bool]

_BUFFER_POINTS = 1 << 17
_SMALLEST_TASK = 1 << 15
_TASKS_PER_THREAD = 8


def as_real(name: str, value: Any) -> np.ndarray:
    """An array of real numbers, not copied or converted if it already is one."""
    try:
        array = np.asanyarray(value)
        if array.dtype == object and value is not None:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"{name} must hold real numbers, not {type(value).__name__} ({array.dtype})"
        )
    if isinstance(array, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(array), np.nan, array.data)
    return np.asarray(array)


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"these shapes do not broadcast together: {listed}") from None


def in_tasks(task: Callable[[slice], None], size: int, smallest: int, threads: int | None) -> None:
    """Cut range(size) into parts, and share them among threads if there are several."""
    parts = max(size // smallest, 1)
    workers = min(thread_count(threads), parts) if parts > 1 or threads is not None else 1
    length = max(math.ceil(size / min(parts, workers * _TASKS_PER_THREAD)), 1)
    starts = range(0, size, length)
    run_on_threads(task, (slice(start, min(start + length, size)) for start in starts), workers)


def map_points(
    fill: Fill,
    allocate: Callable[[tuple[int, ...]], Arrays],
    inputs: dict[str, Any],
    threads: int | None,
) -> Arrays:
    """Broadcast the rates, and fill new arrays a piece at a time without copying whole inputs."""
    rates = {name: as_real(name, value) for name, value in inputs.items()}
    shape = common_shape({name: array.shape for name, array in rates.items()})
    operands, size = list(rates.values()), math.prod(shape)
    flat, coarse, suspect = allocate((size,)), coarseness(rates), []

    def task(part: slice) -> None:
        pieces: Any = np.nditer(
            operands,
            flags=["external_loop", "buffered", "ranged", "delay_bufalloc"],
            # Not "contig": with that, NumPy before 2.3 leaves a cast scalar's buffer unfilled.
            op_flags=[["readonly", "aligned"]] * len(operands),
            op_dtypes=[np.float64] * len(operands),
            order="C",
            casting="same_kind",
            buffersize=min(_BUFFER_POINTS, size),
        )
        pieces.iterrange = (part.start, part.stop)
        pieces.reset()
        start = part.start
        for columns in pieces:
            stop = start + len(columns[0])
            out = {name: array[..., start:stop] for name, array in flat.items()}
            if fill([np.ascontiguousarray(each) for each in columns], coarse, out):
                dtypes = (each.dtype for each in operands)
                suspect.append(fill(list(map(onto_bounds, rates, columns, dtypes)), coarse, out))
            start = stop

    in_tasks(task, size, _SMALLEST_TASK, threads)
    if any(suspect):
        warn(out_of_range(rates) + _without_a_state(rates))
    return {name: array.reshape(array.shape[:-1] + shape) for name, array in flat.items()}


def _without_a_state(rates: Arrays) -> list[str]:
    if len(rates) < 7:
        return []
    spread = dict(zip(rates, np.broadcast_arrays(*rates.values()), strict=True))
    for start in range(0, spread["s1"].size, _BUFFER_POINTS):
        part = slice(start, start + _BUFFER_POINTS)
        piece = [onto_bounds(name, each.flat[part]) for name, each in spread.items()]
        states = States.from_rates(piece, coarseness(rates))
        if np.any(~states.physical & ~np.isnan(states.q[0])):
            return [NO_STATE]
    return []


def warn(causes: list[str]) -> None:
    """One warning, attributed to the nearest caller outside gridscan."""
    if not causes:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gridscan."):
        frame, level = frame.f_back, level + 1
    warnings.warn("; ".join(causes) + "; results there are NaN", RuntimeWarning, stacklevel=level)
