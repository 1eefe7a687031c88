"""From density matrices and channels to patterns and biases. See docs/theory/channels.md.

A table has a row for each pattern, before the axes of the points. A pattern stands for two strings
of bits: that in which party A has 0, and its complement.

One that is slightly off is first made a true state or channel, without making a key of it.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, common_shape
from gridscan.evaluation.batch import worst_pair_error
from gridscan.paper.ties import RESIDUE, ULP
from gridscan.question.settings import rounding_of

Biases = Callable[..., np.ndarray]  # at every point, or at the places that it is given

Places = tuple[Any, ...]  # of some points, as an array of positions along each axis

LARGEST_DEFECT = 1e-4  # as a solver or single precision leaves it
EXACT_FORMULAS_DEFECT = 4 * ULP  # what their rounding in doubles leaves
_CLEARLY_NEGATIVE = 32 * ULP
_LEAST_UNCERTAINTY, _LARGEST_UNCERTAINTY = 1e-14, 1e-3
_EXACT_DECIMALS, _MOST_DECIMALS = 3, 14  # a number like 0.125 was not rounded
_MARGIN = 64 * ULP  # by which a state is put inside the separable ones


class Measured(NamedTuple):
    """What the parties would observe, once they have inverted what is mostly wrong."""

    s1: np.ndarray
    q: np.ndarray
    biases: Callable[[], np.ndarray]  # only three bases need them
    inverted_x: np.ndarray
    inverted_z: np.ndarray


def _only_point(measured: Measured) -> Measured:
    """Without the axis of length 1 that a single point was given, so as to have a place."""
    s1, q, biases, inverted_x, inverted_z = measured
    inverted = inverted_x.reshape(()), inverted_z.reshape(())
    return Measured(s1.reshape(()), q[:, 0], lambda: biases()[:, 0], *inverted)


def measure_state(given: np.ndarray, bit_order: str) -> Measured:
    if given.ndim == 2:
        return _only_point(measure_state(given[np.newaxis], bit_order))
    matrices, known = as_doubles(given), np.isfinite(given).all(axis=(-2, -1))
    lift, uncertainty = lift_of_states(given, known)

    parties, side = matrices.shape[-1].bit_length() - 1, matrices.shape[-1]
    places = range(parties) if bit_order == "qiskit" else range(parties - 1, -1, -1)
    patterns = np.arange(side // 2)
    string = sum((patterns >> other & 1) << place for other, place in enumerate(places[1:]))
    complement = side - 1 - np.asarray(string)

    def table(rows: Any, columns: Any) -> np.ndarray:
        return np.where(known, np.moveaxis(matrices[..., rows, columns].real, -1, 0), np.nan)

    q = (table(string, string) + table(complement, complement) + 2 * lift).clip(0)
    d = (table(string, complement) + table(complement, string)).clip(-q, q)
    total = sum(q)
    s1, d = sum(q - d) / (2 * total), d / total
    return _observed(s1, q / total, lambda places=(): d[:, *places], uncertainty)


class _Arm:
    """One party's channel. `sent` is the bit that enters it, and `read` the one that leaves."""

    def __init__(self, operators: np.ndarray, party: str, ndim: int) -> None:
        given = operators[(np.newaxis,) * (ndim + 3 - operators.ndim)]
        given = given.transpose(-3, -2, -1, *range(ndim))
        diagonal = self._take(as_doubles(given))
        overlap = self.entry(sent=(1, 0), read=(0, 0)) + self.entry(sent=(1, 0), read=(1, 1))
        defect = trace_defect(diagonal, overlap, given.dtype, party)
        if (is_off := defect > EXACT_FORMULAS_DEFECT).any():
            mended = trace_preserving(self._operators, diagonal, overlap)
            self._take(np.where(is_off, mended, self._operators))
        self.uncertainty = uncertainty_of(defect, given.reshape(4 * len(given), *given.shape[3:]))

    def _take(self, operators: np.ndarray) -> np.ndarray:
        """Returns the diagonal of the sum of K†K."""
        self._operators = operators
        self._entries: Any = sum(k[:, :, np.newaxis, np.newaxis] * k.conj() for k in operators)
        chances: Any = sum(map(squared, operators))
        totals = chances[0] + chances[1]
        self.chances = chances / totals  # by the bit read, and then the bit sent
        return totals

    def entry(self, *, sent: tuple[int, int], read: tuple[int, int]) -> Any:
        """The entry `read` of what the channel makes of the matrix with a single 1 at `sent`."""
        return self._entries[read[0], sent[0], read[1], sent[1]]

    def x_entry(self, sent: tuple[int, int]) -> np.ndarray:
        """The expectation of X in what the channel makes of that matrix."""
        return self.entry(sent=sent, read=(0, 1)) + self.entry(sent=sent, read=(1, 0))

    @property
    def lost_coherence(self) -> Any:
        """1 less the real part of `x_entry((0, 1))`, as a sum of squares that does not cancel."""
        terms = (squared(k[0, 0] - k[1, 1]) + squared(k[1, 0] - k[0, 1]) for k in self._operators)
        return sum(terms) / 2


