"""The key rate of any number of parties, with two bases."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.broadcasting import Grain, in_tasks
from gridscan.arrays.checks import Arrays, as_real, common_shape, warn
from gridscan.protocol.dispatch import fill_states
from gridscan.protocol.evaluation import apply_request
from gridscan.protocol.finite import Size
from gridscan.protocol.ranges import onto_bounds, out_of_range, rounding_of
from gridscan.protocol.request import Request
from gridscan.protocol.states import States
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import MAX_PARTIES
from gridscan.simd.lanes import WIDTH

_SUM_TOLERANCE = 1e-9
_VALUES_AT_ONCE = 1 << 16


def conference_rate(
    s1: Any,
    patterns: Any,
    steps: StepsLike = "B",
    f: float = 1.0,
    *,
    bound: str = "paper",
    threads: int | None = None,
) -> Any:
    """Asymptotic key bits per surviving round for M parties, from 2 to 12.

    The last axis of `patterns` holds the 2^(M-1) chances of the Z-error patterns, which sum to 1.
    Bit i of the index is set when party i+2 differs from party 1. Other axes broadcast with `s1`.

    >>> print(f"{conference_rate(0.05, [0.95, 0.05], steps='none'):.6f}")
    0.427206
    """
    request = Request.for_rates(steps, f, "rate", bound=bound)
    return apply_to_patterns(request, {"s1": s1, "patterns": patterns}, threads)["rate"]


def apply_to_patterns(
    request: Request, inputs: dict[str, Any], threads: int | None
) -> dict[str, Any]:
    """Any inputs after s1 and the patterns are the fields of a `Size`."""
    patterns = inputs["patterns"]
    shape = patterns.shape if hasattr(patterns, "shape") else as_real("patterns", patterns).shape
    if not shape or shape[-1] not in [2**others for others in range(1, MAX_PARTIES)]:
        raise InputError(
            f"the last axis of patterns must have length 2^(M-1) for M from 2 to {MAX_PARTIES} "
            f"parties, but the shape is {shape}"
        )
    compute = functools.partial(_compute, request)
    return apply_request(compute, inputs, request, threads, core_input="patterns")


def _compute(request: Request, inputs: dict[str, Any], threads: int | None) -> Arrays:
    others = {name: as_real(name, value) for name, value in inputs.items()}
    s1, patterns = others.pop("s1"), others.pop("patterns")
    shapes = {name: each.shape for name, each in others.items()}
    shape = common_shape({"s1": s1.shape, "patterns": patterns.shape[:-1]} | shapes)
    size, count = math.prod(shape), patterns.shape[-1]
    spread_s1 = np.broadcast_to(s1, shape or (1,))
    spread_patterns = np.broadcast_to(patterns, (*spread_s1.shape, count))
    tolerance = max(_SUM_TOLERANCE, 8 * rounding_of(patterns.dtype))
    at_once = _VALUES_AT_ONCE // count
    flat, causes = request.allocate((size,)), set()

    def task(part: slice) -> None:
        index = np.unravel_index(np.arange(part.start, part.stop), spread_s1.shape)
        phases = onto_bounds("s1", spread_s1[index])
        q = onto_bounds("patterns", spread_patterns[index])
        signed = ~(q >= 0).all(axis=1)
        unnormalised = ~signed & (np.abs(np.abs(q).sum(axis=1) - 1) > tolerance)
        if signed.any():
            causes.add("patterns has a negative or NaN chance")
        if unnormalised.any():
            causes.add("patterns does not sum to 1")
        q[signed | unnormalised | ~((phases >= 0) & (phases <= 0.5))] = np.nan
        out = {name: array[..., part] for name, array in flat.items()}
        sizes = {
            n: np.broadcast_to(each, spread_s1.shape)[index].astype(np.float64)
            for n, each in others.items()
        }
        own = replace(request, size=Size.checked(**sizes)) if sizes else request
        fill_states(States.from_patterns(phases, q.T), own, out)

    in_tasks(task, size, Grain(max(at_once // 4, WIDTH), at_once), threads)
    warn(out_of_range({"s1": s1}) + sorted(causes))
    return {name: array.reshape(array.shape[:-1] + shape) for name, array in flat.items()}
