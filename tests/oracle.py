"""Slow, independent routes to the right answers. Nothing here imports gridscan.

The first half is the paper's own mathematics: Table I and the maps on seven rates. It works on
Fractions or on mpmath numbers. The second half reaches depths at which those formulas would need
billions of digits.
"""

import csv
import itertools
import re
from fractions import Fraction
from pathlib import Path

from mpmath import mp, mpf

DIGITS = 400


def reference(name):
    with open(Path(__file__).parent / "reference" / f"{name}.csv") as file:
        return list(csv.DictReader(file))


def spelled_out(steps):
    return "".join(letter * int(n or 1) for letter, n in re.findall(r"([BP])(\d*)", steps))


def is_physical(s2, s3, s4):
    return min(s2 + s3 - s4, s2 - s3 + s4, -s2 + s3 + s4) >= 0


def table_one(s1, s2, s3, s4):
    """Rows of (conditions that must be > 0, conditions that must be >= 0, solution)."""
    half, b = (s1 - s1 + 1) / 2, 1 - 2 * s1
    m2, m3, m4 = s1 - s2 + s3 + s4, s1 + s2 - s3 + s4, s1 + s2 + s3 - s4
    return [
        ([], [b - max(s2 + s3, s3 + s4, s2 + s4)], (s1 + s2, s1 + s3, s1 + s4)),
        (
            [s3 + s4 - b],
            [b - 2 * s2 - abs(s3 - s4)],
            (s1 + s2, (s3 - s4 + 1) / 2, (s4 - s3 + 1) / 2),
        ),
        (
            [s2 + s4 - b],
            [b - 2 * s3 - abs(s2 - s4)],
            ((s2 - s4 + 1) / 2, s1 + s3, (s4 - s2 + 1) / 2),
        ),
        (
            [s2 + s3 - b],
            [b - 2 * s4 - abs(s2 - s3)],
            ((s2 - s3 + 1) / 2, (s3 - s2 + 1) / 2, s1 + s4),
        ),
        (
            [min(2 * s3 - s4, 2 * s4 - s3) - b + s2],
            [half - m2],
            ((2 - m2) / 3, (1 + m2) / 3, (1 + m2) / 3),
        ),
        (
            [min(2 * s4 - s2, 2 * s2 - s4) - b + s3],
            [half - m3],
            ((1 + m3) / 3, (2 - m3) / 3, (1 + m3) / 3),
        ),
        (
            [min(2 * s3 - s2, 2 * s2 - s3) - b + s4],
            [half - m4],
            ((1 + m4) / 3, (1 + m4) / 3, (2 - m4) / 3),
        ),
        ([min(m2, m3, m4) - half], [], (half, half, half)),
    ]


def classify(s1, s2, s3, s4):
    """(case, worst (s5, s6, s7), whether the point is on no boundary)."""
    if not is_physical(s2, s3, s4):
        return 0, None, False
    (match,) = [
        (case, solution, all(x > 0 for x in weak))
        for case, (strict, weak, solution) in enumerate(table_one(s1, s2, s3, s4), 1)
        if all(x > 0 for x in strict) and all(x >= 0 for x in weak)
    ]
    return match


def passing(s):
    return 1 + sum(x * x - x for x in s[1:4])


def b_map(s):
    x1, x2, x3, x4, x5, x6, x7 = s
    z, linear = x2**2 + x3**2 + x4**2, x1 - x2 - x3 - x4 + x5 + x6 + x7
    tops = (
        z - x1**2 - x5**2 - x6**2 - x7**2 + linear,
        z - 2 * x3 * x4,
        z - 2 * x2 * x4,
        z - 2 * x2 * x3,
        z - 2 * x1 * x5 - 2 * x6 * x7 + linear,
        z - 2 * x1 * x6 - 2 * x5 * x7 + linear,
        z - 2 * x1 * x7 - 2 * x5 * x6 + linear,
    )
    return [top / (2 * passing(s)) for top in tops]


def p_map(s):
    bits = [3 * x * (1 - x) ** 2 + x**3 for x in s[1:4]]
    mixed = [
        6 * x**2 * y - 3 * x**2 - 6 * x * y + 3 * x - 2 * y**3 + 3 * y**2
        for x, y in zip(s[1:4], s[4:], strict=True)
    ]
    return [3 * s[0] ** 2 * (1 - s[0]) + s[0] ** 3, *bits, *mixed]


def probabilities(s):
    """The eight GHZ-basis probabilities, indexed [phase error][B differs + 2 * C differs]."""
    s1, s2, s3, s4, s5, s6, s7 = s
    return [
        [1 - sum(s) / 4, (-s1 + s2 - s3 + s4 + s5 - s6 + s7) / 4,
         (-s1 - s2 + s3 + s4 - s5 + s6 + s7) / 4, (-s1 + s2 + s3 - s4 + s5 + s6 - s7) / 4],
        [(s1 - s2 - s3 - s4 + s5 + s6 + s7) / 4, (s1 + s2 - s3 + s4 - s5 + s6 - s7) / 4,
         (s1 - s2 + s3 + s4 + s5 - s6 - s7) / 4, (s1 + s2 + s3 - s4 - s5 - s6 + s7) / 4],
    ]  # fmt: skip