def measure_channels(operators: Arrays) -> Measured:
    """From the Kraus operators of each party, by its letter."""
    shape = common_shape({f"party {party}": each.shape[:-3] for party, each in operators.items()})
    if not shape:
        return _only_point(measure_channels({n: k[np.newaxis] for n, k in operators.items()}))
    arms = [_Arm(each, party, len(shape)) for party, each in operators.items()]
    q, biases = _pattern_chances(arms), functools.partial(_biases, arms, shape)
    uncertainty = sum(arm.uncertainty for arm in arms)
    return _observed(_phase_error(arms), q, biases, uncertainty)


def _over_strings(factors: Sequence[Any], first_bit: int) -> np.ndarray:
    """The product of each party's factor for its bit, in each pattern's string that starts so.

    `factors[party][bit]` are arrays with equally many axes.
    """
    table = np.asarray(factors[0][first_bit])[np.newaxis]
    for factor in factors[1:]:
        by_difference = np.array([factor[first_bit], factor[1 - first_bit]])
        table = by_difference[:, np.newaxis] * table
        table = table.reshape(2 * table.shape[1], *table.shape[2:])
    return table


def _folded(factors: Sequence[Any]) -> np.ndarray:
    """The chances of the patterns, if the parties' bits have these chances independently."""
    table = _over_strings(factors, 0)
    table += _over_strings(factors, 1)
    return table


def _pattern_chances(arms: list[_Arm]) -> np.ndarray:
    zeros, ones = ([_without_repeats(arm.chances[:, sent]) for arm in arms] for sent in (0, 1))
    if all(np.array_equal(zero, one[::-1]) for zero, one in zip(zeros, ones, strict=True)):
        q = _folded(zeros)  # as for all channels that treat 0 and 1 alike
    else:
        q = _folded([zeros[0] / 2, *zeros[1:]]) + _folded([ones[0] / 2, *ones[1:]])
    # Channels that turn the qubit let the two halves of the GHZ state interfere.
    coherences = [[arm.entry(sent=(0, 1), read=(bit, bit)) for bit in (0, 1)] for arm in arms]
    if all(np.any(each) for each in coherences):
        complex_coherences = [np.array(each, complex) for each in coherences]
        return (q + _folded(complex_coherences).real).clip(0)
    return q


def _without_repeats(chances: np.ndarray) -> np.ndarray:
    """Just one point's, if all have the same, which spares their products the whole grid."""
    first = chances[:, *[slice(1)] * (chances.ndim - 1)]
    return first if (chances == first).all() else chances


