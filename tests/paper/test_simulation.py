"""The steps carried out bit by bit on seeded random rounds."""

import numpy as np
import pytest

import gridscan as gs
from tests import oracle
from tests.optimiser import after_steps


def simulate(state, steps, rounds, seed):
    """Each party's key bits and each round's phase error, after the steps."""
    rng, parties = np.random.default_rng(seed), state.shape[1].bit_length()
    phase, pattern = np.divmod(rng.choice(state.size, rounds, p=state.ravel()), state.shape[1])
    bits = rng.integers(0, 2, rounds) ^ (2 * pattern >> np.arange(parties)[:, None] & 1)
    for letter in "B" if steps.startswith("AD") else oracle.spelled_out(steps):
        size = int(steps[2:]) if steps.startswith("AD") else 2 if letter == "B" else 3
        usable = len(phase) // size * size
        bits, phase = bits[:, :usable].reshape(parties, -1, size), phase[:usable].reshape(-1, size)
        if letter == "B":
            parities = bits ^ bits[:, :, :1]
            kept = (parities == parities[0]).all(axis=(0, 2))
            bits, phase = bits[:, kept, 0], phase[kept].sum(axis=1) % 2
        else:
            bits, phase = bits.sum(axis=2) % 2, (phase.sum(axis=1) >= 2).astype(int)
    return bits, phase


def assert_within_noise(observed, expected, samples):
    assert abs(observed - expected) < 5 * np.sqrt(expected * (1 - expected) / samples)


@pytest.mark.parametrize("steps", ["B", "P", "B2", "BP", "PB", "B2PB", "AD3", "AD5"])
def test_error_rates_and_survival(steps):
    state, rounds = np.array([[0.6, 0.1, 0.06, 0.08], [0.07, 0.02, 0.04, 0.03]]), 1_000_000
    rates = oracle.seven_rates(state)
    ours = gs.evaluate(
        *rates[:4], steps, variables="survival,phase_error,bit_error", y_errors=rates[4:]
    )
    bits, phase = simulate(state, steps, rounds, seed=1)
    assert_within_noise(len(phase) / rounds, ours.survival.item(), rounds)
    assert_within_noise(phase.mean(), ours.phase_error.item(), len(phase))
    assert_within_noise((bits[1:] != bits[0]).mean(axis=1).max(), ours.bit_error.item(), len(phase))
    two_bases = gs.evaluate(*rates[:4], steps, variables="survival,bit_error")
    assert two_bases.survival.item() == pytest.approx(ours.survival.item(), rel=1e-12)
    assert two_bases.bit_error.item() == pytest.approx(ours.bit_error.item(), rel=1e-12)


@pytest.mark.parametrize("steps", ["B", "BP", "PB"])
def test_the_optimisers_steps_for_four_parties(steps):
    """This ties the simulation to the maps with which the worst case is checked."""
    state = np.random.default_rng(2).dirichlet(np.r_[30, np.ones(15)]).reshape(2, 8)
    bits, phase = simulate(state, steps, 600_000, seed=3)
    expected = after_steps(state, steps)
    assert_within_noise(phase.mean(), expected[1].sum(), len(phase))
    assert_within_noise((bits[3] != bits[0]).mean(), expected[:, 4:].sum(), len(phase))
