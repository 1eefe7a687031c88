"""A model of the noise: A holds the source, and the qubits of B and C decay on their way."""

import numpy as np

import gridscan as gs


def damped(gamma_b: np.ndarray, gamma_c: np.ndarray) -> gs.Noise:
    arms = [None, gs.channels.amplitude_damping(gamma_b), gs.channels.amplitude_damping(gamma_c)]
    return gs.Noise.from_channels(arms)
