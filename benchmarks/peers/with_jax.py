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


_rate = jax.jit(lambda steps, *s: formulas.case_and_rate(jnp, steps, *s)[1], static_argnums=0)
_MAPS = {"B": jax.jit(formulas.b_map), "P": jax.jit(formulas.p_map)}


def rate(steps: str, *rates: Any) -> Any:
    return _rate(steps, *rates).block_until_ready()


def step(letter: str, *rates: Any) -> Any:
    return jax.block_until_ready(_MAPS[letter](*rates))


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


@functools.partial(jax.jit, static_argnums=(0, 1))
def _summary_of_a_slab(name: str, bins: int, ends: Any, s1: Any, s2: Any, s3: Any, s4: Any) -> Any:
    def of_one_plane(totals: Any, ac: Any) -> tuple[Any, None]:
        case, value = formulas.case_and_rate(jnp, "B", s1[:, None], s2, ac, s4)
        if name == "net_rate":
            q, _ = formulas.patterns(jnp, s2, ac, s4)
            value = formulas.one_b_step(jnp, 0.0, q)[2] / 2 * jnp.maximum(value, 0.0)
        place = jnp.minimum((value - ends[0]) * (bins / (ends[1] - ends[0])), bins - 1)
        cell = case.astype(jnp.int32) * bins + jnp.where(case > 0, place, 0).astype(jnp.int32)
        # One scatter takes both the sum and the count.
        return totals.at[cell.ravel()].add(value.ravel() + 1j, mode="promise_in_bounds"), None

    return jax.lax.scan(of_one_plane, jnp.zeros(9 * bins, complex), s3)[0]


def summary(grid: Any, name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean in each case and a histogram, with no value leaving the cache. The bins hold all."""
    s1, s2, s3, s4 = grid.axes.values()
    slabs = []

    def task(ab: float) -> None:
        found = _summary_of_a_slab(name, len(edges) - 1, edges[[0, -1]], s1, ab, s3, s4)
        slabs.append(np.asarray(found))

    on_threads(task, s2.tolist())
    totals = np.sum(slabs, axis=0).reshape(9, -1)[1:]
    with np.errstate(invalid="ignore"):
        return totals.real.sum(axis=1) / totals.imag.sum(axis=1), totals.imag.sum(axis=0)
