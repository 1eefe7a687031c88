"""Brent's search for the maximum of a function with one peak, in every lane at once.

The caller keeps the loop: while any lane is `unfinished`, it evaluates the `proposal` and hands the
value to `update_bracket`. A finished lane stays as it is, so no result depends on other lanes.
"""

from typing import NamedTuple

from gridscan.simd.compiler import formula, routine
from gridscan.simd.lanes import Lanes, Mask, absolute, broadcast, clip, maximum, negate, where

_GOLDEN = 0.381966
_FIRST_STEP = 0.3


class Trial(NamedTuple):
    x: Lanes
    value: Lanes


class Bracket(NamedTuple):
    low: Lanes
    high: Lanes
    best: Trial
    second: Trial
    third: Trial
    step: Lanes
    step_before: Lanes


@formula
def start_search(low: Lanes, high: Lanes, first: Trial) -> Bracket:
    return Bracket(low, high, first, first, first, broadcast(0.0), broadcast(0.0))


@formula
def unfinished(search: Bracket, tolerance: Lanes) -> Mask:
    return maximum(search.best.x - search.low, search.high - search.best.x) > 2.0 * tolerance


@routine
def proposal(search: Bracket, tolerance: Lanes) -> Lanes:
    """The top of a parabola where that is safe, and else a step into the larger side."""
    low, high, (x, value), second, third, last, before = search
    near = (x - second.x) * (value - third.value)
    far = (x - third.x) * (value - second.value)
    vertex = ((x - second.x) * near - (x - third.x) * far) / (2.0 * (far - near))
    inside = (x + vertex > low + tolerance) & (x + vertex < high - tolerance)
    larger_side = where(x - low > high - x, low - x, high - x)
    reach = maximum(2.5 * absolute(last), _FIRST_STEP)  # since the first guess is often close
    golden = clip(_GOLDEN * larger_side, 0.0 - reach, reach)
    step = where(inside & (absolute(vertex) < 0.5 * absolute(before)), vertex, golden)
    least = where(larger_side < 0.0, 0.0 - tolerance, tolerance)
    return x + where(absolute(step) < tolerance, least, step)


@formula
def _pick(mask: Mask, chosen: Trial, otherwise: Trial) -> Trial:
    return Trial(where(mask, chosen.x, otherwise.x), where(mask, chosen.value, otherwise.value))


@routine
def update_bracket(search: Bracket, trial: Trial, active: Mask) -> Bracket:
    low, high, best, second, third, step, before = search
    wins, right = active & (trial.value > best.value), trial.x > best.x
    loses = active & negate(wins)
    is_second = loses & ((trial.value > second.value) | (second.x == best.x))
    is_third = loses & ((trial.value > third.value) | (third.x == best.x) | (third.x == second.x))
    return Bracket(
        where(wins & right, best.x, where(loses & negate(right), trial.x, low)),
        where(wins & negate(right), best.x, where(loses & right, trial.x, high)),
        _pick(wins, trial, best),
        _pick(wins, best, _pick(is_second, trial, second)),
        _pick(wins | is_second, second, _pick(is_third, trial, third)),
        where(active, trial.x - best.x, step),
        where(active, step, before),
    )
