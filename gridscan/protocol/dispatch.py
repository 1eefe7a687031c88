"""Choosing the kernels that fill what a request asks for, by the fastest route that is right."""

from collections.abc import Iterable, Sequence

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.protocol.best_sequence import search_points, search_states
from gridscan.protocol.finite import forecast
from gridscan.protocol.pairwise import Pairwise
from gridscan.protocol.points import Points
from gridscan.protocol.request import Request
from gridscan.protocol.states import States
from gridscan.protocol.variables import FINITE_VARIABLES, SEARCH_VARIABLES
from gridscan.simd.lanes import WIDTH

_SPREAD_POINTS = 1 << 16  # how much of a grid is laid out as scattered points at a time


def is_quick(request: Request, names: Iterable[str], *, three_bases: bool) -> bool:
    """Whether the fast kernel fills these variables of a request by itself, even on a grid."""
    return not (three_bases or request.sequences.entropy or request.size or _searches(names))


def fill_rates(points: Points, request: Request, out: Arrays) -> bool:
    """Fill `out` at scattered points. Returns whether some input deserves a warning."""
    if _searches(out) and points.y_errors:
        _copy(search_states(points.states(), request), out)
    elif _searches(out):
        _copy(search_points(points, request), out)
    if FINITE_VARIABLES.keys() & out.keys():
        _fill_finite(points.states(), request, out)
    return _fill_sequences(points, request, out)


def fill_grid(points: Points, y_errors: Sequence[float], request: Request, out: Arrays) -> None:
    """Fill `out`, whose last two axes are s1 and the columns of (s2, s3, s4)."""
    columns = len(points.s2)
    if columns >= WIDTH and is_quick(request, out, three_bases=bool(y_errors)):
        _fill_sequences(points, request, out)
        return
    for left in range(0, columns, _SPREAD_POINTS):
        across = np.arange(left, min(left + _SPREAD_POINTS, columns))
        height = _SPREAD_POINTS // len(across)
        for top in range(0, len(points.s1), height):
            s1 = points.s1[top : top + height]
            spread = points.take(np.tile(across, len(s1)), np.repeat(s1, len(across)))
            part = request.allocate(spread.s1.shape, out)
            known = tuple(np.full_like(spread.s1, y) for y in y_errors)
            fill_rates(spread._replace(y_errors=known), request, part)
            for name, values in part.items():
                target = out[name][..., top : top + height, left : left + len(across)]
                target[...] = values.reshape(target.shape)


def fill_states(states: States | Pairwise, request: Request, out: Arrays) -> None:
    """Fill the variables that any number of parties and bases have."""
    _fill_finite(states, request, out)
    if any(request.variables[name].per_sequence for name in out.keys() - FINITE_VARIABLES.keys()):
        for steps, part in request.parts(out):
            _copy(states.evaluate(steps, request.f), part)
    if _searches(out):
        _copy(search_states(states, request), out)


def _fill_finite(states: States | Pairwise, request: Request, out: Arrays) -> None:
    names = [name for name in out if name in FINITE_VARIABLES]
    if request.size and names:
        for steps, part in request.parts(out):
            whole = states.whole(steps) if isinstance(states, Pairwise) else states
            _copy(forecast(whole, steps, request.f, request.size, names, states.parties), part)


def _searches(names: Iterable[str]) -> bool:
    return any(name in SEARCH_VARIABLES or name == "min_b_steps" for name in names)


def _copy(results: Arrays, out: Arrays) -> None:
    for name in results.keys() & out.keys():
        out[name][...] = results[name]


def _fill_sequences(points: Points, request: Request, out: Arrays) -> bool:
    return max(points.fill(steps, request.f, part) for steps, part in request.parts(out) if part)
