"""Links in mpmath: clicks enumerated, and the textbook form of the pair source. No gridscan."""

import itertools

from mpmath import mp, mpf

DIGITS = 250


def transmission(km, efficiency=0.8, attenuation=0.2, extra_loss=0):
    with mp.workdps(DIGITS):
        return mpf(efficiency) * 10 ** -((mpf(attenuation) * km + extra_loss) / 10)


def _one_party(t, p, e):
    """The chances of a click that gives the photon's bit, and of one that gives the other."""
    chances = [mpf(0), mpf(0)]
    for arrives, turned, *dark in itertools.product((0, 1), repeat=4):
        events = zip((t, e, p, p), (arrives, turned, *dark), strict=True)
        weight = mp.fprod(chance if happens else 1 - chance for chance, happens in events)
        clicked = [bit for bit in (0, 1) if dark[bit] or (arrives and turned == bit)]
        for bit in clicked:  # a double click is either at random
            chances[bit] += weight / len(clicked)
    return chances


def _for_each(value, parties):
    return list(map(mpf, value)) if isinstance(value, list) else [mpf(value)] * parties


def ghz(transmissions, p=1e-7, e=0.01, w=0):
    """The coincidences, s1, the worst pairwise error and the patterns."""
    with mp.workdps(DIGITS):
        parties, w = len(transmissions), mpf(w)
        each = list(map(_one_party, transmissions, _for_each(p, parties), _for_each(e, parties)))
        total = mp.fprod(map(sum, each))
        outcomes = {  # which bits are not those of the GHZ state
            wrong: (1 - w) * mp.fprod(map(list.__getitem__, each, wrong)) / total + w / 2**parties
            for wrong in itertools.product((0, 1), repeat=parties)
        }
        q = [mpf(0)] * 2 ** (parties - 1)
        for wrong, chance in outcomes.items():
            q[sum((bit ^ wrong[0]) << place for place, bit in enumerate(wrong[1:]))] += chance
        s1 = sum(chance for wrong, chance in outcomes.items() if sum(wrong) % 2)
        pair_errors = (
            sum(chance for wrong, chance in outcomes.items() if wrong[i] != wrong[j])
            for i, j in itertools.combinations(range(parties), 2)
        )
        return total, s1, max(pair_errors), q


def pairs(ta, tb, lam, p=1e-7, e=0.01, w=0):
    """The coincidences and the error rate."""
    with mp.workdps(DIGITS):
        lam, dark = mpf(lam), (1 - mpf(p)) ** 2
        a, b, c = 1 + ta * lam, 1 + tb * lam, 1 + lam * (ta + tb - ta * tb)
        total = 1 - dark / a**2 - dark / b**2 + dark**2 / c**2
        visibility = (1 - mpf(w)) * (1 - 2 * mpf(e)) ** 2
        return total, 0.5 - dark * visibility * ta * tb * lam * (1 + lam) / (a * b * c * total)


def pairs_click_by_click(ta, tb, lam, p, most_pairs=120):
    """The same with perfect optics, from the photons in each of the two polarisations."""
    with mp.workdps(30):
        ta, tb, lam, pa, pb = *map(mpf, (ta, tb, lam)), *_for_each(p, 2)
        clicks = dict.fromkeys(itertools.product((0, 1), repeat=2), mpf(0))  # of A's and B's
        for n, (at_a, at_b) in itertools.product(range(most_pairs), list(clicks)):
            silent_a, silent_b = (1 - pa) * (1 - ta) ** n, (1 - pb) * (1 - tb) ** n
            chance = (1 - silent_a if at_a else silent_a) * (1 - silent_b if at_b else silent_b)
            clicks[at_a, at_b] += lam**n / (1 + lam) ** (n + 1) * chance
        total = errors = mpf(0)
        for horizontal, vertical in itertools.product(clicks, repeat=2):
            a, b = ([bit for bit in (0, 1) if (horizontal, vertical)[bit][i]] for i in (0, 1))
            for bit_a, bit_b in itertools.product(a, b):  # a double click is either at random
                chance = clicks[horizontal] * clicks[vertical] / (len(a) * len(b))
                total, errors = total + chance, errors + chance * (bit_a != bit_b)
        return total, errors / total
