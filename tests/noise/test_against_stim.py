"""The protocol itself, run by Stim on noisy GHZ states and compared with the formulas."""

import numpy as np
import pytest
import stim

from gridscan import Noise, channels

SHOTS = 400_000
# For each party: the strengths of depolarising, and then of a bit flip.
ARMS = {3: [(0.1, 0), (0.2, 0.05), (0.05, 0.1)], 4: [(0.1, 0.02), (0, 0.1), (0.2, 0), (0.05, 0.05)]}
SEQUENCES = ["none", "B", "B2", "P", "BP", "PB", "AD3"]


def noise_of(arms):
    return Noise.from_channels(
        [channels.then(channels.depolarising(p), channels.bit_flip(flip)) for p, flip in arms]
    )


def prepare(circuit, qubits, arms):
    circuit.append("H", qubits[:1])
    for qubit in qubits[1:]:
        circuit.append("CX", [qubits[0], qubit])
    for qubit, (p, flip) in zip(qubits, arms, strict=True):
        circuit.append("DEPOLARIZE1", [qubit], 3 * p / 4)
        circuit.append("X_ERROR", [qubit], flip)


def stages(steps):
    """Each as a letter, with the number of rounds that it takes."""
    letters = {"none": "", "B2": "BB"}.get(steps, steps)
    return [("B", 3)] if steps == "AD3" else [(each, 2 if each == "B" else 3) for each in letters]


def assert_frequency(events, expected):
    """Within five standard deviations."""
    assert abs(events.mean() - expected) < 5 * np.sqrt(expected * (1 - expected) / events.size)


@pytest.mark.parametrize("parties", ARMS)
@pytest.mark.parametrize("steps", SEQUENCES)
def test_the_steps_on_measured_bits(parties, steps):
    circuit = stim.Circuit()
    prepare(circuit, range(parties), ARMS[parties])
    circuit.append("M", range(parties))
    bits = circuit.compile_sampler(seed=1).sample(SHOTS)
    for letter, length in stages(steps):
        groups = bits[: len(bits) // length * length].reshape(-1, length, parties)
        if letter == "P":
            bits = np.bitwise_xor.reduce(groups, axis=1)
        else:
            announced = groups[:, 1:] ^ groups[:, :1]
            bits = groups[(announced == announced[..., :1]).all(axis=(1, 2)), 0]

    expected = noise_of(ARMS[parties]).evaluate(steps, variables="survival,bit_error")
    survivors = expected.survival.item() * SHOTS
    assert abs(len(bits) - survivors) < 5 * np.sqrt(survivors)
    errors = bits[:, 1:] ^ bits[:, :1]
    assert_frequency(errors[:, errors.mean(axis=0).argmax()], expected.bit_error.item())


@pytest.mark.parametrize("parties", ARMS)
@pytest.mark.parametrize("steps", SEQUENCES)
def test_the_steps_as_circuits_give_the_phase_error(parties, steps):
    circuit, rounds, checks = stim.Circuit(), [], []
    for number in range(int(np.prod([length for _, length in stages(steps)]))):
        rounds.append(list(range(number * parties, (number + 1) * parties)))
        prepare(circuit, rounds[-1], ARMS[parties])

    def measure(gate, qubits):
        circuit.append(gate, qubits)
        return list(range(circuit.num_measurements - parties, circuit.num_measurements))

    # A P-step corrects a phase by what it measured. That is kept beside the circuit, as a function
    # of the outcomes, since Stim cannot take a majority.
    corrections = [lambda outcomes: np.zeros(len(outcomes), bool)] * len(rounds)

    def after_b(own):
        return lambda outcomes: np.bitwise_xor.reduce([each(outcomes) for each in own])

    def after_p(own, records):
        def correction(outcomes):
            first, second, third = (each(outcomes) for each in own)
            one, two = (np.bitwise_xor.reduce(outcomes[:, each], axis=1) for each in records)
            return first ^ ((one ^ first ^ second) & (two ^ first ^ third))

        return correction

    for letter, length in stages(steps):
        kept, later = [], []
        for start in range(0, len(rounds), length):
            first, *others = rounds[start : start + length]
            for other in others:
                pairs = zip(first, other, strict=True)
                for pair in pairs:
                    circuit.append("CX", pair if letter == "B" else pair[::-1])
            records = [measure("M" if letter == "B" else "MX", other) for other in others]
            own = corrections[start : start + length]
            checks += records if letter == "B" else []
            kept.append(first)
            later.append(after_b(own) if letter == "B" else after_p(own, records))
        rounds, corrections = kept, later
    last = measure("MX", rounds[0])

    outcomes = circuit.compile_sampler(seed=2).sample(SHOTS)
    passed = np.ones(SHOTS, bool)
    for record in checks:
        passed &= (outcomes[:, record] == outcomes[:, record[:1]]).all(axis=1)
    phase_errors = (np.bitwise_xor.reduce(outcomes[:, last], axis=1) ^ corrections[0](outcomes))[
        passed
    ]

    noise = noise_of(ARMS[parties])
    known, worst = (
        noise.evaluate(steps, variables="phase_error", bases=bases).phase_error.item()
        for bases in (3, 2)
    )
    assert_frequency(phase_errors, known)
    assert worst >= known - 1e-12
