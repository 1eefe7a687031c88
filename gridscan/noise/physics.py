"""From density matrices and channels to patterns and biases. See docs/theory/channels.md.

A table has a row for each pattern, before the axes of the points. A pattern stands for two strings
of bits: that in which party A has 0, and its complement.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import as_complex, common_shape
from gridscan.kernels.model.conventions import RESIDUE, ULP
from gridscan.noise.channels import kraus_operators
from gridscan.question.ranges import rounding_of
from gridscan.question.settings import MAX_PARTIES, PARTY_LETTERS
from gridscan.solve.states import worst_pair_error

BIT_ORDERS = ("left-to-right", "qiskit")
_TOLERANCE = 1e-8  # of a state or a channel, which may come from a numerical integration


class Measured(NamedTuple):
    """What the parties would observe, once they have inverted what is mostly wrong."""

    s1: np.ndarray
    q: np.ndarray
    biases: Callable[[], np.ndarray]  # only three bases need them
    inverted_x: np.ndarray
    inverted_z: np.ndarray


def _allowances(given: np.ndarray) -> tuple[float, float]:
    """The rounding error of one entry, and how far the whole may be from a state or a channel."""
    of_its_type = rounding_of(given.real.dtype)
    return max(ULP, 4 * of_its_type), max(_TOLERANCE, 64 * of_its_type)


def measure_state(rho: Any, bit_order: str) -> Measured:
    matrices, bit_order = _density_matrices(rho, bit_order)
    rounding, tolerance = _allowances(matrices)
    matrices = matrices.astype(np.result_type(matrices, np.float64), copy=False)
    known = np.isfinite(matrices).all(axis=(-2, -1))
    _check_states(matrices if known.all() else matrices[known], tolerance)

    parties, side = matrices.shape[-1].bit_length() - 1, matrices.shape[-1]
    places = range(parties) if bit_order == "qiskit" else range(parties - 1, -1, -1)
    patterns = np.arange(side // 2)
    string = sum((patterns >> other & 1) << place for other, place in enumerate(places[1:]))
    complement = side - 1 - np.asarray(string)

    def table(rows: Any, columns: Any) -> np.ndarray:
        return np.where(known, np.moveaxis(matrices[..., rows, columns].real, -1, 0), np.nan)

    q = (table(string, string) + table(complement, complement)).clip(0)
    d = (table(string, complement) + table(complement, string)).clip(-q, q)
    total = sum(q)
    s1, d = sum(q - d) / (2 * total), d / total
    return _oriented(s1, q / total, lambda: d, rounding * parties)


def _density_matrices(rho: Any, bit_order: str) -> tuple[np.ndarray, str]:
    """With the order of their qubits, which for a library's object is that library's."""
    if bit_order not in BIT_ORDERS:
        raise InputError(f"unknown bit_order {bit_order!r}; choose from {', '.join(BIT_ORDERS)}")
    objects = rho if isinstance(rho, list | tuple) else [rho]
    libraries = set(map(_library_of, objects))
    if len(libraries) > 1:
        raise InputError("the states come from different libraries, whose orders of qubits differ")
    if "qutip" in libraries and bit_order == "qiskit":
        raise InputError("a Qobj has QuTiP's own order of qubits, so leave out bit_order")
    if libraries & {"qutip", "qiskit"}:
        matrices = list(map(_matrix_of, objects))
        rho = matrices if objects is rho else matrices[0]

    states = as_complex("the state", rho)
    sides = [2**parties for parties in range(2, MAX_PARTIES + 1)]
    if states.ndim < 2 or states.shape[-1] != states.shape[-2] or states.shape[-1] not in sides:
        raise InputError(
            f"a state of M qubits, from 2 to {MAX_PARTIES}, is a density matrix of the shape "
            f"(..., 2^M, 2^M), not {states.shape}"
        )
    return states, "qiskit" if "qiskit" in libraries else bit_order


def _library_of(state: Any) -> str:
    packages = {each.__module__.partition(".")[0] for each in type(state).__mro__}
    return next((name for name in ("qutip", "qiskit") if name in packages), "")


def _matrix_of(state: Any) -> np.ndarray:
    if _library_of(state) == "qutip":
        dimensions, is_pure = state.dims[0], state.isket
    elif hasattr(state, "probabilities") and hasattr(state, "data"):
        dimensions, is_pure = list(state.dims()), state.data.ndim == 1
    else:
        raise InputError(f"expected a DensityMatrix or a Statevector, not {type(state).__name__}")
    if len(dimensions) > 1 and any(each != 2 for each in dimensions):
        raise InputError(f"a state must be one of qubits, but its dimensions are {dimensions}")
    if len(dimensions) > MAX_PARTIES:
        raise InputError(f"the state has {len(dimensions)} qubits, and the limit is {MAX_PARTIES}")
    values = as_complex("the state", state)
    return np.outer(values, values.conj()) if is_pure else values


def _check_states(rho: np.ndarray, tolerance: float) -> None:
    if not rho.size:
        return
    if (skew := np.abs(rho - rho.swapaxes(-2, -1).conj()).max()) > tolerance:
        raise InputError(f"the state is not Hermitian: it differs from its adjoint by {skew:.3g}")
    traces = np.trace(rho, axis1=-2, axis2=-1).real.ravel()
    if (wrong := traces[np.abs(traces - 1) > tolerance]).size:
        raise InputError(f"the state has the trace {wrong[0]:.12g}, and not 1")
    try:
        np.linalg.cholesky(rho + tolerance * np.eye(rho.shape[-1]))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(rho).min()
        raise InputError(f"the state is not positive: it has the eigenvalue {lowest:.3g}") from None


class _Arm:
    """One party's channel. `sent` is the bit that enters it, and `read` the one that leaves."""

    def __init__(self, operators: np.ndarray, party: str, ndim: int) -> None:
        self.rounding, tolerance = _allowances(operators)
        operators = operators.astype(np.result_type(operators, np.float64), copy=False)
        operators = operators[(np.newaxis,) * (ndim + 3 - operators.ndim)]
        self._operators = np.moveaxis(operators, (-3, -2, -1), (0, 1, 2))
        self._entries: Any = sum(
            k[:, :, np.newaxis, np.newaxis] * k.conj() for k in self._operators
        )

        chances: Any = sum(map(_squared, self._operators))
        totals = chances[0] + chances[1]
        overlap = self.entry(sent=(0, 1), read=(0, 0)) + self.entry(sent=(0, 1), read=(1, 1))
        excess = np.fmax(np.abs(totals - 1).max(axis=0), np.abs(overlap))
        if np.any(excess > tolerance):
            raise InputError(
                f"the Kraus operators of party {party} do not preserve the trace: the sum of K†K "
                f"over the last axis but two differs from the identity by {np.nanmax(excess):.3g}"
            )
        self.chances = chances / totals  # by the bit read, and then the bit sent

    def entry(self, *, sent: tuple[int, int], read: tuple[int, int]) -> Any:
        """The entry `read` of what the channel makes of the matrix with a single 1 at `sent`."""
        return self._entries[read[0], sent[0], read[1], sent[1]]

    def x_entry(self, sent: tuple[int, int]) -> np.ndarray:
        """The expectation of X in what the channel makes of that matrix."""
        return self.entry(sent=sent, read=(0, 1)) + self.entry(sent=sent, read=(1, 0))

    @property
    def lost_coherence(self) -> Any:
        """1 less the real part of `x_entry((0, 1))`, as a sum of squares that does not cancel."""
        terms = (_squared(k[0, 0] - k[1, 1]) + _squared(k[1, 0] - k[0, 1]) for k in self._operators)
        return sum(terms) / 2


