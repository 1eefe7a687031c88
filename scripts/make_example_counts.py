"""Print data/examples/counts.json: seeded shots from a GHZ state with depolarised qubits."""

import functools
import json

import numpy as np

SHOTS = 20_000
DEPOLARISING = (0.12, 0.05, 0.08)  # of parties A, B and C
# Each row is an eigenvector, conjugated: outcome 0 and then outcome 1.
BASES = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}


def chances(setting: str) -> np.ndarray:
    """Of each outcome, in Qiskit's order: the first party is rightmost."""
    ghz = np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5
    ideal = np.abs(functools.reduce(np.kron, [BASES[letter] for letter in setting]) @ ghz) ** 2
    flips = [(1 - chance) * np.eye(2) + chance / 2 for chance in reversed(DEPOLARISING)]
    return functools.reduce(np.kron, flips) @ ideal


def main() -> None:
    rng, counts = np.random.default_rng(1), {}
    for setting in ("ZZZ", "XXX", "XYY", "YXY", "YYX"):
        shots = rng.multinomial(SHOTS, chances(setting))
        counts[setting] = {f"{outcome:03b}": int(count) for outcome, count in enumerate(shots)}
    print(
        json.dumps(
            {"description": "Simulated shots, not an experiment", "counts": counts}, indent=2
        )
    )


if __name__ == "__main__":
    main()
