"""Rounds of which only a share is untagged, and the eavesdropper may know all the others.

docs/theory/weak-pulses.md has the proofs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridscan.evaluation.points import Points
from gridscan.evaluation.states import States, single_patterns
from gridscan.extensions.unknown_s4 import Pairwise
from gridscan.paper.ties import ULP
from gridscan.question.protocol import Protocol
from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut
from gridscan.simd.lanes import WIDTH, broadcast, maximum, minimum, power, where
from gridscan.simd.logarithms import log2
from gridscan.simd.memory import load, store

Untagged = Points | States | Pairwise
Log2Gain = Callable[[Protocol, Untagged], np.ndarray]  # if no round were tagged

# By which the logarithm of a gain is lowered: once, and again for each round of a block.
_ROUNDING, _ROUNDING_PER_ROUND = 2.0**-42, 2.0**-49
_SURE = 1e-9  # the margin by which the logarithms of the test must pass it


@dataclass(frozen=True)
class Tagged:
    """Scattered points, whose `s1` is that of the untagged rounds.

    If the patterns of those are not known, `share` is a lower bound and `s1` an upper bound.
    """

    all_rounds: Untagged
    share: np.ndarray
    untagged: Points | States | None = None
    tables: tuple[np.ndarray, ...] = ()  # then the patterns of all rounds, and of the untagged ones
    known = False

    @property
    def s1(self) -> np.ndarray:
        return self.all_rounds.s1

    @property
    def parties(self) -> int:
        return self.all_rounds.parties

    @property
    def physical(self) -> np.ndarray:
        return self.all_rounds.physical

    def take(self, points: np.ndarray) -> "Tagged":
        return Tagged(
            self.all_rounds.take(points),
            self.share[points],
            self.untagged and self.untagged.take(points),
            tuple(table.take(points, axis=1) for table in self.tables),
        )

    def diluted(self) -> Untagged:
        """All rounds as one state, in which the tagged ones have a random phase."""
        s1 = np.minimum(self.share * self.s1 + (1 - self.share) / 2, 0.5)
        s1 = np.where(self.share < 1, np.minimum(s1 * (1 + ULP), 0.5), s1)
        s1 = np.where((self.s1 >= 0) & (self.s1 <= 0.5), s1, self.s1)  # so that it stays unphysical
        rounds = self.all_rounds
        return rounds._replace(s1=s1) if isinstance(rounds, Points) else replace(rounds, s1=s1)

    def log2_gain(self, protocol: Protocol, of_untagged: Log2Gain) -> np.ndarray:
        """Rounded down. It is minus infinity where only the diluted state gives a bound."""
        power, protocol = protocol.steps.power, replace(protocol, correction="first")
        if self.untagged is not None:
            q, r = (single_patterns(table, self.parties) for table in self.tables)
            found = of_untagged(protocol, self.untagged) + _log2_blocks(q, r, self.share, power)
        elif power == 1:
            with np.errstate(divide="ignore"):
                found = of_untagged(protocol, self.all_rounds) + np.log2(self.share)
        else:
            found = np.full(len(self.share), -np.inf)
            points, q, worst = self.worst_tagging(power)
            if len(points):
                found[points] = of_untagged(replace(protocol, bound="paper"), worst)
                found[points] += _log2_blocks(q, worst.q, self.share[points], power)
        return found - (_ROUNDING + power * _ROUNDING_PER_ROUND)

    def worst_tagging(self, power: int) -> tuple[np.ndarray, np.ndarray, States]:
        """Where the eavesdropper is proved to do best by tagging no error.

        Returns those points, the patterns of all their rounds, and the state of the untagged ones.
        """
        rounds = self.all_rounds
        assert not isinstance(rounds, Pairwise), "they do not say how many rounds have an error"
        q = (rounds.states() if isinstance(rounds, Points) else rounds).single_patterns
        agreeing = self.share * (1 - 4 * ULP) - sum(q[1:])
        points = np.flatnonzero(
            _tagging_an_error_cannot_pay(agreeing, q[1:], self.share * self.s1, power)
        )
        q = q.take(points, axis=1)
        r = np.vstack([agreeing[points], q[1:]]) / self.share[points]
        return points, q, States.from_patterns(self.s1[points], r)


def _log2_blocks(q: np.ndarray, r: np.ndarray, share: np.ndarray, power: int) -> np.ndarray:
    logarithms = np.empty(len(share))
    log2_untagged_blocks(q, r, share, power, logarithms)
    return logarithms


def _tagging_an_error_cannot_pay(
    agreeing: np.ndarray, errors: np.ndarray, phase_errors: np.ndarray, power: int
) -> np.ndarray:
    """The test of the theory, in logarithms. All three are shares of all rounds."""
    with np.errstate(all="ignore"):  # a NaN fails the test
        lost, ratios = 2 * phase_errors / agreeing, errors / agreeing
        log_c, log_m = np.log1p(-lost), np.log(ratios.max(axis=0))
        in_case_1 = (agreeing > 0) & (lost < 1) & (log_m <= log_c - _SURE)

        w = sum(ratios**power)
        x, below_one = (np.exp(power * log_c) + w) / (1 + w), -np.expm1(power * log_c) / (1 + w)
        alpha = (np.log1p(x) - np.log(below_one)) / 2
        beta = -(np.log1p(x) + np.log(below_one)) / 2
        # beta / alpha is just above x / 2 for a small x, which may itself have underflowed.
        log_x_at_most = power * log_c + np.log1p(sum(np.exp(power * (np.log(ratios) - log_c))))
        log_ratio = np.where(x > 1e-2, np.log(beta / alpha), log_x_at_most + np.log(0.5001))
        left = (power - 1) * log_c + np.log(-np.expm1((power - 1) * (log_m - log_c)))
        right = log_ratio + np.log(-np.expm1((power - 1) * log_m))
        return in_case_1 & ((lost == 0) | (left > right + _SURE * (1 + np.abs(right) * 1e-3)))


@Kernel
def log2_untagged_blocks(q: Table, r: Table, share: Vector, n: int, out: VectorOut) -> None:
    """For blocks of `n` rounds, of which all have the patterns `q` and the untagged ones `r`.

    Each sum of powers is taken relative to its largest term, so that it cannot underflow.
    """
    zero = broadcast(0.0)
    for start in range(0, len(out), WIDTH):
        omega, top, own_top = load(share, start), zero, zero
        for row in range(len(q)):
            chance = load(q[row], start)
            top = maximum(chance, top)
            own_top = maximum(minimum(omega * load(r[row], start), chance), own_top)
        total, own_total, scale, own_scale = zero, zero, 1.0 / top, 1.0 / own_top
        for row in range(len(q)):
            chance = load(q[row], start)
            untagged = minimum(omega * load(r[row], start), chance)
            term, own_term = power((chance * scale, untagged * own_scale), n)
            total, own_total = total + term, own_total + own_term
        logarithm = n * log2(own_top * scale) + log2(own_total / total)
        store(out, start, where(own_top > 1e-300, minimum(logarithm, 0.0), -math.inf))
