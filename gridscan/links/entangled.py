"""What the parties observe of a source of GHZ states or of pairs. See docs/theory/links.md.

Every small quantity is a sum of terms that do not cancel, so all keep their digits at any loss.
"""

from gridscan.links.hardware import (
    COINCIDENCES,
    FAINTEST,
    PAIR_ERROR,
    PHASE_ERROR,
    Hardware,
    dark_count,
    either,
    of_arm,
    transmission,
)
from gridscan.simd.compiler import Kernel, TableOut, Vector, VectorOut, formula
from gridscan.simd.lanes import WIDTH, Lanes, broadcast, clip, fma, maximum, minimum, where
from gridscan.simd.memory import load, slots_of, store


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
