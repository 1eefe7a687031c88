"""The key length of a run that has taken place, from its own counts."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.question.asking import ask
from gridscan.question.run_size import RunSize
from gridscan.question.settings import DEFAULT_EPSILON, MAX_PARTIES, MAX_ROUNDS
from gridscan.question.steps import Steps
from gridscan.solve.finite import Budget, Distilled
from gridscan.solve.states import States

ASSUMPTIONS = (
    "The parties are honest, their channel is authenticated, and they make ideal measurements on "
    "qubits. For light, that takes an active choice of basis, equal detectors, and a random bit on "
    "a double click.",
    "The number of pulses was fixed in advance. Bases were drawn afresh for each, independent of "
    "the state and of loss, and announced only after all measurements.",
    "The Z tests and the order of the key rounds were uniformly random, and unknown to the "
    "eavesdropper until then.",
    "The number of Z tests, epsilon and the candidate sequences were fixed before any outcome was "
    "seen, and Z errors were counted pattern by pattern.",
    "The leak is a limit on all bits sent for error correction, fixed before it began. The parties "
    "abort rather than pass it.",
    "A two-universal hash verifies the correction, with abort, and another amplifies the privacy.",
)


@dataclass(frozen=True)
class RealRun:
    """Counts that can belong together."""

    x_tests: int
    x_errors: int
    z_counts: list[int]
    key_rounds: int
    survivors: int
    leak: float
    steps: Steps
    epsilon: float
    candidates: int

    @classmethod
    def checked(
        cls,
        *,
        z_counts: Any,
        leak: Any,
        steps: Any,
        epsilon: Any = DEFAULT_EPSILON,
        candidates: Any = 1,
        **counts: Any,
    ) -> "RealRun":
        if not _is_number(epsilon):
            raise InputError(f"epsilon must be a number, not {_shown(epsilon)}")
        sequences = ask("key_length", steps=steps, rounds=1, epsilon=epsilon).sequences
        if len(sequences.each) > 1:
            raise InputError("a run has one sequence of steps; `candidates` counts the others")
        if not _is_number(leak) or not 0 <= leak < 1e30:
            raise InputError(f"leak must be a number of bits from 0 up, not {_shown(leak)}")
        run = cls(
            **{name: _count(each, name) for name, each in counts.items()},
            z_counts=_pattern_counts(z_counts),
            leak=float(leak),
            steps=sequences.each[0],
            epsilon=float(epsilon),
            candidates=_count(candidates, "candidates"),
        )
        for is_wrong, fault in run._faults():
            if is_wrong:
                raise InputError(fault)
        return run

    def _faults(self) -> list[tuple[bool, str]]:
        n, survivors = self.steps.power, f"survivors is {self.survivors:,}"
        return [
            (not self.x_tests, "x_tests must be at least 1"),
            (not self.candidates, "candidates must be at least 1"),
            (
                self.x_errors > self.x_tests,
                f"x_errors is {self.x_errors:,}, of only {self.x_tests:,} x_tests",
            ),
            (
                n > 1 and not any(self.z_counts),
                f"the steps {self.steps} need at least one Z test in z_counts",
            ),
            (
                n == 1 and self.survivors != self.key_rounds,
                f"{survivors}, but with no steps all {self.key_rounds:,} key_rounds survive",
            ),
            (
                self.survivors > self.key_rounds // n,
                f"{survivors}, but {self.steps} can leave at most {self.key_rounds // n:,} of "
                f"{self.key_rounds:,} key_rounds",
            ),
            (
                self.rounds > MAX_ROUNDS,
                f"the run has {self.rounds:,} rounds; the limit is {MAX_ROUNDS:g}",
            ),
        ]

    @property
    def rounds(self) -> int:
        return self.x_tests + sum(self.z_counts) + self.key_rounds

    @property
    def parties(self) -> int:
        return len(self.z_counts).bit_length()

    @property
    def states(self) -> States:
        """As the tests show them. With no Z test, which no steps need, they show no bit error."""
        counts = self.z_counts if any(self.z_counts) else [1, *self.z_counts[1:]]
        q = np.array(counts, np.float64)[:, np.newaxis] / sum(counts)
        return States.from_patterns(np.array([self.x_errors / self.x_tests]), q)

    def report(self) -> dict[str, Any]:
        per_round = (self.survivors / max(self.key_rounds, 1), self.leak / max(self.survivors, 1))
        distilled = Distilled(
            self.states, self.steps, self.parties, *per_round, candidates=self.candidates
        )
        size = RunSize(
            rounds=float(self.rounds),
            epsilon=self.epsilon,
            x_tests=float(self.x_tests),
            z_tests=float(sum(self.z_counts)),
        )
        found, share = distilled.keys(size), self.epsilon / 4
        budget = Budget.of(self.epsilon, self.parties, self.steps, self.candidates)
        error = found["phase_error_bound"].item()
        entropy = -(error * math.log2(error) + (1 - error) * math.log2(1 - error))
        return {
            "key_length": int(found["key_length"][0]),
            "parties": self.parties,
            "steps": str(self.steps),
            "rounds": self.rounds,
            "survivors": self.survivors,
            "phase_error_bound": error,
            "phase_error_bits": self.survivors * entropy,
            "leak": self.leak,
            "verification_bits": int(budget.verification),
            "amplification_bits": float(budget.amplification),
            "epsilon": self.epsilon,
            "epsilon_estimation": 2 * share,
            "epsilon_amplification": share,
            "epsilon_correctness": share,
            "candidates": self.candidates,
            "failure_of_each_estimate": math.exp(-budget.z),
        }


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    return f"the text {value[:40]!r}" if isinstance(value, str) else str(value)[:40]


def _count(value: Any, name: str) -> int:
    if not _is_number(value) or not 0 <= value <= MAX_ROUNDS or value != int(value):
        raise InputError(
            f"{name} must be a whole number from 0 to {MAX_ROUNDS:g}, not {_shown(value)}"
        )
    return int(value)


def _pattern_counts(counts: Any) -> list[int]:
    counts = np.asarray(counts).tolist() if hasattr(counts, "shape") else counts
    counts = counts if type(counts) in (list, tuple) else []
    if len(counts) not in [2**others for others in range(1, MAX_PARTIES)]:
        raise InputError(
            "z_counts must be a list with a count for each pattern of errors, no error first: "
            f"2^(M-1) of them for M from 2 to {MAX_PARTIES} parties"
        )
    return [_count(each, "each of z_counts") for each in counts]
