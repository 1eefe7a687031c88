"""Cheaper corrections, the corner and the ceiling by routes of their own. No gridscan."""

import functools
import itertools

import numpy as np
from mpmath import mp, mpf
from scipy.optimize import minimize

from tests import oracle


def patterns_after(q, steps):
    """In mpmath, at the precision in force."""
    q = [x if isinstance(x, mpf) else oracle.precise(x) for x in q]
    for step in [steps] if steps.startswith("AD") else oracle.spelled_out(steps):
        if step == "P":
            q = oracle.convolved(q, oracle.convolved(q, q))
        else:
            q = [x ** (2 if step == "B" else int(step[2:])) for x in q]
        q = [x / whole for whole in [sum(q)] for x in q]
    return q


def entropy_given(q, classes):
    """H(pattern | its class)."""
    bits = mpf(0)
    for members in classes:
        top, *others = sorted((q[a] for a in members), reverse=True)
        if rest := sum(others):
            bits += top * mp.log1p(rest / top) + sum(
                x * mp.log((top + rest) / x) for x in others if x
            )
    return bits / mp.ln2


def pair_entropy(q, mask):
    sides = [sum(x for a, x in enumerate(q) if (a & mask).bit_count() % 2 == odd) for odd in (0, 1)]
    return entropy_given(sides, [(0, 1)])


def best_reference(q):
    masks = [0, *(1 << bit for bit in range(len(q).bit_length() - 1))]
    return min(max(pair_entropy(q, i ^ j) for j in masks) for i in masks)


@functools.cache
def subspaces(size):
    found, newest = set(), {frozenset({0})}
    while newest:
        spans = {V | {a ^ v for v in V} for V in newest for a in range(size) if a not in V}
        found, newest = found | spans, spans
    return found


def over_every_subspace(q):
    """What joint decoding needs: the most of H(a | a mod V) / dim V."""
    return max(
        entropy_given(q, {frozenset(a ^ v for v in V) for a in range(len(q))})
        / (len(V).bit_length() - 1)
        for V in subspaces(len(q))
    )


def over_sorted_groups(q):
    q, sizes = sorted(q, reverse=True), range(1, len(q).bit_length())
    return max(
        entropy_given(q, [range(at, at + 2**k) for at in range(0, len(q), 2**k)]) / k for k in sizes
    )


def cost(q, correction):
    if correction == "first":
        return max(pair_entropy(q, 1 << bit) for bit in range(len(q).bit_length() - 1))
    if correction == "best_reference":
        return best_reference(q)
    return min(over_sorted_groups(q), best_reference(q))


def corner_rates(rates):
    """All seven rates of the corner of Case 1, which the paper's maps then take exactly."""
    s1, *bit_errors = (oracle.Fraction(float(x)) for x in rates)
    return [s1, *bit_errors, *(s1 + error for error in bit_errors)]


def least_entanglement(s1, q):
    """Over the cuts around one party, and over the states with these rates, by an optimiser.

    Across a cut a state is a sum of Bell-diagonal blocks. One whose largest weight is the share
    p > 1/2 has the relative entropy of entanglement 1 - h(p) (Vedral and Plenio).
    """
    q, size = np.asarray(q, float), len(q)

    def entanglement(share, flip):  # share: how much of each pattern has a phase error
        largest = np.maximum(share, 1 - share) * q
        weight, partner = q + q[np.arange(size) ^ flip], largest[np.arange(size) ^ flip]
        p = np.clip(np.maximum(largest, partner) / weight, 0.5, 1 - 1e-15)
        return weight @ (1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)) / 2

    flips = {size - 1, *(1 << bit for bit in range(size.bit_length() - 1))}
    options = {
        "bounds": [(0, 0.5)] * size,
        "constraints": {"type": "eq", "fun": lambda share: share @ q - s1},
        "method": "SLSQP",
        "options": {"ftol": 1e-14, "maxiter": 500},
    }
    starts = (np.full(size, s1), np.where(q == q.max(), s1, 0))
    results = (
        minimize(entanglement, x, (flip,), **options)
        for flip, x in itertools.product(flips, starts)
    )
    return min(each.fun for each in results if abs(each.x @ q - s1) < 1e-10)
