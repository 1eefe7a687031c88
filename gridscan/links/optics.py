"""What the parties observe of each source, through their arms.

docs/theory/links.md and docs/theory/weak-pulses.md derive it.


Every small quantity is a sum of terms that do not cancel, so all keep their digits at any loss.

Each kernel fills the rows of `out`, the patterns `q` of all rounds, and those `r` of the rounds in
which every laser sent one photon.
"""

import math
from typing import Any, NamedTuple

from gridscan.simd.compiler import Kernel, Table, TableOut, Vector, VectorOut, formula, routine
from gridscan.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    broadcast,
    clip,
    fma,
    maximum,
    minimum,
    polynomial,
    where,
)
from gridscan.simd.logarithms import LN2, exp2
from gridscan.simd.memory import load, slots_of, store

# The rows that a source fills. One with tagged rounds has their share in place of the last.
COINCIDENCES, PHASE_ERROR, PAIR_ERROR = range(3)
UNTAGGED_SHARE = PAIR_ERROR
# An error rate is a ratio of chances that may underflow, so a fainter arm is taken as this faint.
FAINTEST = 1e-100
_FAINTEST_BACKGROUND = 1e-60
_BITS_PER_DB = math.log2(10) / 10

_RECEIVER = 1
_some_per_mean = polynomial(tuple((-1) ** n / math.factorial(n + 1) for n in range(14)))


class Hardware(NamedTuple):
    """Each has a column for each link, and a row for each party or just one for all."""

    distance: Table
    attenuation: Table
    extra_loss: Table
    detector_efficiency: Table
    dark_count: Table
    misalignment: Table


@formula
def of_arm(table: Table, party: int, start: int) -> Lanes:
    return load(table[min(party, len(table) - 1)], start)


@formula
def transmission(link: Hardware, party: int, start: int) -> Lanes:
    length, further = of_arm(link.distance, party, start), of_arm(link.extra_loss, party, start)
    loss = fma(of_arm(link.attenuation, party, start), length, further)
    return of_arm(link.detector_efficiency, party, start) * exp2(loss * -_BITS_PER_DB)


@formula
def dark_count(link: Hardware, party: int, start: int) -> Lanes:
    p = of_arm(link.dark_count, party, start)
    return where(p > 0.0, maximum(p, _FAINTEST_BACKGROUND), 0.0)


@formula
def either(x: Lanes, y: Lanes) -> Lanes:
    """The chance that one of two independent things happens, or both."""
    return fma(x, 1.0 - y, y)


@formula
def blur_of_a_photon(t: Lanes, p: Lanes, misalignment: Lanes) -> Lanes:
    """1 less the visibility of a party who is sent one photon, and has a click."""
    background, wrong = either(p, p), either(p, 2.0 * misalignment)
    return minimum(fma(t, wrong, (1.0 - t) * background) / either(t, background), 1.0)


@Kernel
def ghz_source(
    hardware: Hardware,
    source_noise: Vector,
    emission: Vector,
    parties: int,
    out: TableOut,
    q: TableOut,
    work: VectorOut,
) -> None:
    """Fill the rows of `out`, and the patterns. `work` needs a slot for each party.

    With equal arms `q` may go by weight, and then has one pattern for each number of errors.
    """
    link, zero, by_weight = Hardware(*hardware), broadcast(0.0), len(q) < 1 << (parties - 1)
    blurs = slots_of(work, 0, zero)
    for start in range(0, len(emission), WIDTH):
        emitted = load(emission, start)
        full, empty, empty_per_full = emitted, 1.0 - emitted, (1.0 - emitted) / emitted
        for party in range(parties):
            t, p = transmission(link, party, start), dark_count(link, party, start)
            background = either(p, p)
            full, empty = full * either(t, background), empty * background
            t = maximum(t, FAINTEST)
            empty_per_full *= background / either(t, background)
            blurs[party] = blur_of_a_photon(t, p, of_arm(link.misalignment, party, start))

        noise = either(empty_per_full / (1.0 + empty_per_full), load(source_noise, start))
        lost, worst, second = noise, zero, zero
        for party in range(parties):
            blur = blurs[party]
            lost = either(lost, blur)
            worst, second = maximum(worst, blur), maximum(second, minimum(worst, blur))
        store(out[COINCIDENCES], start, full + empty)
        store(out[PHASE_ERROR], start, minimum(0.5 * lost, 0.5))
        store(out[PAIR_ERROR], start, minimum(0.5 * either(noise, either(worst, second)), 0.5))

        for row in range(len(q)):
            pattern = (1 << row) - 1 if by_weight else row
            first_right, first_wrong = 1.0 - 0.5 * blurs[0], 0.5 * blurs[0]
            for party in range(1, parties):
                flipped = 0.5 * blurs[party]
                kept, differs = 1.0 - flipped, pattern >> (party - 1) & 1
                first_right *= flipped if differs else kept
                first_wrong *= kept if differs else flipped
            white = noise / (1 << (parties - 1))
            store(q[row], start, fma(1.0 - noise, first_right + first_wrong, white))


