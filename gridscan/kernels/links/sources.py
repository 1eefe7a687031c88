"""What the parties of a link observe, for each kind of source. See docs/theory/links.md.

Every small quantity is a sum of terms that do not cancel, so all keep their digits at any loss.
"""

import math
from typing import NamedTuple

from gridscan.simd.compiler import Kernel, TableOut, Vector, VectorOut, formula
from gridscan.simd.lanes import WIDTH, Lanes, broadcast, clip, fma, maximum, minimum, where
from gridscan.simd.logarithms import exp2
from gridscan.simd.memory import load, slots_of, store

OBSERVED = ("coincidences", "s1", "pair_error")
_BITS_PER_DB = math.log2(10) / 10
# An error rate is a ratio of chances that may underflow, so a fainter arm is taken as this faint.
_FAINTEST = 1e-100
_FAINTEST_BACKGROUND = 1e-60


class Hardware(NamedTuple):
    distance: Vector
    attenuation: Vector
    extra_loss: Vector
    detector_efficiency: Vector
    dark_count: Vector
    misalignment: Vector
    source_noise: Vector


@formula
def _transmission(link: Hardware, start: int, extra_distance: float) -> Lanes:
    length = load(link.distance, start) + extra_distance
    loss = fma(load(link.attenuation, start), length, load(link.extra_loss, start))
    return load(link.detector_efficiency, start) * exp2(loss * -_BITS_PER_DB)


@formula
def _dark_count(link: Hardware, start: int) -> Lanes:
    p = load(link.dark_count, start)
    return where(p > 0.0, maximum(p, _FAINTEST_BACKGROUND), 0.0)


@formula
def _either(x: Lanes, y: Lanes) -> Lanes:
    """The chance that one of two independent things happens, or both."""
    return fma(x, 1.0 - y, y)


@Kernel
def ghz_source(
    hardware: Hardware,
    extra_distance: Vector,
    by_weight: bool,
    out: TableOut,
    q: TableOut,
    work: VectorOut,
) -> None:
    """Fill the rows OBSERVED of `out`, and the patterns. `work` needs a slot for each party.

    With equal arms `q` may go `by_weight`, and then has one pattern for each number of errors.
    """
    link, zero, parties = Hardware(*hardware), broadcast(0.0), len(extra_distance)
    flips = slots_of(work, 0, zero)
    for start in range(0, len(link.distance), WIDTH):
        p, noise = _dark_count(link, start), load(link.source_noise, start)
        background, wrong = _either(p, p), _either(p, 2.0 * load(link.misalignment, start))
        coincidences, lost, worst, second = zero + 1.0, noise, zero, zero
        for party in range(parties):
            t = _transmission(link, start, extra_distance[party])
            coincidences *= _either(t, background)
            t = maximum(t, _FAINTEST)
            blur = minimum(fma(t, wrong, (1.0 - t) * background) / _either(t, background), 1.0)
            flips[party], lost = 0.5 * blur, _either(lost, blur)  # blur is 1 - visibility
            worst, second = maximum(worst, blur), maximum(second, minimum(worst, blur))
        store(out[0], start, coincidences)
        store(out[1], start, minimum(0.5 * lost, 0.5))
        store(out[2], start, minimum(0.5 * _either(noise, _either(worst, second)), 0.5))
        for row in range(len(q)):
            pattern = (1 << row) - 1 if by_weight else row
            first_right, first_wrong = 1.0 - flips[0], flips[0]
            for party in range(1, parties):
                flipped, kept = flips[party], 1.0 - flips[party]
                differs = pattern >> (party - 1) & 1
                first_right *= flipped if differs else kept
                first_wrong *= kept if differs else flipped
            white = noise / (1 << (parties - 1))
            store(q[row], start, fma(1.0 - noise, first_right + first_wrong, white))


@Kernel
def pair_source(
    hardware: Hardware, extra_distance: Vector, brightness: Vector, out: TableOut
) -> None:
    """Fill the rows OBSERVED of `out`."""
    link = Hardware(*hardware)
    for start in range(0, len(link.distance), WIDTH):
        lam, p = load(brightness, start), _dark_count(link, start)
        first = _transmission(link, start, extra_distance[0])
        second = _transmission(link, start, extra_distance[1])
        ta, tb, background = maximum(first, _FAINTEST), maximum(second, _FAINTEST), _either(p, p)
        x, y, z = ta * lam, tb * lam, _either(ta, tb) * lam  # A, B and C, each less 1
        ab, c = (1.0 + x) * (1.0 + y), 1.0 + z
        # The clicks that independent arms would give, and what the pairs add to them, times ABC.
        singles = fma(x, 2.0 + x, background) * fma(y, 2.0 + y, background) * c / ab
        pairs, any_dark = ta * tb * lam * (1.0 + lam), _either(background, background)
        shortfall = (z + any_dark) / c + (fma(x, y, x + y) + any_dark) / ab
        total = fma(pairs, 2.0 - shortfall, singles)
        e = 2.0 * load(link.misalignment, start)
        # A dark count in either party's other detector makes a double click, and so a random bit.
        blur = _either(_either(load(link.source_noise, start), _either(e, e)), background)
        error = clip(0.5 * fma(pairs, 2.0 * blur - shortfall, singles) / total, 0.0, 0.5)
        dimmed = where(p > 0.0, 1.0, (first / ta) * (second / tb))
        store(out[0], start, total / (ab * c) * dimmed)
        store(out[1], start, error)
        store(out[2], start, error)
