"""No separable state has a key: by any route, after any steps, and however it was rounded.

The states lie on the edge of the separable ones, where the least error could entangle them.
"""

import functools

import numpy as np
import pytest
from scipy.stats import unitary_group

import gridscan as gs
from gridscan import Noise, channels

ONE, X, Y, Z = np.eye(2), np.eye(2)[::-1], np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
HADAMARD = (X + Z) / np.sqrt(2)
STEPS = "none,B,B2,B5,B20,B40,P,P3,BP,PB,P2B6,B3P3B3,PB39,P6B2,AD3,AD7,AD64"
B_STEPS = "none,B,B5,B40,AD3"
SEARCHES = "best_net_rate,min_b_steps,reuse_rate"
ROUNDINGS = {
    "doubles": lambda values: values,
    "single precision": lambda values: values.astype(np.complex64),
    "through single precision": lambda values: values.astype(np.complex64).astype(complex),
    "6 decimals": lambda values: values.round(6),
    "8 decimals": lambda values: values.round(8),
    "12 decimals": lambda values: values.round(12),
    "14 decimals": lambda values: values.round(14),
    "a solver": lambda values: values + 1e-7 * np.random.default_rng(1).normal(size=values.shape),
}
CASES = 60


def unitary(rng):
    """Mostly one that keeps the axes of the Bloch sphere, or nearly."""
    angle = rng.choice([0, 0, 0, 0, 1e-9, 1e-6, 1e-4, 1e-3, 0.3])
    turn = np.cos(angle) * ONE + 1j * np.sin(angle) * [X, Y, Z][rng.integers(3)]
    keeping = [ONE, ONE, X, Y, Z, HADAMARD, np.diag([1, 1j]), unitary_group.rvs(2, 1, rng)]
    return turn @ keeping[rng.integers(len(keeping))]


def four_operators(operators, rng):
    """The same channel, mostly written with other operators."""
    mixing = unitary_group.rvs(4, 1, rng) if rng.random() < 0.6 else np.eye(4)
    return np.einsum("ij,jab->iab", mixing[:, : len(operators)], operators)


def breaking(rng):
    """A channel that breaks all entanglement, and only just."""
    basis, kind = [ONE, HADAMARD, np.diag([1, 1j]) @ HADAMARD][rng.integers(3)], rng.integers(3)
    if kind == 0:  # a Pauli channel whose likeliest operator has the chance 1/2
        chances = np.r_[0.5, rng.dirichlet([0.05, 0.05, 0.05]) / 2]
        return np.sqrt(rng.permutation(chances))[:, None, None] * np.array([ONE, X, Y, Z])
    basis = unitary(rng) @ basis if kind == 2 else basis
    prepared = unitary(rng) @ basis if rng.random() < 0.5 else basis
    return np.array([np.outer(prepared[:, bit], basis[:, bit].conj()) for bit in (0, 1)])


def harmless(rng):
    noise = [channels.bit_flip, channels.dephasing, channels.amplitude_damping][rng.integers(3)]
    return noise(rng.choice([0, 0, 0, 0, 1e-12, 1e-6, 0.1])) @ (
        unitary(rng) if rng.random() < 0.2 else ONE
    )


def separable_arms(parties, seed):
    """For each party, the operators of every case."""
    rng, cases = np.random.default_rng(seed), []
    for _ in range(CASES):
        arms = [breaking(rng), *(harmless(rng) for _ in range(parties - 1))]
        cases.append([four_operators(arms[at], rng) for at in rng.permutation(parties)])
    return np.swapaxes(cases, 0, 1)


def states_after(arms):
    states = []
    for case in np.swapaxes(arms, 0, 1):
        rho = np.zeros((2 ** len(case),) * 2, complex)
        rho[np.ix_([0, -1], [0, -1])] = 0.5
        for party, operators in enumerate(case):
            factors = ([k if at == party else ONE for at in range(len(case))] for k in operators)
            whole = [functools.reduce(np.kron, each) for each in factors]
            rho = sum(k @ rho @ k.conj().T for k in whole)
        states.append(rho)
    return np.array(states)


def keys_of(noise):
    """The routes by which some point has a key."""
    found = {}
    for bases in (2, 3):
        ask = functools.partial(noise.evaluate, bases=bases)
        plain = ask(STEPS, variables="has_key,rate,phase_error")
        assert plain.rate.notnull().all() and plain.phase_error.min() >= 0
        found[bases, "paper"] = plain.has_key
        found[bases, "best"] = ask(STEPS, 1, "has_key", bound="best", correction="joint").has_key
        found[bases, "entropy"] = ask(B_STEPS, 1, "has_key", bound="entropy").has_key
        searches = ask("best", variables=SEARCHES, max_steps=3)
        found[bases, "min_b_steps"] = searches.min_b_steps >= 0
        found[bases, "search"] = searches.best_steps != ""
        for name in ("best_net_rate", "reuse_rate"):
            found[bases, name] = searches[name] > 0
    found["best known"] = noise.evaluate(variables="best_known_rate").best_known_rate > 0
    found["finite"] = noise.evaluate("none,B", rounds=1e18).key_length > 0
    found["patterns"] = gs.conference_rate(noise.s1, noise.patterns, STEPS) > 0
    if noise.parties == 3:
        rates = list(noise.error_rates.values())[:4]
        found["rates"] = gs.key_rate(*np.minimum(rates, 0.5), steps=STEPS) > 0
        found["rates"] &= noise.pair_error <= 0.5
    return {route: np.argwhere(np.asarray(each)) for route, each in found.items() if each.any()}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("parties", [2, 3, 4])
def test_no_separable_state_has_a_key(parties, rounding, seed=0):
    arms, rounded = separable_arms(parties, seed), ROUNDINGS[rounding]
    assert not keys_of(Noise.from_channels(list(rounded(arms))))
    assert not keys_of(Noise.from_state(rounded(states_after(arms))))


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("bases", [2, 3])
def test_nor_in_the_limit_of_many_steps(rounding, bases):
    arms = ROUNDINGS[rounding](separable_arms(2, 1))

    def model(case, x):
        return Noise.from_channels([each[case] for each in arms])

    sweep = gs.Sweep(model, case=range(CASES), x=[0, 1])
    status = gs.surface(sweep, "Binf", along="x", bases=bases).x_status
    assert {status.flag_meanings.split()[code] for code in status.values} == {"never_starts"}


def test_the_two_states_that_once_had_one():
    turned = Noise.from_channels([np.array([ONE, Y]) / 2**0.5, channels.bit_flip(0.3), None])
    typed = Noise.from_channels([None, 0.70710678 * np.array([ONE, Z]), None])
    assert not keys_of(turned) and not keys_of(typed) and typed.s1 == 0.5


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_state_that_is_clearly_entangled_keeps_its_faint_key(rounding):
    noise = Noise.from_channels([None, ROUNDINGS[rounding](channels.dephasing(0.49) + 0j)])
    gain = 1 + 0.49 * np.log2(0.49) + 0.51 * np.log2(0.51)
    assert noise.evaluate("none").rate.item() == pytest.approx(gain, rel=1e-3)
