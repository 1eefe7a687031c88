"""Three damped arms as a researcher would write them in QuTiP: a density matrix for each point."""

import itertools

import numpy as np
import qutip

from benchmarks.peers.with_numpy import scattered_whole

VERSION = qutip.__version__


def _on_each_arm(operator: qutip.Qobj) -> list[qutip.Qobj]:
    return [qutip.expand_operator(operator, [2, 2, 2], party) for party in range(3)]


def damped(strengths: np.ndarray) -> np.ndarray:
    """The rate after a B-step. Operators are built once for each strength, and not each point."""
    ghz, z = qutip.ghz_state(3).proj(), _on_each_arm(qutip.sigmaz())
    parities = [qutip.tensor([qutip.sigmax()] * 3), z[0] * z[1], z[0] * z[2], z[1] * z[2]]
    arms: list[list[list[tuple[qutip.Qobj, qutip.Qobj]]]] = [[], [], []]
    for gamma in strengths:
        kept = _on_each_arm(qutip.Qobj([[1, 0], [0, np.sqrt(1 - gamma)]]))
        lost = _on_each_arm(qutip.Qobj([[0, np.sqrt(gamma)], [0, 0]]))
        for arm, *operators in zip(arms, kept, lost, strict=True):
            arm.append([(k, k.dag()) for k in operators])
    rates = []
    for channels in itertools.product(*arms):
        rho = ghz
        for (kept, kept_dagger), (lost, lost_dagger) in channels:
            rho = kept @ rho @ kept_dagger + lost @ rho @ lost_dagger
        rates.append([(1 - qutip.expect(parity, rho).real) / 2 for parity in parities])
    return scattered_whole("B", *np.transpose(rates).copy())[1]
