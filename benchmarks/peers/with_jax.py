"""JAX with `jit`, in float64. Its inputs are put on the device before the clock starts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers import formulas, jax_entropy, jax_finite
from benchmarks.peers.with_numpy import on_threads, pieces

jax.config.update("jax_enable_x64", True)

VERSION = jax.__version__
_PIECE = 1000  # the fastest of the lengths from 50 to 200,000 that were tried
_BISECTIONS = 28  # the middle of the last bracket is within 0.5 / 2^29 < 1e-9

prepare = jax.device_put
_case_and_rate = jax.jit(functools.partial(formulas.case_and_rate, jnp), static_argnums=0)


def scattered(steps: str, *rates: Any) -> tuple[Any, Any]:
    return jax.block_until_ready(_case_and_rate(steps, *rates))


def grid(steps: str, axis: np.ndarray) -> tuple[Any, Any]:
    return scattered(steps, *np.meshgrid(axis, axis, axis, axis, indexing="ij", sparse=True))


@functools.partial(jax.jit, static_argnums=0)
def _bisect(count: int, s2: Any, s3: Any, s4: Any) -> Any:
    q, physical = formulas.patterns(jnp, s2, s3, s4)
    cost = formulas.cost(jnp, formulas.b_run(jnp, 0.0, q, count)[1])

    def halve(index: Any, low: Any) -> Any:
        middle = low + 0.25 * 0.5**index
        bias = 1.0 - 2.0 * middle
        if count:
            bias = formulas.b_run(jnp, formulas.water_level(jnp, bias, q), q, count)[0]
        # With no bit errors any bias is a key, even one whose gain underflows.
        return jnp.where((formulas.gain(jnp, bias) > cost) | (cost == 0), middle, low)

    low = jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(cost))
    return jnp.where(physical, low + 0.25 * 0.5**_BISECTIONS, jnp.nan)


def surface(axis: np.ndarray) -> list[Any]:
    """The thresholds for B0..B5."""
    axes = np.meshgrid(axis, axis, axis, indexing="ij", sparse=True)
    return jax.block_until_ready([_bisect(count, *axes) for count in range(6)])


_entropy_rate = jax.jit(jax_entropy.rate, static_argnums=0)
_key_length = jax.jit(jax.vmap(jax_finite.key_length, (None, 0, 0, 0, 0)), static_argnums=0)


def _in_pieces(function: Any, setting: float, rates: tuple[np.ndarray, ...]) -> np.ndarray:
    """A loop runs until its slowest point is done, so pieces on threads beat the whole array."""
    out = np.empty(len(rates[0]))

    def task(part: slice) -> None:
        out[part] = function(setting, *(each[part] for each in rates))

    on_threads(task, pieces(len(out), _PIECE))
    return out


def entropy(length: int, *rates: np.ndarray) -> np.ndarray:
    return _in_pieces(_entropy_rate, length, rates)


def finite(rounds: float, *rates: np.ndarray) -> np.ndarray:
    return _in_pieces(_key_length, rounds, rates)
