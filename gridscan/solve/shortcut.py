"""The rate of four plain numbers, without the machinery for arrays. Optimisers call it in loops."""

import functools
from typing import Any

import numpy as np

from gridscan.kernels.fast.plan import Plan
from gridscan.kernels.fast.rates import one_rate
from gridscan.question.asking import ask
from gridscan.question.options import OPTIONS, PAPERS_METHOD
from gridscan.question.ranges import ALL_DOUBLES

_DOUBLES = frozenset((float, np.float64))
# This route supports no option, and has no time to build a question just to find that out.
_NOT_GIVEN = (dict.fromkeys(OPTIONS) | PAPERS_METHOD).items()


def one_point(
    s1: Any, s2: Any, s3: Any, s4: Any, steps: Any, f: Any, options: dict[str, Any]
) -> np.float64 | None:
    """None for all that is unusual, such as arrays, several sequences or a rate in doubt."""
    plain = {type(s1), type(s2), type(s3), type(s4)} <= _DOUBLES and type(steps) is str
    if not (plain and isinstance(f, float | int) and options.items() <= _NOT_GIVEN):
        return None
    if plan := _plan(steps, f):
        rate = one_rate.compiled()(s1, s2, s3, s4, plan)
        return np.float64(rate) if rate == rate else None
    return None


@functools.lru_cache
def _plan(steps: str, f: float) -> tuple[Any, ...] | None:
    question = ask("rate", steps=steps, f=f)
    if question.sequences.listed or question.sequences.best:
        return None
    return tuple(Plan.of(question.sequences.each[0].runs, question.f, 4, ALL_DOUBLES, ["rate"]))
