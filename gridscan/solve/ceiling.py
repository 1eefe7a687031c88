"""The ceiling on the key that any protocol can certify with two bases."""

import numpy as np

from gridscan.kernels.any_parties.ceiling import SLOTS_PER_BLOCK, cuts_of, entanglement_across
from gridscan.question.steps import Steps
from gridscan.simd.memory import scratch
from gridscan.solve.pairwise import Pairwise, states_with_the_largest_s4
from gridscan.solve.points import Points
from gridscan.solve.router import Inputs
from gridscan.solve.states import States
from gridscan.solve.tagged import Tagged


def upper_bound(inputs: Inputs) -> np.ndarray:
    """In bits per sifted round, at scattered points: the least over the cuts around each party."""

    def run(states: States, out: np.ndarray) -> None:
        s1, q = map(np.ascontiguousarray, (states.s1, states.q))
        cuts = cuts_of(states.parties, len(q))
        bits = np.empty((len(cuts), len(s1)))
        for cut, row in zip(cuts, bits, strict=True):
            entanglement_across(s1, q, cut, row, scratch(SLOTS_PER_BLOCK * len(cut)))
        out[0] = bits.min(axis=0)

    return np.min([states.tabulate(run, 1)[0] for states in _states_that_fit(inputs)], axis=0)


def _states_that_fit(inputs: Inputs) -> list[States]:
    """No protocol can certify more than any one state with the observed rates holds."""
    assert not isinstance(inputs, Tagged)
    if isinstance(inputs, Points):
        return [inputs.states()]
    if not isinstance(inputs, Pairwise):
        return [inputs]
    independent = inputs.worst_pair(Steps())  # as if the others' errors did not depend on theirs
    if inputs.parties == 3:
        return [independent, states_with_the_largest_s4(inputs)]
    return [independent]