def seven_rates(p):
    (_, p010, p001, p011), (p100, p110, p101, p111) = p
    return [
        p100 + p101 + p110 + p111, p010 + p011 + p110 + p111, p001 + p011 + p101 + p111,
        p010 + p110 + p001 + p101, p100 + p011 + p010 + p101, p100 + p011 + p110 + p001,
        p100 + p111 + p010 + p001,
    ]  # fmt: skip


def h(x):
    return mpf(0) if x <= 0 or x >= 1 else -(x * mp.log(x) + (1 - x) * mp.log1p(-x)) / mp.ln2


def precise(x):
    return mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else mpf(float(x))


def _nearest_solution(s):
    """Table I after rounding, which may leave a boundary point in no case or in two."""
    return max(table_one(*s), key=lambda row: min(row[0] + row[1]))[2]


def outcome(rates, steps, f=1.0, digits=DIGITS):
    """Every variable from four or seven rates. With four, Table I is applied before each B-run."""
    with mp.workdps(digits):
        s, survival, previous = [precise(x) for x in rates], mpf(1), ""
        known = len(s) == 7
        for letter in spelled_out(steps):
            if not known and previous != "B":
                s = [*s[:4], *_nearest_solution(s[:4])]
            survival *= passing(s) / 2 if letter == "B" else mpf(1) / 3
            s, previous = (b_map if letter == "B" else p_map)(s), letter
        gain, cost = 1 - h(s[0]), f * max(h(s[1]), h(s[2]))
        return {
            "gain": gain,
            "cost": cost,
            "rate": gain - cost,
            "margin": mp.log(gain / cost, 2) if gain > 0 and cost > 0 else None,
            "survival": survival,
            "net_rate": survival * max(gain - cost, 0),
            "phase_error": s[0],
            "phase_bias": 1 - 2 * s[0],
            "bit_error": max(s[1], s[2]),
        }


def bisect(has_key, high=0.5, rounds=36):
    low = 0.0
    for _ in range(rounds):
        middle = (low + high) / 2
        low, high = (middle, high) if has_key(middle) else (low, middle)
    return (low + high) / 2


def _gain(bias):
    if bias < 1e-30:
        return bias**2 / (2 * mp.ln2)
    return 1 - h((1 - bias) / 2)


def deep_margin(rates, b_steps, p_steps=0, f=1.0):
    """(margin, has_key) for B-steps then P-steps, from Table I and the powers that B-steps take."""
    with mp.workdps(120):
        s = [precise(x) for x in rates]
        even, odd = probabilities([*s, *_nearest_solution(s)])
        q = [(x + y) ** 2**b_steps for x, y in zip(even, odd, strict=True)]
        d = [(x - y) ** 2**b_steps for x, y in zip(even, odd, strict=True)]
        bias, bit = sum(d) / sum(q), (q[3] + max(q[1:3])) / sum(q)
        phase = (1 - bias) / 2
        for _ in range(p_steps):
            bias, phase = (3 * bias - bias**3) / 2, phase**2 * (3 - 2 * phase)
            phase = phase if phase < 0.25 else (1 - bias) / 2
        log_correlation = 3**p_steps * mp.log1p(-2 * bit)
        bit, correlation = -mp.expm1(log_correlation) / 2, mp.exp(log_correlation)
        gain, cost = _gain(bias), f * h(bit)
        if f == 1 and min(gain, cost) > 0.5:
            return mp.log(gain / cost, 2), _gain(correlation) > h(phase)
        return mp.log(gain / cost, 2), gain > cost


def convolved(first, second):
    return [sum(x * second[i ^ j] for j, x in enumerate(first)) for i in range(len(first))]


def _after(bias, q, steps):
    """The worst bias and the patterns after some steps, with the water level found by sorting."""
    for letter in spelled_out(steps):
        if letter == "P":
            bias, q = (3 * bias - bias**3) / 2, convolved(q, convolved(q, q))
            continue
        ordered, norm = sorted(q), sum(x * x for x in q)
        filled = itertools.accumulate([0, *ordered[:-1]])
        level = max((bias - under) / (len(q) - k) for k, under in enumerate(filled))
        bias, q = sum(min(x, level) ** 2 for x in q) / norm, [x * x / norm for x in q]
    return bias, q


def conference(s1, patterns, steps, f=1.0, digits=DIGITS):
    """(gain, cost) for any number of parties."""
    with mp.workdps(digits):
        q = [precise(x) for x in patterns]
        whole = sum(q)
        bias, q = _after(1 - 2 * precise(s1), [x / whole for x in q], steps)
        parties = range(len(q).bit_length() - 1)
        errors = [sum(x for index, x in enumerate(q) if index >> party & 1) for party in parties]
        return 1 - h((1 - bias) / 2), f * max(map(h, errors))


def deep_gain_and_cost(rates, steps):
    """Of four rates after any order of steps, to 300 digits."""
    with mp.workdps(300):
        s1, s2, s3, s4 = map(precise, rates)
        errors = [(s2 - s3 + s4) / 2, (s3 + s4 - s2) / 2, (s2 + s3 - s4) / 2]
        bias, q = _after(1 - 2 * s1, [1 - sum(errors), *errors], steps)
        return _gain(bias), h(q[3] + max(q[1:3]))


def deep_key(rates, steps):
    """Whether four rates have a key after any order of steps; None if 300 digits cannot tell."""
    gain, cost = deep_gain_and_cost(rates, steps)
    with mp.workdps(300):
        return None if abs(gain - cost) <= mpf(10) ** -250 * gain else gain > cost
