"""Weak pulses photon by photon, from creation operators. No gridscan, and none of its formulas."""

import functools
import itertools
import math
from collections import Counter, defaultdict

import numpy as np

MOST_PHOTONS = 9  # in a pulse


def _poisson(mean, count):
    return math.exp(-mean) * mean**count / math.factorial(count)


def _fates(photons, t, e):
    """The chance that so many arrive with the polarisation that was sent, and so many turned."""
    fates = {(0, 0): 1.0}
    for _ in range(photons):
        later = defaultdict(float)
        for (right, wrong), chance in fates.items():
            later[right, wrong] += chance * (1 - t)
            later[right + 1, wrong] += chance * t * (1 - e)
            later[right, wrong + 1] += chance * t * e
        fates = later
    return fates


def _pulse(mu, t, e):
    fates = defaultdict(float)
    for photons in range(MOST_PHOTONS + 1):
        for fate, chance in _fates(photons, t, e).items():
            fates[fate] += _poisson(mu, photons) * chance
    return fates


def decoy(mu, t, e, p):
    """The coincidences, the bit error rate, the untagged share and its error rate."""

    def clicks_and_errors(fates):
        clicks = errors = 0
        for (right, wrong), chance in fates.items():
            good, bad = 1 if right else p, 1 if wrong else p
            clicks += chance * (good + bad - good * bad)
            errors += chance * bad * (1 - good / 2)
        return clicks, errors / clicks

    clicks, error = clicks_and_errors(_pulse(mu, t, e))
    of_one, error_of_one = clicks_and_errors(_fates(1, t, e))
    return clicks, error, _poisson(mu, 1) * of_one / clicks, error_of_one


def _counts(photons):
    """The chance of each multiset of modes, for photons with amplitudes over the modes."""
    amplitudes = {(): 1.0}
    for photon in photons:
        later = defaultdict(float)
        for (modes, amplitude), (mode, own) in itertools.product(amplitudes.items(), photon):
            later[tuple(sorted((*modes, mode)))] += amplitude * own
        amplitudes = later
    weights = {
        modes: amplitude**2 * math.prod(map(math.factorial, Counter(modes).values()))
        for modes, amplitude in amplitudes.items()
    }
    return {modes: weight / sum(weights.values()) for modes, weight in weights.items()}


def _alone(sign, lit, p):
    """The chance that only the detector of this sign clicks, if light reaches those `lit`."""
    return 0 if -sign in lit else (1 if sign in lit else p) * (1 - p)


@functools.cache
def _one_click(horizontal, vertical, p):
    photons = [[(1, 1), (-1, 1)]] * horizontal + [[(1, 1), (-1, -1)]] * vertical
    outcomes = _counts(photons).items()
    return sum(chance * _alone(sign, modes, p) for modes, chance in outcomes for sign in (1, -1))


def _z_rounds(fates, p):
    """The chance of a success with each pattern. Output j has H of party j and V of the next."""
    parties, size = len(fates), MOST_PHOTONS + 1
    outputs = np.array([[_one_click(h, v, p) for v in range(size)] for h in range(size)])
    q = np.zeros(2 ** (parties - 1))
    for bits in itertools.product((0, 1), repeat=parties):
        ring = np.eye(size)
        for bit, own in zip(bits, fates, strict=True):
            by_v_and_h = np.zeros((size, size))
            for (right, wrong), chance in own.items():
                by_v_and_h[(right, wrong) if bit else (wrong, right)] = chance
            ring = ring @ by_v_and_h @ outputs
        pattern = sum((bit ^ bits[0]) << place for place, bit in enumerate(bits[1:]))
        q[pattern] += np.trace(ring) / 2**parties
    return q


def _phase_error(t, e, p):
    """Each party sends one diagonal photon, which may be lost or have its sign turned."""
    parties, successes, errors = len(t), 0, 0
    for fates in itertools.product((0, 1, -1), repeat=parties):
        weight = math.prod(
            (1 - t[j], t[j] * (1 - e[j]), t[j] * e[j])[fate] for j, fate in enumerate(fates)
        )
        photons = [
            [
                ((j, 1), 1),
                ((j, -1), 1),
                (((j - 1) % parties, 1), sign),
                (((j - 1) % parties, -1), -sign),
            ]
            for j, sign in enumerate(fates)
            if sign
        ]
        for modes, chance in _counts(photons).items():
            lit = [[sign for output, sign in modes if output == j] for j in range(parties)]
            for signs in itertools.product((1, -1), repeat=parties):
                found = weight * chance * math.prod(map(_alone, signs, lit, [p] * parties))
                successes += found
                # A lost photon's sign was as likely the one as the other.
                errors += found * (0.5 if 0 in fates else math.prod(signs) < 0)
    return errors / successes


def mdi(mu, t, e, p):
    """The coincidences, their patterns, the untagged share, its patterns and its phase error."""
    pulses = _z_rounds(list(map(_pulse, mu, t, e)), p)
    photons = _z_rounds([_fates(1, *own) for own in zip(t, e, strict=True)], p)
    share = math.prod(_poisson(each, 1) for each in mu) * photons.sum() / pulses.sum()
    return (
        pulses.sum(),
        pulses / pulses.sum(),
        share,
        photons / photons.sum(),
        _phase_error(t, e, p),
    )
