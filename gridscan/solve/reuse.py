"""The net rate of the protocol that reuses the pairs which a B-step discards."""

import numpy as np

from gridscan.kernels.model.grouping import grouping_of, row_of_each_pattern, rows_by_weight
from gridscan.kernels.reuse import ARRAYS_OF_A_TRIAL, MOST_ROUNDS, reuse_costs, reuse_rates
from gridscan.question.protocol import Protocol
from gridscan.question.routes import REUSE, must_take
from gridscan.simd.memory import scratch
from gridscan.solve.states import States

_MANY_PATTERNS = 32
_ALIKE = 1e-14  # chances this close move the rate by less than the kernel's allowance for rounding


def reuse_rate(protocol: Protocol, states: States) -> np.ndarray:
    """NaN where unphysical. The protocol's own steps play no part."""
    must_take(REUSE, protocol)
    if states.known or len(states.q) < _MANY_PATTERNS:
        return _by_kernels(protocol, states)

    # The work grows as the square of the rows, and with equal arms a few rows say it all.
    row = row_of_each_pattern(states.parties, rows_by_weight(states.parties))
    by_weight = states.q[np.unique(row, return_index=True)[1]]
    alike = (np.abs(states.q - by_weight[row]) <= _ALIKE * states.q).all(axis=0)
    symmetric = States.symmetric(states.s1, by_weight, states.parties)
    rates = np.empty(len(states.s1))
    rates[alike] = _by_kernels(protocol, symmetric.take(alike))
    rates[~alike] = _by_kernels(protocol, states.take(~alike))
    return rates


def _by_kernels(protocol: Protocol, states: States) -> np.ndarray:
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
