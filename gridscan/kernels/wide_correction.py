"""The bits that error correction discloses, and what they fall short of one bit by.

P-steps take a cost so close to 1 that only its shortfall can be compared with the gain's.
"""

from typing import Any

from gridscan.kernels.correction import LOG2_RARE, joint_entropy, reference_count
from gridscan.kernels.grouping import Grouping
from gridscan.kernels.wide_steps import State, repeated
from gridscan.paper.entropy import entropy_per_error, gain_per_square
from gridscan.paper.entropy_coefficients import SMALL_BIAS
from gridscan.simd.compiler import routine
from gridscan.simd.lanes import maximum, where
from gridscan.simd.wide import (
    Wide,
    below,
    larger,
    logarithm,
    magnitude,
    narrow,
    number,
    pick,
    scaled,
    shifted,
    smaller,
    widen,
)

_SMALL_SHORTFALL = 1e-3  # above this, a cost in doubles leaves it enough digits


@routine
def gain_and_entropy(bias: Wide, error: Wide) -> tuple[Wide, Wide]:
    """1 - h and h of one error rate, each with all its digits."""
    square = bias * bias
    gain = scaled(square, gain_per_square(narrow(square)))
    log2_error = where(error.mantissa > 0.0, logarithm(error), 0.0)
    entropy = scaled(error, entropy_per_error(narrow(error), log2_error))
    small = narrow(bias) < SMALL_BIAS
    return pick(small, gain, number(1.0) - entropy), pick(small, number(1.0) - gain, entropy)


@routine
def worst_party(
    state: State, grouping: Grouping, reference: int, with_correlations: bool
) -> tuple[Wide, Wide]:
    """The correlation and error rate of the party that is costliest to reconcile with another."""
    correlation, error = number(1.0), number(0.0)
    for pair in range(reference * grouping.pairs_of_one, (reference + 1) * grouping.pairs_of_one):
        differs = agrees = number(0.0)
        for pattern in range(state.pattern_count):
            differ, count = grouping.differing[pair, pattern], state.counts[pattern]
            if differ > 0:
                differs = differs + repeated(state.q[pattern], differ)
            if differ < count:
                agrees = agrees + repeated(state.q[pattern], count - differ)
        own = state.u[int(grouping.masks[pair])] if with_correlations else agrees - differs
        error = larger(error, smaller(differs, agrees))
        correlation = smaller(magnitude(own), correlation)
    return correlation, error


@routine
def _joint_entropy(state: State, grouping: Grouping, doubles: Any) -> Wide:
    rest = number(0.0)
    for pattern in range(state.pattern_count):
        q = state.q[pattern]
        rest = pick(narrow(q) > 0.75, rest, rest + q)
    magnified = where(rest.mantissa > 0.0, maximum(LOG2_RARE - rest.exponent, 0.0), 0.0)
    for pattern in range(state.pattern_count):
        q = state.q[pattern]
        doubles[pattern] = where(narrow(q) > 0.75, narrow(q), narrow(shifted(q, magnified)))
    return shifted(widen(joint_entropy(doubles, grouping, magnified)), 0.0 - magnified)


@routine
def _weighted_gain(difference: Wide, weight: Wide) -> Wide:
    one, weight = number(1.0), larger(weight, number(0.0))
    bias = pick(below(magnitude(difference), weight), magnitude(difference) / weight, one)
    return weight * gain_and_entropy(bias, shifted(one - bias, -1))[0]


@routine
def _joint_shortfall_of_three(u: Any) -> Wide:
    """From the correlations: the lesser of 1 - (H - min h(s)) and 1 - H / 2."""
    one, x, y, z = number(1.0), magnitude(u[1]), magnitude(u[2]), magnitude(u[3])
    most, middle = larger(larger(x, y), z), larger(smaller(x, y), smaller(larger(x, y), z))
    least = smaller(smaller(x, y), z)
    least = pick((u[1] * u[2] * u[3]).mantissa < 0.0, number(0.0) - least, least)
    if_they_agree = _weighted_gain(middle + least, one + most)
    given_the_best_pair = shifted(if_they_agree + _weighted_gain(middle - least, one - most), -1)
    of_the_best_pair = _weighted_gain(most, one)
    return smaller(given_the_best_pair, shifted(given_the_best_pair + of_the_best_pair, -1))


@routine
def cheapest_correction(
    state: State, grouping: Grouping, with_correlations: bool, doubles: Any
) -> tuple[Wide, Wide]:
    """The shortfall and the bits. `doubles` needs an entry for each of the groups.

    For four or more parties, a joint cost that doubles cannot tell from 1 saves nothing.
    """
    correlation, error = number(0.0), number(0.5)
    for reference in range(reference_count(grouping)):
        own, own_error = worst_party(state, grouping, reference, with_correlations)
        correlation, error = larger(own, correlation), smaller(own_error, error)
    shortfall, bits = gain_and_entropy(correlation, error)
    if not len(grouping.groups):
        return shortfall, bits

    bits = smaller(_joint_entropy(state, grouping, doubles), bits)
    joint = number(1.0 - 2.0**-90) - bits
    if with_correlations and state.pattern_count == 4:
        joint = pick(narrow(joint) < _SMALL_SHORTFALL, _joint_shortfall_of_three(state.u), joint)
    return larger(joint, shortfall), bits