@Kernel
def pair_source(
    hardware: Hardware, source_noise: Vector, brightness: Vector, out: TableOut, q: TableOut
) -> None:
    """Fill the rows of `out`, and the two patterns."""
    link = Hardware(*hardware)
    for start in range(0, len(brightness), WIDTH):
        lam = load(brightness, start)
        pa, pb = dark_count(link, 0, start), dark_count(link, 1, start)
        first, second = transmission(link, 0, start), transmission(link, 1, start)
        ta, tb = maximum(first, FAINTEST), maximum(second, FAINTEST)
        dark_a, dark_b = either(pa, pa), either(pb, pb)
        x, y, z = ta * lam, tb * lam, either(ta, tb) * lam  # A, B and C, each less 1
        ab, c = (1.0 + x) * (1.0 + y), 1.0 + z
        # The clicks that independent arms would give, and what the pairs add to them, times ABC.
        singles = fma(x, 2.0 + x, dark_a) * fma(y, 2.0 + y, dark_b) * c / ab
        pairs, any_dark = ta * tb * lam * (1.0 + lam), either(dark_a, dark_b)
        shortfall = (z + any_dark) / c + (fma(x, y, x + y) + any_dark) / ab
        total = fma(pairs, 2.0 - shortfall, singles)
        ea, eb = of_arm(link.misalignment, 0, start), of_arm(link.misalignment, 1, start)
        # A dark count in either party's other detector makes a double click, and so a random bit.
        blur = either(either(load(source_noise, start), either(2.0 * ea, 2.0 * eb)), either(pa, pb))
        error = clip(0.5 * fma(pairs, 2.0 * blur - shortfall, singles) / total, 0.0, 0.5)
        dimmed = where(pa > 0.0, 1.0, first / ta) * where(pb > 0.0, 1.0, second / tb)
        store(out[COINCIDENCES], start, total / (ab * c) * dimmed)
        store(out[PHASE_ERROR], start, error)
        store(out[PAIR_ERROR], start, error)
        store(q[0], start, 1.0 - error)
        store(q[1], start, error)


@formula
def _no_photon(mean: Lanes) -> Lanes:
    return exp2(mean * (-1 / LN2))


@formula
def _some_photon(mean: Lanes) -> Lanes:
    """1 - exp(-mean), without the cancellation for a faint beam."""
    return where(mean < 0.4, mean * _some_per_mean(mean), 1.0 - _no_photon(mean))


@Kernel
def decoy_source(
    hardware: Hardware, intensity: Vector, out: TableOut, q: TableOut, r: TableOut
) -> None:
    link = Hardware(*hardware)
    for start in range(0, len(intensity), WIDTH):
        mu, true_t = load(intensity, start), transmission(link, _RECEIVER, start)
        p, e = dark_count(link, _RECEIVER, start), of_arm(link.misalignment, _RECEIVER, start)
        t = maximum(true_t, FAINTEST)
        right = either(_some_photon(mu * t * (1.0 - e)), p)
        wrong = either(_some_photon(mu * t * e), p)
        clicks = either(wrong, right)
        error = minimum(wrong * fma(right, -0.5, 1.0) / clicks, 0.5)
        phase_error = 0.5 * blur_of_a_photon(t, p, e)
        share = mu * _no_photon(mu) * either(t, either(p, p)) / clicks

        store(out[COINCIDENCES], start, clicks * where(p > 0.0, 1.0, true_t / t))
        store(out[PHASE_ERROR], start, phase_error)
        store(out[UNTAGGED_SHARE], start, minimum(share, 1.0))
        store(q[0], start, 1.0 - error)
        store(q[1], start, error)
        store(r[0], start, 1.0 - phase_error)
        store(r[1], start, phase_error)


@routine
def _one_click(x: Lanes, y: Lanes, p: Lanes) -> Lanes:
    """In an output where beams of x and y photons on average meet with a random phase."""
    half, step = 0.5 * (x + y), 0.25 * x * y
    dark = _no_photon(half)
    total, term, n = either(_some_photon(half), p), step, 1
    while any_lane(term > total * 2.0**-56):  # the series of the Bessel function I0, less 1
        total, n = total + term, n + 1
        term *= step * (1.0 / (n * n))
    return 2.0 * (1.0 - p) * dark * total


