"""Seeded points for tests."""

import itertools

import numpy as np

from tests import oracle


def physical_points(count, seed, high=0.5):
    """Rows of s1..s4, spread evenly over the physical part of [0, high]^4."""
    points = np.random.default_rng(seed).uniform(0, high, (4 * count + 20, 4))
    return points[[oracle.is_physical(*point[1:]) for point in points]][:count]


def extreme_points(count, seed):
    """Physical points whose rates lie anywhere from 1e-12 to just under 1/2."""
    rng = np.random.default_rng(seed)
    a, b, c = 0.25 * 10 ** -rng.uniform(0, rng.choice([1, 4, 12], count), (3, count))
    offset = 0.25 * 10 ** -rng.uniform(0, 10, count)
    s1 = np.where(rng.random(count) < 0.5, offset, 0.5 - offset)
    return np.stack([s1, a + b, a + c, b + c], axis=1)


def point_in_case(case, seed):
    return next(p for p in physical_points(400, seed) if oracle.classify(*p)[0] == case)


def known_states(count, seed):
    """Rows of s1..s7 of random GHZ-diagonal states."""
    weights = np.array([[12, 1, 1, 1], [2, 0.5, 0.5, 0.5]]).ravel()
    states = np.random.default_rng(seed).dirichlet(weights, 2 * count + 10).reshape(-1, 2, 4)
    rates = np.array([oracle.seven_rates(state) for state in states])
    return rates[rates[:, :4].max(axis=1) <= 0.5][:count]


def sequences_up_to(length):
    orders = (itertools.product("BP", repeat=n) for n in range(length + 1))
    return ["".join(letters) or "none" for letters in itertools.chain(*orders)]
