"""The two-basis entropy bound in JAX, by gridscan's algorithm: two nested Newton iterations."""

from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.peers import formulas
from benchmarks.peers.formulas import LN2


def _best_reply(log_k: Any, excess: Any, n: int) -> tuple[Any, ...]:
    order = 1 - 1 / n
    asymptote = jnp.maximum(log_k, log_k / (1 + order))

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        excess = state[0] - state[1] * state[2]
        y = jnp.exp(jnp.clip(asymptote + excess, -300, 600))
        u = jnp.tanh(y)
        shortfall = jnp.log(jnp.where(asymptote < 0, u / y, u)) + (asymptote < 0) * excess
        steepness = (1 - u * u) * y / u
        return (
            excess,
            excess + order * shortfall,
            1 / (1 + order * steepness),
            shortfall,
            u,
            y,
            steepness,
        )

    zero = jnp.zeros_like(excess)
    excess, residual, damping, shortfall, u, y, steepness = jax.lax.while_loop(
        lambda state: (jnp.abs(state[1]) > 1e-7).any(), step, step((excess, zero, zero))
    )
    x = jnp.exp((jnp.minimum(asymptote, 0) + shortfall) / n)
    u_gain = formulas.gain(jnp, jnp.maximum(u, 1e-100)) / jnp.maximum(u, 1e-100) ** 2
    return excess, x, steepness * damping / n, u_gain * u / y * (1 + residual)


def rate(n: int, s1: Any, s2: Any, s3: Any, s4: Any) -> Any:
    """At physical points."""
    errors, _ = formulas.patterns(jnp, s2, s3, s4)
    q0 = 1 - sum(errors)
    chances, bias = jnp.stack([q0, *errors]) / q0, (1 - 2 * s1) / q0
    logs = jnp.log(jnp.maximum(chances, 1e-300))
    log_x = jnp.log(jnp.clip(1 - 2 * s1 / q0, 1e-300, 1 - 2.0**-52))
    u = jnp.exp(n * log_x)
    log_y = jnp.where(u < 1e-3, n * log_x, jnp.log(jnp.arctanh(u)))
    roots = jnp.exp(logs * (n / (2 * n - 1))).sum(axis=0)
    log_c = jnp.maximum((2 * n - 1) * jnp.log(bias / roots), (n - 1) * log_x + log_y)

    def climb(state: tuple[Any, ...]) -> tuple[Any, ...]:
        log_c, excess, _, _ = state
        excess, x, growth, gained = _best_reply(log_c + (1 - n) * logs, excess, n)
        d = chances * x
        lacking = bias - d.sum(axis=0)
        dual = jnp.exp(log_c) * ((d * gained).sum(axis=0) + lacking * n / LN2)
        step = lacking / (d * growth).sum(axis=0)
        moving = (jnp.abs(step) > 1e-5) & (jnp.abs(lacking) > bias * 2.0**-49)
        change = (2 * n - 1) * jnp.log(jnp.clip(1 + step / (2 * n - 1), 0.5, 1e9))
        return jnp.where(moving, log_c + change, log_c), excess, dual, moving.any()

    start = (log_c, jnp.zeros_like(logs), bias, jnp.array(True))
    dual = jax.lax.while_loop(lambda state: state[3], climb, start)[2]
    powers = chances**n
    passing = powers.sum(axis=0)
    return dual / passing - formulas.cost(jnp, tuple(powers[1:] / passing))