def _phase_error(arms: list[_Arm]) -> np.ndarray:
    """Half of 1 less the expectation of the product of all X."""
    lost: Any = 0.0  # the product of the arms' coherences is 1 - lost + i turned
    turned: Any = 0.0
    for arm in arms:
        own_lost, own_turned = arm.lost_coherence, arm.x_entry((0, 1)).imag
        both_lost = own_lost * (1 - lost)
        both_lost += lost
        if np.any(own_turned) or np.any(turned):
            both_lost = both_lost + turned * own_turned
            turned = turned * (1 - own_lost) + own_turned * (1 - lost)
        lost = both_lost
    for bit in (0, 1):  # what each half of the GHZ state gives by itself
        expectations = [arm.x_entry((bit, bit)).real for arm in arms]
        if all(map(np.any, expectations)):
            lost = lost - math.prod(expectations) / 2
    return np.clip(lost / 2, 0, 1)


def _biases(arms: list[_Arm], shape: tuple[int, ...], places: Any = ()) -> Any:
    def entry(arm: _Arm, sent: tuple[int, int], bit: int) -> np.ndarray:
        values = arm.entry(sent=sent, read=(bit, 1 - bit))
        return np.broadcast_to(values, shape)[places] if places else values

    def between_a_string_and_its_complement(sent: tuple[int, int]) -> np.ndarray:
        return _over_strings([[entry(arm, sent, bit) for bit in (0, 1)] for arm in arms], 0).real

    return sum(map(between_a_string_and_its_complement, [(0, 0), (0, 1), (1, 0), (1, 1)]))


def _observed(s1: Any, q: np.ndarray, biases: Biases, uncertainty: Any) -> Measured:
    """A state that is within its `uncertainty` of being separable is taken to be so."""
    rounding = ULP * len(q).bit_length()
    separable = nearly_separable(np.asarray(s1), q, biases, uncertainty)
    if separable is None:
        return _oriented(s1, q, biases, rounding)
    places, d = separable
    shape = np.broadcast_shapes(np.shape(s1), q.shape[1:], np.shape(uncertainty))
    every_q = np.broadcast_to(q, (len(q), *shape))

    def separable_biases() -> np.ndarray:
        everywhere = np.broadcast_to(biases(), every_q.shape).copy()
        everywhere[:, *places] = d
        return everywhere

    s1 = np.broadcast_to(s1, shape).copy()
    s1[places] = (every_q[:, *places] - d).cumsum(axis=0)[-1] / 2
    return _oriented(s1, q, separable_biases, rounding)


def _oriented(
    s1: Any, q: np.ndarray, biases: Callable[[], np.ndarray], rounding: float
) -> Measured:
    """Invert the outcomes that are wrong more often than not.

    A bias within the `rounding` of zero is zero, since with no bit errors any bias is a key.
    """
    s1, inverted_x = np.asarray(s1), np.asarray(False)
    if np.any(s1 >= 0.5 - rounding):
        inverted_x = s1 > 0.5 + rounding
        s1 = np.where(np.abs(s1 - 0.5) <= rounding, 0.5, np.minimum(s1, 1 - s1))

    inverted_z = np.zeros((), np.int16)
    # Where all parties agree in half the rounds, no pair can differ in more than half.
    unsure = q[0] < 0.5 - RESIDUE
    if np.any(unsure):
        mostly_wrong = worst_pair_error(q[:, unsure]) > 0.5 + RESIDUE
        inverted_z = np.zeros(q.shape[1:], np.int16)
        inverted_z[unsure] = np.where(mostly_wrong, q[:, unsure].argmax(axis=0), 0)
    before = q

    def oriented_biases() -> np.ndarray:
        d = biases().clip(-before, before)
        d = np.where(np.abs(d) <= 2 * rounding * before, 0, np.where(inverted_x, -d, d))
        return _relabelled(d, inverted_z)

    return Measured(s1, _relabelled(q, inverted_z), oriented_biases, inverted_x, inverted_z)


def _relabelled(table: np.ndarray, inverted: np.ndarray) -> np.ndarray:
    if not inverted.any():
        return table
    return np.take_along_axis(table, np.bitwise_xor.outer(np.arange(len(table)), inverted), axis=0)


