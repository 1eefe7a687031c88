"""The net rate of the protocol that reuses the pairs which a B-step discards."""

import numpy as np

from gridscan.kernels.model.grouping import grouping_of
from gridscan.kernels.reuse import ARRAYS_OF_A_TRIAL, MOST_ROUNDS, reuse_costs, reuse_rates
from gridscan.question.protocol import Protocol
from gridscan.question.routes import REUSE, must_take
from gridscan.simd.memory import scratch
from gridscan.solve.states import States


def reuse_rate(protocol: Protocol, states: States) -> np.ndarray:
    """NaN where unphysical. The protocol's own steps play no part."""
    must_take(REUSE, protocol)

    def find_costs(physical: States, out: np.ndarray) -> None:
        q = np.ascontiguousarray(physical.q)
        grouping = grouping_of(states.parties, len(q), protocol.correction)
        reuse_costs(q, grouping, out[0], scratch(2 * len(q) + len(grouping.groups)))

    def find_rates(physical: States, out: np.ndarray) -> None:
        costs = protocol.f * physical.tabulate(find_costs, 1, convolving=True)[0]
        s1, q, d = map(np.ascontiguousarray, (physical.s1, physical.q, physical.d))
        work = scratch(ARRAYS_OF_A_TRIAL * len(q))
        reuse_rates(s1, q, d, physical.grouping.counts, costs, MOST_ROUNDS, out[0], work)

    return states.tabulate(find_rates, 1)[0]
