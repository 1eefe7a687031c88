"""Answering a question on users' arrays of patterns, for any number of parties."""

import functools
import math
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.broadcasting import Grain, in_tasks
from gridscan.arrays.checks import Arrays, as_real, common_shape, warn_of_bad_values
from gridscan.question.question import Question
from gridscan.question.ranges import onto_bounds, out_of_range, rounding_of
from gridscan.question.settings import MAX_PARTIES
from gridscan.simd.lanes import WIDTH
from gridscan.solve.answer import answer
from gridscan.solve.labels import like_the_inputs
from gridscan.solve.on_arrays import with_sizes
from gridscan.solve.states import States

_SUM_TOLERANCE = 1e-9
_VALUES_AT_ONCE = 1 << 18


def answer_on_patterns(
    question: Question, inputs: dict[str, Any], threads: int | None
) -> dict[str, Any]:
    """Any inputs after `s1` and `patterns` are each point's `RunSize`."""
    patterns = inputs["patterns"]
    shape = patterns.shape if hasattr(patterns, "shape") else as_real("patterns", patterns).shape
    if not shape or shape[-1] not in [2**others for others in range(1, MAX_PARTIES)]:
        raise InputError(
            f"the last axis of patterns must have length 2^(M-1) for M from 2 to {MAX_PARTIES} "
            f"parties, but the shape is {shape}"
        )
    compute = functools.partial(_compute, question)
    return like_the_inputs(compute, inputs, question, threads, core_input="patterns")


def _compute(question: Question, inputs: dict[str, Any], threads: int | None) -> Arrays:
    sizes = {name: as_real(name, value) for name, value in inputs.items()}
    s1, patterns = sizes.pop("s1"), sizes.pop("patterns")
    shapes = {name: values.shape for name, values in sizes.items()}
    shape = common_shape({"s1": s1.shape, "patterns": patterns.shape[:-1]} | shapes)
    point_count, pattern_count = math.prod(shape), patterns.shape[-1]
    flat, causes = question.allocate((point_count,)), set[str]()

    def task(part: slice) -> None:
        chances = _some_points(patterns, shape, part, pattern_count)
        states = _checked_states(_some_points(s1, shape, part), chances, causes)
        own_sizes = {
            name: _some_points(values, shape, part).astype(np.float64)
            for name, values in sizes.items()
        }
        out = {name: array[..., part] for name, array in flat.items()}
        answer(with_sizes(question, own_sizes), states, out)

    at_once = _VALUES_AT_ONCE // pattern_count
    in_tasks(task, point_count, Grain(max(at_once // 4, WIDTH), at_once), threads)
    warn_of_bad_values(out_of_range({"s1": s1}) + sorted(causes))
    return {name: array.reshape(array.shape[:-1] + shape) for name, array in flat.items()}


def _some_points(values: np.ndarray, shape: tuple[int, ...], part: slice, *core: int) -> np.ndarray:
    """Part of the flattened points of `shape`, each of which may have a `core` axis."""
    spread = np.broadcast_to(values, (*shape, *core))
    if len(shape) <= 1 or spread.flags.c_contiguous:
        return spread.reshape(-1, *core)[part]
    return spread[np.unravel_index(np.arange(part.start, part.stop), shape)]


def _checked_states(s1: np.ndarray, patterns: np.ndarray, causes: set[str]) -> States:
    """With NaN for those that are no state, whose `causes` are noted."""
    tolerance = max(_SUM_TOLERANCE, 8 * rounding_of(patterns.dtype))
    q = np.ascontiguousarray(patterns.T, np.float64)
    in_range = s1.min() >= 0 and s1.max() <= 0.5 and q.min() >= 0 and q.max() <= 1
    if in_range and np.abs(q.sum(axis=0) - 1).max() <= tolerance:  # the usual case, told quickly
        return States.from_patterns(np.ascontiguousarray(s1, np.float64), q)

    s1, q = onto_bounds("s1", s1), onto_bounds("patterns", patterns)
    negative = ~(q >= 0).all(axis=1)
    unnormalised = ~negative & (np.abs(np.abs(q).sum(axis=1) - 1) > tolerance)
    if negative.any():
        causes.add("patterns has a negative or NaN chance")
    if unnormalised.any():
        causes.add("patterns does not sum to 1")
    q[negative | unnormalised | ~((s1 >= 0) & (s1 <= 0.5))] = np.nan
    return States.from_patterns(s1, q.T)