def _largest_defect(dtype: np.dtype) -> float:
    return max(LARGEST_DEFECT, 64 * rounding_of(dtype))


def as_doubles(matrices: np.ndarray) -> np.ndarray:
    return matrices.astype(np.result_type(matrices, np.float64), copy=False)


def lift_of_states(given: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least multiple of the identity that makes each matrix positive, and its uncertainty.

    `known` marks the matrices whose entries are all finite.
    """
    lift, defect = np.zeros(known.shape), np.zeros(known.shape)
    rho, most = as_doubles(given if known.all() else given[known]), _largest_defect(given.dtype)
    adjoint = rho.swapaxes(-2, -1).conj()
    skew = np.abs(rho - adjoint).max(axis=(-2, -1), initial=0)
    if (skew > most).any():
        raise InputError(
            f"the state is not Hermitian: it differs from its adjoint by {skew.max():.3g}"
        )
    traces = np.trace(rho, axis1=-2, axis2=-1).real
    if (wrong := traces[np.abs(traces - 1) > most]).size:
        raise InputError(f"the state has the trace {wrong[0]:.12g}, and not 1")
    lowest = _negative_eigenvalues((rho + adjoint) / 2 if skew.any() else rho)
    if (lowest < -most).any():
        raise InputError(f"the state is not positive: it has the eigenvalue {lowest.min():.3g}")
    lift[known] = -lowest.ravel()
    defect[known] = np.max([skew, np.abs(traces - 1), -lowest], axis=0).ravel()
    entries = given.reshape(*known.shape, given.shape[-1] ** 2)
    return lift, uncertainty_of(defect, np.moveaxis(entries, -1, 0))


def _negative_eigenvalues(rho: np.ndarray) -> np.ndarray:
    """The lowest of each matrix, or 0 unless it is clearly below that."""
    try:  # which is several times quicker than finding them
        np.linalg.cholesky(rho + _CLEARLY_NEGATIVE / 2 * np.eye(rho.shape[-1]))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(rho)[..., 0]
        return np.where(lowest < -_CLEARLY_NEGATIVE, lowest, 0)
    return np.zeros(rho.shape[:-2])


def trace_defect(diagonal: np.ndarray, overlap: Any, dtype: np.dtype, party: str) -> np.ndarray:
    """How far S, the sum of K†K, is from the identity. `overlap` is its upper right entry."""
    defect = np.fmax(np.abs(diagonal - 1).max(axis=0), np.abs(overlap))
    if (defect > _largest_defect(dtype)).any():
        raise InputError(
            f"the Kraus operators of party {party} do not preserve the trace: the sum of K†K "
            f"over the last axis but two differs from the identity by {np.nanmax(defect):.3g}"
        )
    return defect


def trace_preserving(operators: np.ndarray, diagonal: np.ndarray, overlap: Any) -> np.ndarray:
    """K S^(-1/2), for operators whose own axes come first."""
    first, second = diagonal
    # The square root of a 2 by 2 matrix is S + sqrt(det S), but for a factor.
    root = np.sqrt(first * second - squared(overlap))
    scale = 1 / (root * np.sqrt(first + second + 2 * root))
    left, right = operators[:, :, 0], operators[:, :, 1]
    new_left = (left * (second + root) - right * overlap.conj()) * scale
    new_right = (right * (first + root) - left * overlap) * scale
    return np.stack([new_left, new_right], axis=2)


def squared(amplitude: np.ndarray) -> np.ndarray:
    if amplitude.dtype.kind == "c":
        return amplitude.real**2 + amplitude.imag**2
    return amplitude**2


def uncertainty_of(defect: Any, entries: np.ndarray) -> Any:
    """Of the chances and biases, from matrices whose `entries` lie along the first axis."""
    defect, of_decimals = np.fmax(defect, rounding_of(entries.dtype)), 10 * _last_decimal(entries)
    if not (defect > EXACT_FORMULAS_DEFECT).any():
        return of_decimals
    # A defect is only a sample of the errors, and may be a low one.
    generous = np.maximum(np.minimum(np.sqrt(defect), _LARGEST_UNCERTAINTY), 10 * defect)
    return np.where(defect > EXACT_FORMULAS_DEFECT, generous, 0) + of_decimals


def _last_decimal(entries: np.ndarray) -> Any:
    """Its place, if they all end within 4 to 14 decimals. Such rounding may leave no defect."""

    def end_within(values: np.ndarray, decimals: int) -> np.ndarray:
        scale = 10.0**decimals
        return (np.rint(values * scale) / scale == values).all(axis=0)

    shape, flat = entries.shape[1:], entries.reshape(len(entries), math.prod(entries.shape[1:]))
    # One entry alone spares most points the rest, unless it is a constant such as 1.
    middle = flat.shape[1] // 2
    telling = end_within(flat[:, middle : middle + 1].real.T, _MOST_DECIMALS).argmin()
    points = np.flatnonzero(end_within(flat[telling : telling + 1].real, _MOST_DECIMALS))
    parts = as_doubles(flat.take(points, axis=1))
    parts = np.vstack([parts.real, parts.imag]) if parts.dtype.kind == "c" else parts
    is_rounded = end_within(parts, _MOST_DECIMALS) & ~end_within(parts, _EXACT_DECIMALS)
    if not is_rounded.any():
        return 0.0
    places, points, parts = np.zeros(flat.shape[1]), points[is_rounded], parts[:, is_rounded]
    for decimals in range(_MOST_DECIMALS, _EXACT_DECIMALS, -1):
        places[points[end_within(parts, decimals)]] = 10.0**-decimals
    return places.reshape(shape)


def nearly_separable(
    s1: np.ndarray, q: np.ndarray, biases_at: Callable[[Places], np.ndarray], uncertainty: Any
) -> tuple[Places, np.ndarray] | None:
    """Where only errors within the `uncertainty` could make a key, and biases there that make none.

    A separable state is close to a key only if it has no bias, or two likeliest patterns.
    """
    uncertainty = np.maximum(uncertainty, _LEAST_UNCERTAINTY)
    shape = np.broadcast_shapes(s1.shape, q.shape[1:], uncertainty.shape)
    at_risk = (s1 >= 0.5 - uncertainty) & (s1 <= 0.5 + uncertainty)
    if np.any(q[0] <= 0.5 + 2 * uncertainty):
        near_the_top = q >= q.max(axis=0) - 3 * uncertainty
        at_risk = at_risk | (near_the_top.sum(axis=0, dtype=np.int16) > 1)
    if not at_risk.any():
        return None

    places: Places = np.unravel_index(np.flatnonzero(np.broadcast_to(at_risk, shape)), shape)
    q, d = np.broadcast_to(q, (len(q), *shape))[:, *places], biases_at(places)
    allowed = np.broadcast_to(uncertainty, shape)[places]
    patterns, points, top = np.arange(len(q)), np.arange(len(allowed)), q.argmax(axis=0)
    # A cut is the pattern of the parties on one side. Most fail for the likeliest pattern alone.
    may_fit = np.abs(d[top, points]) <= q[patterns[:, np.newaxis] ^ top, points] + allowed
    found = np.zeros(len(points), bool)
    for cut in 1 + np.flatnonzero(may_fit[1:].any(axis=1)):
        tried = np.flatnonzero(may_fit[cut] & ~found)
        most = np.minimum(q[:, tried], q[:, tried][patterns ^ cut])
        fits = (np.abs(d[:, tried]) - most).clip(0).cumsum(axis=0)[-1] <= allowed[tried]
        inside = most[:, fits] * (1 - _MARGIN)
        d[:, tried[fits]], found[tried[fits]] = d[:, tried[fits]].clip(-inside, inside), True
        if found.all():
            break
    return (tuple(along[found] for along in places), d[:, found]) if found.any() else None