def _squared(amplitude: np.ndarray) -> np.ndarray:
    if amplitude.dtype.kind == "c":
        return amplitude.real**2 + amplitude.imag**2
    return amplitude**2


def measure_channels(channels: Any) -> Measured:
    if not isinstance(channels, list | tuple) or not 2 <= len(channels) <= MAX_PARTIES:
        given = len(channels) if isinstance(channels, list | tuple) else type(channels).__name__
        raise InputError(
            f"channels must be a list with an entry for each of 2 to {MAX_PARTIES} parties, "
            f"not {given}"
        )
    operators = {
        party: kraus_operators(channel, f"the channel of party {party}")
        for party, channel in zip(PARTY_LETTERS, channels, strict=False)
    }
    shape = common_shape({f"party {party}": each.shape[:-3] for party, each in operators.items()})
    arms = [_Arm(each, party, len(shape)) for party, each in operators.items()]
    q = _pattern_chances(arms)
    rounding = sum(arm.rounding for arm in arms)
    return _oriented(_phase_error(arms), q, functools.partial(_biases, arms), rounding)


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


def _biases(arms: list[_Arm]) -> Any:
    def between_a_string_and_its_complement(sent: tuple[int, int]) -> np.ndarray:
        entries = [[arm.entry(sent=sent, read=(bit, 1 - bit)) for bit in (0, 1)] for arm in arms]
        return _over_strings(entries, 0).real

    return sum(map(between_a_string_and_its_complement, [(0, 0), (0, 1), (1, 0), (1, 1)]))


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