@routine
def _around_the_ring(outputs: Any, parties: int, strings: Any) -> Lanes:
    """The product of the outputs' factors for each string of sent bits, and the sum of those.

    Output j has four factors, for the bits of party j and, times 2, of the next party.
    """
    strings[0] = strings[1] = broadcast(1.0)
    for party in range(1, parties):
        for string in range(1 << party):
            first = 4 * (party - 1) + (string >> (party - 1))
            strings[string + (1 << party)] = strings[string] * outputs[first + 2]
            strings[string] *= outputs[first]
    total = broadcast(0.0)
    for string in range(1 << parties):
        strings[string] *= outputs[4 * (parties - 1) + (string >> (parties - 1)) + 2 * (string & 1)]
        total += strings[string]
    return total


@routine
def _store_folded(table: TableOut, start: int, strings: Any, total: Lanes) -> None:
    scale, last = 1.0 / total, 2 * len(table) - 1
    for pattern in range(len(table)):
        store(table[pattern], start, (strings[2 * pattern] + strings[last - 2 * pattern]) * scale)


def mdi_slots(parties: int) -> int:
    return 9 * parties + 2**parties


@Kernel
def mdi_source(
    hardware: Hardware,
    intensity: Table,
    visibility: Vector,
    parties: int,
    out: TableOut,
    q: TableOut,
    r: TableOut,
    work: VectorOut,
) -> None:
    """Each output's factors are scaled by its own party's light, so that no product underflows."""
    link, zero = Hardware(*hardware), broadcast(0.0)
    t, strings = slots_of(work, 0, zero), slots_of(work, 9 * parties, zero)
    of_pulses, of_photons = slots_of(work, parties, zero), slots_of(work, 5 * parties, zero)
    for start in range(0, len(visibility), WIDTH):
        p, clicks, share = minimum(dark_count(link, 0, start), 1 - 2.0**-53), zero + 1.0, zero + 1.0
        for party in range(parties):
            true_t = transmission(link, party, start)
            t[party] = maximum(true_t, FAINTEST)
            clicks *= where(p > 0.0, 1.0, true_t / t[party])

        lost = 1.0 - load(visibility, start)  # of the X parity's bias, if the sent bits all agree
        for party in range(parties):
            later = (party + 1) % parties
            mu, e = of_arm(intensity, party, start), of_arm(link.misalignment, party, start)
            next_e = of_arm(link.misalignment, later, start)
            light, next_light = mu * t[party], of_arm(intensity, later, start) * t[later]
            background = 2.0 * p * (1.0 - t[party])
            pulse_scale, photon_scale = light + 2.0 * p, t[party] + background
            for bits in range(4):
                x = light * (e if bits & 1 else 1.0 - e)
                y = next_light * (1.0 - next_e if bits & 2 else next_e)
                of_pulses[4 * party + bits] = _one_click(x, y, p) / pulse_scale
                a, b = zero if bits & 1 else t[party], t[later] if bits & 2 else zero
                one_click = fma(2.0 * p * (1.0 - a), 1.0 - b, either(b, a))
                of_photons[4 * party + bits] = one_click / photon_scale
            clicks *= 0.5 * pulse_scale
            share *= mu * _no_photon(mu) * (1.0 - p) * photon_scale / pulse_scale
            lost = either(lost, either(background / photon_scale, 2.0 * e))

        all_pulses = _around_the_ring(of_pulses, parties, strings)
        _store_folded(q, start, strings, all_pulses)
        all_photons, disagreeing = _around_the_ring(of_photons, parties, strings), zero
        for string in range(1, (1 << parties) - 1):
            disagreeing += strings[string]
        for party in range(parties):
            e = of_arm(link.misalignment, party, start)
            for string in range(1 << parties):
                if not string >> party & 1:
                    other = string + (1 << party)
                    own, others = strings[string], strings[other]
                    strings[string] = fma(e, others, (1.0 - e) * own)
                    strings[other] = fma(e, own, (1.0 - e) * others)
        _store_folded(r, start, strings, all_photons)

        store(out[COINCIDENCES], start, clicks * all_pulses)
        store(out[PHASE_ERROR], start, minimum(0.5 * either(disagreeing / all_photons, lost), 0.5))
        store(out[UNTAGGED_SHARE], start, minimum(share * all_photons / all_pulses, 1.0))
