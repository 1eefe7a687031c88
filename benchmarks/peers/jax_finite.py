"""A finite key after one B-step in JAX, by gridscan's search: two nested runs of Brent's method.

It is written for one point, and `vmap` takes it over many.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.peers import formulas

_SHARE = 1e-10 / 4
_Z = math.log(10 / _SHARE**2)
_OVERHEAD = math.ceil(math.log2(2 / _SHARE)) - 2 * math.log2(2 * _SHARE)


def _term(share: Any, change: Any) -> Any:
    w = change / (2 * share + change)
    series = sum(2 / odd * (w * w) ** power for power, odd in enumerate(range(3, 21, 2)))
    direct = change - share * jnp.log1p(change / jnp.maximum(share, 1e-280))
    return jnp.where(jnp.abs(w) > 0.125, direct, w * (change - share * w * w * series))


def _divergence(share: Any, drop: Any) -> Any:
    return _term(share, -drop) + _term(1 - share, drop)


def _settled(improve: Callable[[Any], Any], start: Any) -> Any:
    def unsettled(state: tuple[Any, Any, Any]) -> Any:
        return (jnp.abs(state[0] - state[1]) > 1e-7 * state[0]).any() & (state[2] < 60)

    first = (improve(start), start, 0)
    return jax.lax.while_loop(unsettled, lambda s: (improve(s[0]), s[0], s[2] + 1), first)[0]


def _drop(share: Any, z: Any) -> Any:
    share = jnp.maximum(share, 1e-280)
    normal, skew = jnp.sqrt(2 * share * (1 - share) * z), (2 * share - 1) * z * (2 / 3)

    def improve(drop: Any) -> Any:
        step = (z - _divergence(share, drop)) * (1 - share + drop) / drop
        return jnp.minimum(
            drop + (share - drop) * step / jnp.maximum(1 + step, 1), share * (1 - 1e-10)
        )

    start = jnp.where(skew < 0, normal * (normal / (normal - skew)), normal + skew)
    return _settled(improve, jnp.minimum(start, 0.9 * share))


def _excess(mean: Any, z: Any) -> Any:
    def improve(excess: Any) -> Any:
        slope = jnp.log1p(excess / (mean * (1 - mean - excess)))
        return jnp.minimum(excess + (z - _divergence(mean + excess, excess)) / slope, 0.75 - mean)

    start = jnp.sqrt(2 * mean * (1 - mean) * z) + z * (1 - 2 * mean) / 3
    return _settled(improve, jnp.minimum(start, 0.75 - mean))


def _brent(
    function: Callable[..., Any], low: Any, high: Any, x: Any, carried: Any, scale: Any
) -> Any:
    """`function` takes x and what the best trial so far returned beside its value."""

    def tolerance(value: Any) -> Any:
        share = jnp.where(value > 0, value / scale, -value)
        return jnp.sqrt(5e-5 * jnp.clip(jnp.maximum(share, 1 / scale), 1e-13, 1))

    def unfinished(state: tuple[Any, ...]) -> Any:
        low, high, (x, value), *_ = state
        return jnp.maximum(x - low, high - x) > 2 * tolerance(value)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        low, high, best, second, third, last, before, carried = state
        (x, value), least = best, tolerance(best[1])
        near, far = (x - second[0]) * (value - third[1]), (x - third[0]) * (value - second[1])
        vertex = ((x - second[0]) * near - (x - third[0]) * far) / (2 * (far - near))
        side, reach = (
            jnp.where(x - low > high - x, low - x, high - x),
            jnp.maximum(2.5 * abs(last), 0.3),
        )
        safe = (
            (x + vertex > low + least)
            & (x + vertex < high - least)
            & (abs(vertex) < abs(before) / 2)
        )
        step = jnp.where(safe, vertex, jnp.clip(0.381966 * side, -reach, reach))
        step = jnp.where(abs(step) < least, jnp.copysign(least, side), step)
        found, beside = function(x + step, carried)
        trial, wins = jnp.stack([x + step, found]), found > value
        is_second = (found > second[1]) | (second[0] == x)
        is_third = (found > third[1]) | (third[0] == x) | (third[0] == second[0])
        end = jnp.where(wins, x, x + step)
        return (
            jnp.where(wins == (step > 0), end, low),
            jnp.where(wins == (step > 0), high, end),
            jnp.where(wins, trial, best),
            jnp.where(wins, best, jnp.where(is_second, trial, second)),
            jnp.where(wins | is_second, second, jnp.where(is_third, trial, third)),
            step,
            last,
            jnp.where(wins, beside, carried),
        )

    value, carried = function(x, carried)
    first, zero = jnp.stack([x, value]), jnp.zeros_like(x)
    state = jax.lax.while_loop(
        unfinished, advance, (low, high, first, first, first, zero, zero, carried)
    )
    return state[2][0], state[2][1], state[7]


def key_length(rounds: float, s1: Any, s2: Any, s3: Any, s4: Any) -> Any:
    """At a point that has an asymptotic key."""
    errors, _ = formulas.patterns(jnp, s2, s3, s4)
    bias, after, passing = formulas.one_b_step(jnp, 1 - 2 * s1, errors)
    cost, scale = formulas.cost(jnp, after), rounds * passing / 2 * formulas.gain(jnp, bias)
    q = jnp.stack([1 - sum(errors), *errors])
    whole = 8 * (1 + math.log(rounds / 8) / 2) - math.log(2 * math.pi * rounds) / 2

    def z_test(tests: Any) -> tuple[Any, ...]:
        largest = q[1:].max()
        drops = _drop(jnp.concatenate([q, jnp.stack([1 - q[0], 1 - largest])]), _Z / tests)
        low = q - drops[:4]
        room = (low[0] - largest - drops[5]) / 2
        fewest = jnp.where(room > s1, _Z / _divergence(1 - s1, jnp.maximum(room - s1, 1e-30)), 1e30)
        return tests, low[0], room, ((low[1:] / (q[0] + drops[4])) ** 2).sum(), fewest * (1 + 1e-9)

    def merit(tested: tuple[Any, ...], x_tests: Any) -> Any:
        tests, agreement, room, others, _ = tested
        survivors = jnp.maximum(rounds - x_tests - tests, 1e-9) * passing / 2
        s = s1 + _drop(1 - s1, _Z / x_tests)
        flipped = jnp.minimum(2 * s / agreement, 1)
        mean = flipped * (2 - flipped) / (2 * (1 + others))
        # With three parties, the martingale bound never wins.
        log_share = jnp.log((x_tests + tests) / rounds)
        w = jnp.minimum(whole, 5 - 4 * math.log(2) - math.log(2 * math.pi) / 2 - 3.5 * log_share)
        excess = _excess(mean, (_Z + w) / survivors)
        gained = survivors * formulas.gain(jnp, jnp.maximum(1 - 2 * (mean + excess), 0))
        spent = survivors * cost + _OVERHEAD + 1
        value = jnp.where(gained > spent, gained - spent, jnp.log2(gained / spent))
        value = jnp.where(
            gained > 0, value, jnp.log2(jnp.maximum(1 - 2 * mean, 1e-300) / excess) - 2e3
        )
        return jnp.where(s <= room, value, room - s - 1e4)

    def best_x(log_z: Any, guess: Any) -> tuple[Any, Any]:
        tested = z_test(2**log_z)
        high = jnp.log2(jnp.maximum(rounds - 1.001 * tested[0] - 1, 1))
        low = jnp.minimum(jnp.log2(jnp.maximum(tested[4], 1)), high)
        start = jnp.clip(guess, low, high)
        x, value, _ = _brent(lambda x, _: (merit(tested, 2**x), x), low, high, start, start, scale)
        return value, x

    usual, high = math.log2(rounds) * (2 / 3) + 2, jnp.log2(0.999 * rounds)
    log_z, _, log_x = _brent(
        best_x, 0.0 * s1, high + 0 * s1, usual - 1 + 0 * s1, usual + 0 * s1, scale
    )
    value = merit(z_test(jnp.round(2**log_z)), jnp.ceil(2**log_x))
    return jnp.where(value >= 0, jnp.floor(value + 1), 0)
