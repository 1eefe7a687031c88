"""The key length of a run that has taken place, from its own counts or from a JSON file of them.

The doubts about whether a run's survivors and leak fit its tests only warn, and never add to a key.
"""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import in_units
from gridscan.evaluation.batch import States
from gridscan.evaluation.router import values_of
from gridscan.extensions.finite_keys import Budget, Distilled
from gridscan.lab.formats.json_tree import MAX_CHARACTERS, Members, parse_json
from gridscan.lab.formats.text import decode, read_bytes, without_markdown
from gridscan.lab.measured import listed
from gridscan.lab.rates.headers import name_of
from gridscan.lab.titles import rate_named
from gridscan.question.asking import ask
from gridscan.question.axes import exact_value
from gridscan.question.options import Correction
from gridscan.question.protocol import Protocol, RunSize
from gridscan.question.settings import DEFAULT_EPSILON, MAX_PARTIES, MAX_ROUNDS
from gridscan.question.steps import Steps
from gridscan.storage.paths import local_path

ASSUMPTIONS = (
    "The parties are honest, their channel is authenticated, and they make ideal measurements on "
    "qubits. For light, that takes an active choice of basis, equal detectors, and a random bit on "
    "a double click.",
    "The number of pulses was fixed in advance. Bases were drawn afresh for each, independent of "
    "the state and of loss, and announced only after all measurements.",
    "The Z tests and the order of the key rounds were uniformly random, and unknown to the "
    "eavesdropper until then.",
    "The number of Z tests, epsilon and the candidate sequences were fixed before any outcome was "
    "seen. With steps, Z errors were counted pattern by pattern.",
    "The leak is a limit on all bits sent for error correction, fixed before it began. The parties "
    "abort rather than pass it.",
    "A two-universal hash verifies the correction, with abort, and another amplifies the privacy.",
)
_OF_JOINT_DECODING = (
    "All parties hashed their bits in the same order with the same matrix, which was chosen "
    "independently of the key. Only then is the leak the length of one syndrome."
)

_SIGMAS = 5
_UNSEEN_ERRORS = 15  # so many errors go unseen by a test about as rarely as a five-sigma event
_LOWEST_ERROR_RATIO = 0.01  # of the entropies of bit and phase errors, in any usual experiment

_NEEDED = ("x_tests", "x_errors", "key_rounds", "leak", "steps")
_OPTIONAL = (
    "z_counts",
    "pair_errors",
    "z_tests",
    "survivors",
    "epsilon",
    "candidates",
    "correction",
)
_IGNORED = ("description", "comment")


