"""A numerical search for the eavesdropper's best state, which knows nothing of water-filling."""

import numpy as np
from scipy.optimize import minimize

from tests import oracle


def after_steps(p, steps):
    """The steps on the probabilities p[phase error, pattern], straight from what each one does."""
    patterns = np.arange(p.shape[1])
    xor = patterns[:, None] ^ patterns

    def three(x, y, z):
        return z[xor] @ (y[xor] @ x)

    for letter in oracle.spelled_out(steps):
        even, odd = p
        if letter == "B":  # kept when the patterns match; the phase errors add
            p = np.array([even**2 + odd**2, 2 * even * odd])
        else:  # the patterns add; the phase error is the majority
            right = three(even, even, even + 3 * odd)
            p = np.array([right, three(odd, odd, odd + 3 * even)])
        p = p / p.sum()
    return p


def lowest_bias(s1, patterns, steps, seed, starts=4):
    """The lowest phase bias after the steps among states with this s1 and these patterns."""
    q, rng = np.asarray(patterns), np.random.default_rng(seed)

    def log_bias(share):  # share: how much of each pattern has a phase error
        even, odd = after_steps(np.array([q * (1 - share), q * share]), steps)
        return np.log(max(abs(even.sum() - odd.sum()), 1e-300))

    found = []
    for _ in range(starts):
        result = minimize(
            log_bias,
            np.clip(s1 + rng.normal(0, 0.1, len(q)), 0, 1),
            bounds=[(0, 1)] * len(q),
            constraints={"type": "eq", "fun": lambda share: share @ q - s1},
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 300},
        )
        if abs(result.x @ q - s1) < 1e-9:
            found.append(np.exp(result.fun))
    return min(found)


def rate_with_bias(bias, patterns, steps):
    q = after_steps(np.array([patterns, np.zeros(len(patterns))]), steps).sum(axis=0)
    parties = range(len(q).bit_length() - 1)
    errors = [q[np.arange(len(q)) >> party & 1 == 1].sum() for party in parties]
    return float(1 - oracle.h((1 - bias) / 2) - max(map(oracle.h, errors)))
