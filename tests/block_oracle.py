"""Blocks and the entropy bound in mpmath, by bisection alone. Nothing here imports gridscan."""

import itertools
import math

from mpmath import mp, mpf

from tests import oracle


def patterns_of(s2, s3, s4):
    """In the order of `conference_rate`."""
    s2, s3, s4 = map(oracle.precise, (s2, s3, s4))
    with mp.workdps(400):
        errors = [max(x, 0) / 2 for x in (s2 - s3 + s4, s3 + s4 - s2, s2 + s3 - s4)]
        return [1 - sum(errors), *errors]


def uniform(sz, parties):
    with mp.workdps(400):
        size, sz = 2 ** (parties - 1), oracle.precise(sz)
        return [1 - 2 * sz + 2 * sz / size, *[2 * sz / size] * (size - 1)]


def gain_of(bias):
    bias = abs(bias)
    return bias**2 / (2 * mp.ln2) if bias < 1e-15 else 1 - oracle.h((1 - bias) / 2)


def cost_of(q, length):
    powers = [x**length for x in q]
    sides = (
        [sum(x for a, x in enumerate(powers) if a >> party & 1 == bit) for bit in (0, 1)]
        for party in range(len(q).bit_length() - 1)
    )
    return max(oracle.h(min(each) / sum(powers)) for each in sides)


def paper_gain(s1, q, length):
    ordered, bias = sorted(q), 1 - 2 * oracle.precise(s1)
    filled = itertools.accumulate([0, *ordered[:-1]])
    level = max((bias - under) / (len(q) - k) for k, under in enumerate(filled))
    return gain_of(sum(min(x, level) ** length for x in q) / sum(x**length for x in q))


def known_gain(q, d, length):
    terms = (x**length * gain_of((y / x) ** length) for x, y in zip(q, d, strict=True) if x)
    return sum(terms) / sum(x**length for x in q)


def _crossing(rising, low, high, halvings):
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return low


def entropy_gain(s1, q, length):
    """The least gain over all biases with the observed sum.

    At the minimum of a sum of convex terms, all their slopes are equal. Doubles are enough to find
    where that is, since the gain is flat there; the sum is then made exact on the largest pattern.
    """
    bias, kinds = 1 - 2 * oracle.precise(s1), sorted({x for x in q if x})
    if bias in (0, 1):
        return bias

    def log_slope(chance, log_x):
        u = math.exp(length * log_x)
        artanh = (
            length * log_x
            if u < 1e-9
            else math.log((math.log1p(u) - math.log(-math.expm1(length * log_x))) / 2)
        )
        return (length - 1) * (math.log(chance) + log_x) + artanh

    def shares(slope):
        def share(chance):
            place = _crossing(lambda t: log_slope(chance, -math.exp(-t)) - slope, -7, 90, 62)
            return mp.exp(-mp.exp(-place))

        return {chance: share(float(chance)) for chance in kinds}

    def biases(slope):
        found = shares(slope)
        return [x * found.get(x, 0) for x in q]

    d = biases(_crossing(lambda slope: sum(biases(slope)) - bias, -200.0 * length, 9, 64))
    top = q.index(max(q))
    d[top] += bias - sum(d)
    return known_gain(q, d, length)


def outcome(s1, q, length, bound="paper"):
    """The gain and the cost."""
    with mp.workdps(60):
        q = [x if isinstance(x, mpf) else oracle.precise(x) for x in q]
        q = [x / whole for whole in [sum(q)] for x in q]
        return (paper_gain if bound == "paper" else entropy_gain)(s1, q, length), cost_of(q, length)


def patterns_in(state):
    """As reference tables write them: `s2 s3 s4`, `white sz parties` or `patterns q0 q1 ...`."""
    kind, *words = state.split()
    if kind == "patterns":
        return [float(word) for word in words]
    if kind == "white":
        return [float(each) for each in uniform(float(words[0]), int(words[1]))]
    return [max(float(each), 0) for each in patterns_of(*map(float, state.split()))]
