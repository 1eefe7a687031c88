"""The finite-key bound as it is written, in mpmath or in plain floats. It imports no gridscan."""

import math

from mpmath import mp, mpf
from scipy.optimize import brentq

from tests import block_oracle, oracle


def _divergence(x, y, log):
    return (x * log(x / y) if x else 0) + ((1 - x) * log((1 - x) / (1 - y)) if x < 1 else 0)


def _root(excess, inside, outside):
    """Where `excess`, which is negative `inside`, turns positive; or else `outside`."""
    if not isinstance(inside, mpf):
        edge = outside + math.copysign(2e-16 if outside else 1e-300, inside - outside)
        return outside if excess(edge) <= 0 else brentq(excess, inside, edge, xtol=1e-16)
    for _ in range(130):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if excess(middle) < 0 else (inside, middle)
    return outside


def likelihood_exponents(letters, rounds, tests, lib=mp):
    """W, and the smaller of it and W'."""
    w = letters * (1 + lib.log(rounds / letters) / 2) - lib.log(2 * lib.pi * rounds) / 2
    untested = letters * lib.log(lib.e * rounds / (2 * tests))
    return w, min(w, (untested + lib.log(lib.e**2 * tests / (2 * lib.pi * rounds))) / 2)


def phase_error_bound(
    s1, q, steps, rounds, x_tests, z_tests, survivors, failure, lib=mp, looser=False
):
    """None where the bound gives no key. The `looser` one is that of releases up to 1.2.0."""

    def limit(x, z, end):
        return x if x == end else _root(lambda y: _divergence(x, y, lib.log) - z, x, end)

    key_rounds, size, length = rounds - x_tests - z_tests, len(q), survival([1], steps)[1]
    if key_rounds <= 0 or not survivors:
        return None
    if length == 1:
        s = limit(s1, lib.log(1 / failure) / x_tests, 1)
        u = ((x_tests + key_rounds) * s - x_tests * s1) / key_rounds
        return u if u < 0.5 else None
    z = lib.log((2 * size + 2) / failure)
    s = limit(s1, z / x_tests, 1)
    low, high = ({x: limit(x, z / z_tests, end) for x in set(q)} for end in (0, 1))
    if low[q[0]] - 2 * s < max(high[x] for x in q[1:]) or rounds < 2 * size:
        return None
    others = sum((low[x] / high[q[0]]) ** length for x in q[1:])
    mean = (1 - (1 - 2 * s / low[q[0]]) ** length) / (2 * (1 + others))
    if mean >= 0.5:
        return None
    w, smaller_w = likelihood_exponents(2 * size, rounds, x_tests + z_tests, lib)
    is_one_block = length == 2 or steps.startswith("AD")
    both = is_one_block and not looser and z < smaller_w <= w - lib.log(2)
    z, w = z + both * lib.log(2), w if looser else smaller_w
    u = _root(lambda u: _divergence(u, mean, lib.log) - (z + w) / survivors, mean, 0.5)
    if both:
        u = min(u, mean + (lib.sqrt(2 * key_rounds * z) + (length - 1) / 2) / survivors)
    return u if u < 0.5 else None


def _length(u, survivors, leak, parties, share, lib):
    if u is None:
        return 0
    gain = 1 + (u * lib.log(u) + (1 - u) * lib.log1p(-u)) / lib.log(2)
    verifying = next(bits for bits in range(200) if share * 2**bits >= parties - 1)
    return max(survivors * gain - leak - verifying + 2 * lib.log(2 * share) / lib.log(2), 0)


def survival(q, steps):
    if steps.startswith("AD"):
        return sum(x ** int(steps[2:]) for x in q) / int(steps[2:]), int(steps[2:])
    kept, count = 1, len(oracle.spelled_out(steps))
    for _ in range(count):
        passing = sum(x * x for x in q)
        kept, q = kept * passing / 2, [x * x / passing for x in q]
    return kept, 2**count


def planner(s1, q, steps, f=1.0, epsilon=1e-10, lib=mp, looser=False):
    """The forecast before it is rounded down, as a function of the rounds and the tests."""
    number = (lambda x: x if isinstance(x, mpf) else mpf(x)) if lib is mp else float
    with mp.workdps(70):
        s1, q, share = number(s1), list(map(number, q)), number(epsilon) / 4
        kept, length = survival(q, steps)
        cost = number(f * block_oracle.cost_of(list(map(mpf, q)), length))

    def forecast(*counts):
        with mp.workdps(70):
            rounds, x_tests, z_tests = counts = list(map(number, counts))
            survivors = (rounds - x_tests - z_tests) * kept
            u = phase_error_bound(s1, q, steps, *counts, survivors, share**2, lib, looser)
            return _length(u, survivors, survivors * cost, len(q).bit_length(), share, lib)

    return forecast


def from_run(x_tests, x_errors, z_counts, key_rounds, survivors, leak, steps, epsilon, candidates):
    with mp.workdps(70):
        z_tests, share = sum(z_counts), mpf(epsilon) / 4
        q = [mpf(count) / max(z_tests, 1) for count in z_counts]
        counts = map(mpf, (x_tests + z_tests + key_rounds, x_tests, z_tests, survivors))
        u = phase_error_bound(mpf(x_errors) / x_tests, q, steps, *counts, share**2 / candidates)
        return int(_length(u, survivors, leak, len(q).bit_length(), share, mp))