@dataclass(frozen=True)
class RealRun:
    """Counts that can belong together."""

    x_tests: int
    x_errors: int
    z_tests: int
    z_counts: list[int]  # all 0 if only the `pair_errors` are known
    pair_errors: list[float]
    key_rounds: int
    survivors: int
    leak: float
    steps: Steps
    epsilon: float
    candidates: int
    correction: Correction

    @classmethod
    def checked(
        cls,
        *,
        leak: Any,
        steps: Any,
        z_counts: Any = None,
        pair_errors: Any = None,
        z_tests: Any = None,
        survivors: Any = None,
        epsilon: Any = DEFAULT_EPSILON,
        candidates: Any = 1,
        correction: Any = "first",
        **counts: Any,
    ) -> "RealRun":
        if not _is_number(epsilon):
            raise InputError(f"epsilon must be a number, not {_shown(epsilon)}")
        sequences = ask(
            "key_length", steps=steps, rounds=1, epsilon=epsilon, correction=correction
        ).sequences
        if len(sequences.each) > 1:
            raise InputError("a run has one sequence of steps; `candidates` counts the others")
        if not _is_number(leak) or not 0 <= leak < 1e30:
            raise InputError(f"leak must be a number of bits from 0 up, not {_shown(leak)}")
        has_steps = sequences.each[0].power > 1
        if survivors is None and has_steps:
            raise InputError("a run with steps needs the number of its survivors")
        counts["survivors"] = counts["key_rounds"] if survivors is None else survivors
        counts = {name: _count(each, name) for name, each in counts.items()}
        run = cls(
            **counts,
            **_z_tests(z_counts, pair_errors, z_tests, has_steps=has_steps),
            leak=float(leak),
            steps=sequences.each[0],
            epsilon=float(epsilon),
            candidates=_count(candidates, "candidates"),
            correction=correction,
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
    def assumptions(self) -> list[str]:
        return [*ASSUMPTIONS, _OF_JOINT_DECODING] if self.correction == "joint" else [*ASSUMPTIONS]

    @property
    def rounds(self) -> int:
        return self.x_tests + self.z_tests + self.key_rounds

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
            z_tests=float(self.z_tests),
        )
        found, share = distilled.keys(size), self.epsilon / 4
        budget = Budget.of(self.epsilon, self.parties, self.steps, self.candidates)
        error = found["phase_error_bound"].item()
        bound = "martingale" if found["by_martingale"].item() else "likelihood_ratio"
        return {
            "key_length": int(found["key_length"][0]),
            "parties": self.parties,
            "steps": str(self.steps),
            "rounds": self.rounds,
            "survivors": self.survivors,
            "phase_error_bound": error,
            "phase_error_bits": self.survivors * binary_entropy(error),
            "leak": self.leak,
            "verification_bits": int(budget.verification),
            "amplification_bits": float(budget.amplification),
            "epsilon": self.epsilon,
            "epsilon_estimation": 2 * share,
            "epsilon_amplification": share,
            "epsilon_correctness": share,
            "candidates": self.candidates,
            "failure_of_each_estimate": math.exp(-budget.z),
            "finite_bound": bound if self.steps.power > 1 else "sampling",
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


def _z_tests(z_counts: Any, pair_errors: Any, z_tests: Any, *, has_steps: bool) -> dict[str, Any]:
    """With no steps the bound does not use the Z tests, so each pair's error rate is enough."""
    if (z_counts is None) == (pair_errors is None):
        raise InputError("give either z_counts, or with no steps each pair's error rate")
    if z_counts is not None:
        counts = _pattern_counts(z_counts)
        if z_tests is not None and _count(z_tests, "z_tests") != sum(counts):
            raise InputError(f"z_tests is {z_tests:,}, but z_counts add up to {sum(counts):,}")
        return {"z_counts": counts, "z_tests": sum(counts), "pair_errors": []}
    if has_steps:
        raise InputError(
            "a run with steps needs z_counts, since pairwise error rates do not say which errors "
            "come together; with the steps none they are enough"
        )
    pair_errors = in_units(pair_errors, None, "pair_errors")
    rates = np.asarray(pair_errors).tolist() if hasattr(pair_errors, "shape") else pair_errors
    is_a_list = type(rates) in (list, tuple) and 0 < len(rates) < MAX_PARTIES
    if not is_a_list or not all(_is_number(rate) and 0 <= rate <= 0.5 for rate in rates):
        raise InputError(
            f"pair_errors must list from 1 to {MAX_PARTIES - 1} error rates from 0 to 0.5, one for "
            f"each party against the first, not {_shown(pair_errors)}"
        )
    return {
        "z_counts": [0] * 2 ** len(rates),
        "z_tests": 0 if z_tests is None else _count(z_tests, "z_tests"),
        "pair_errors": list(map(float, rates)),
    }


def _pattern_counts(counts: Any) -> list[int]:
    counts = in_units(counts, None, "z_counts")
    counts = np.asarray(counts).tolist() if hasattr(counts, "shape") else counts
    counts = counts if type(counts) in (list, tuple) else []
    if len(counts) not in [2**others for others in range(1, MAX_PARTIES)]:
        raise InputError(
            "z_counts must be a list with a count for each pattern of errors, no error first: "
            f"2^(M-1) of them for M from 2 to {MAX_PARTIES} parties"
        )
    return [_count(each, "each of z_counts") for each in counts]


def binary_entropy(error: float) -> float:
    """h(error) in bits, for an error rate from 0 to 1/2."""
    if error > 0:
        return -(error * math.log2(error) + (1 - error) * math.log2(1 - error))
    return 0.0


def doubts_about(run: RealRun) -> Iterator[str]:
    """Counts that are possible, but too far from what the tests lead one to expect."""
    least_leak = 0.0
    if any(run.z_counts):
        survival, bit_error, (share, spread) = _from_z_tests(run)
        expected, fewest, most = _survivors(run, *survival)
        if not fewest <= run.survivors <= most:
            yield (
                f"the Z tests suggest about {expected:,.0f} survivors, and hardly fewer than "
                f"{fewest:,.0f} or more than {most:,.0f}; the key is secure only if "
                f"{run.survivors:,} is the true count"
            )
        least_leak = _least_leak(run.survivors, *bit_error)
        least_leak *= share * math.exp(-spread)
    elif worst := max(run.pair_errors, default=0):
        errors_seen = worst * run.z_tests
        spread = _SIGMAS / math.sqrt(errors_seen) if errors_seen else 0.0
        least_leak = _least_leak(run.survivors, worst, spread)
        if run.correction != "first":  # at best, all parties have the worst one's errors
            least_leak /= run.parties - 1

    condition = "the key is secure only if no more than the stated leak was sent"
    if run.leak + 1 < least_leak:
        yield f"the Z tests suggest a leak of {least_leak:,.0f} bits or more; {condition}"
    elif run.leak < _least_usual_leak(run):
        yield (
            f"a leak of {run.leak:g} bits corrects hardly any error in {run.survivors:,} "
            f"survivors. It is the number of bits sent in all, and not the efficiency f; "
            f"{condition}"
        )


def _from_z_tests(run: RealRun) -> list[tuple[float, float]]:
    """The survival, the final bit error, and the share of the paper's cost that the run has.

    Each comes with how far its logarithm may plausibly be off.
    The sampling error is the jackknife's, from what one more test of each pattern would change.
    """
    counts = np.array(run.z_counts, np.float64)
    tables = np.column_stack([counts, counts[:, np.newaxis] + np.eye(len(counts))])
    states = States.from_patterns(np.zeros(len(counts) + 1), tables / tables.sum(axis=0))
    after = values_of(Protocol(run.steps), states, ["survival", "bit_error", "log2_cost"])
    own = values_of(Protocol(run.steps, correction=run.correction), states, ["log2_cost"])
    with np.errstate(invalid="ignore"):  # with no errors, neither costs anything
        after["share"] = np.nan_to_num(np.exp2(own["log2_cost"] - after["log2_cost"]), nan=1)
    estimates = []
    for name in ("survival", "bit_error", "share"):
        with np.errstate(divide="ignore", invalid="ignore"):  # an estimate of 0 is taken as it is
            changes = np.nan_to_num(np.log(after[name][1:] / after[name][0]), posinf=0, neginf=0)
        spread = _SIGMAS * math.sqrt(counts @ changes**2) + _UNSEEN_ERRORS * np.abs(changes).max()
        estimates.append((after[name][0], min(spread, 600)))
    return estimates


def _survivors(run: RealRun, survival: float, spread: float) -> tuple[float, float, float]:
    """The expected number, and the fewest and the most that are plausible."""

    def scatter(share: float) -> float:
        blocks_failing = max(1 - share * run.steps.power, 0)
        return _SIGMAS * math.sqrt(share * run.key_rounds * blocks_failing) + _SIGMAS

    low, high = survival * math.exp(-spread), min(survival * math.exp(spread), 1 / run.steps.power)
    fewest, most = low * run.key_rounds - scatter(low), high * run.key_rounds + scatter(high)
    return survival * run.key_rounds, max(fewest, 0), most


def _least_leak(survivors: int, bit_error: float, spread: float) -> float:
    """Shannon's limit for the fewest errors that the survivors may plausibly have."""
    errors = survivors * bit_error * math.exp(-spread)
    fewest_errors = max(errors - _SIGMAS * math.sqrt(errors), 0)
    return survivors * binary_entropy(fewest_errors / max(survivors, 1))


def _least_usual_leak(run: RealRun) -> float:
    """With no steps the Z tests are optional, and without them only the X tests show any noise."""
    if any(run.z_counts):
        return 0.0
    to_locate_one_error = math.log2(run.survivors + 1)
    phase_entropy = binary_entropy(min(run.x_errors / run.x_tests, 0.5))
    return max(to_locate_one_error, _LOWEST_ERROR_RATIO * phase_entropy * run.survivors)


def read_run(path: Path, notes: list[str]) -> RealRun:
    location = local_path(path)
    try:
        text = without_markdown(decode(read_bytes(location, MAX_CHARACTERS), None, notes))
        return RealRun.checked(**_fields_of(parse_json(text)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fields_of(members: Any) -> dict[str, Any]:
    if not isinstance(members, Members):
        raise InputError(f"it must be one JSON object with z_counts, {', '.join(_NEEDED)}")
    fields: dict[Any, Any] = {}
    for name, value in members:
        key = rate_named(name) or name
        if key in fields:
            raise InputError(f"it has {name[:40]} more than once")
        fields[key] = value
    _take_error_rates(fields)

    if missing := [name for name in _NEEDED if name not in fields]:
        raise InputError(
            f"it has no {', '.join(missing)}; for counts of outcomes, use gridscan rate --input"
        )
    # A misspelt `candidates` that was passed over would make the key too long.
    if unknown := [name for name in fields if name not in _NEEDED + _OPTIONAL + _IGNORED]:
        others = ", ".join(_OPTIONAL + _IGNORED)
        raise InputError(f"{listed(unknown)} is not known; it may also have {others} and Q_AB")
    return {name: value for name, value in fields.items() if name not in _IGNORED}


def _take_error_rates(fields: dict[Any, Any]) -> None:
    """Turn rates under the names that a table would give them into the fields of a run."""
    pairs = {key: fields.pop(key) for key in list(fields) if isinstance(key, tuple)}
    if pairs:
        if "pair_errors" in fields:
            raise InputError("it has both pair_errors and rates like Q_AB")
        against_first = [(0, other) for other in range(1, max(last for _, last in pairs) + 1)]
        if missing := [name_of(pair) for pair in against_first if pair not in pairs]:
            raise InputError(f"it has no {missing[0]}; each party needs its rate against the first")
        fields["pair_errors"] = [float(_rate(pairs[pair], name_of(pair))) for pair in against_first]
    if "s1" in fields:
        if "x_errors" in fields:
            raise InputError("it has both x_errors and their rate QX")
        rate, tests = _rate(fields.pop("s1"), "QX"), fields.get("x_tests")
        # Rounded up, toward a shorter key. A bad number of tests is refused with the other counts.
        fields["x_errors"] = 0
        if isinstance(tests, int | float) and 0 <= tests <= MAX_ROUNDS:
            fields["x_errors"] = math.ceil(rate * Fraction(tests))


def _rate(value: Any, name: str) -> Fraction:
    rate = exact_value(str(value), name)
    if not 0 <= rate <= 0.5:
        raise InputError(f"{name} must be from 0 to 0.5, not {float(rate):g}; 5% is 0.05")
    return rate
