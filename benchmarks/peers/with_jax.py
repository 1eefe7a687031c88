"""JAX with `jit`, in float64. Its inputs are put on the device before the clock starts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers import formulas

jax.config.update("jax_enable_x64", True)

VERSION = jax.__version__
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
