"""The bounds over an interval of s4, against the oracle at points inside it."""

import numpy as np
import pytest

from gridscan.extensions.unknown_s4 import UnknownS4
from gridscan.question.protocol import Protocol
from gridscan.question.steps import parse_steps
from tests import block_oracle, oracle


def gain_and_cost(s1, s2, s3, overlap, steps, bound):
    s2, s3, overlap = map(oracle.precise, (s2, s3, overlap))
    patterns = [1 - s2 - s3 + overlap, s2 - overlap, s3 - overlap, overlap]
    if steps.startswith("AD"):
        return block_oracle.outcome(s1, patterns, int(steps[2:]), bound)
    return oracle.conference(s1, patterns, steps, digits=200)


@pytest.mark.parametrize(
    ("steps", "bound"),
    [(steps, "paper") for steps in ("B", "B4", "B2P2", "PB", "BPB2P", "P2B3", "AD3", "AD40")]
    + [("AD2", "entropy"), ("AD5", "entropy")],
)
def test_no_state_in_an_interval_has_less_key_than_its_bound(steps, bound):
    rng, count = np.random.default_rng(len(steps)), 8 if bound == "entropy" else 40
    s1 = 0.4 * 10 ** -rng.uniform(0, rng.choice([1, 9], count))
    s2, s3 = 0.5 * 10 ** -rng.uniform(0, rng.choice([0.5, 3], (2, count)))
    width = np.minimum(s2, s3) / 4 * 10 ** -rng.uniform(0, 5, count)
    start = rng.uniform(0, np.minimum(s2, s3) - width)
    runs = UnknownS4(s1, s2, s3, Protocol(parse_steps(steps).each[0], bound=bound))
    bounds = runs.bounds_over(np.arange(count), start, start + width)
    assert bounds["has_key"].any()
    for run in range(count):
        for overlap in start[run] + width[run] * np.array([0.001, rng.random(), 0.999]):
            gain, cost = gain_and_cost(s1[run], s2[run], s3[run], overlap, steps, bound)
            assert bounds["rate"][run] <= gain - cost + 1e-13 * (gain + cost)
            assert gain > cost or not bounds["has_key"][run]
