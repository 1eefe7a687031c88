"""Advantage distillation on blocks of any length, by the paper's bound."""

import numpy as np
import pytest
from mpmath import mp

import gridscan as gs
from gridscan.evaluation.batch import States
from gridscan.evaluation.paper_bound import wide_results
from gridscan.question.protocol import Protocol
from gridscan.question.steps import Steps
from tests import block_oracle, oracle
from tests.samples import extreme_points, known_states, physical_points


@pytest.mark.parametrize("row", oracle.reference("blocks"))
def test_reference_values(row):
    rates = [float(row[f"s{number}"]) for number in range(1, 5)]
    for bound in ("paper", "entropy"):
        found = gs.evaluate(*rates, row["steps"], variables="rate,survival", bound=bound)
        assert found.rate.item() == pytest.approx(float(row[f"rate_{bound}"]), rel=1e-9)
        assert found.survival.item() == pytest.approx(float(row["survival"]), rel=1e-11)


@pytest.mark.parametrize("length", [3, 5, 12, 33, 100, 1023])
def test_against_high_precision(length):
    points = np.concatenate([physical_points(25, length), extreme_points(25, length)])
    found = gs.evaluate(*points.T, f"AD{length}", 1.1, "rate,has_key,margin")
    patterns = [block_oracle.patterns_of(*point[1:]) for point in points]
    wide = gs.conference_rate(points[:, 0], np.array(patterns, float), f"AD{length}", 1.1)
    for index, (point, q) in enumerate(zip(points, patterns, strict=True)):
        gain, cost = block_oracle.outcome(point[0], q, length)
        for rate in (found.rate[index].item(), wide[index]):
            assert abs(rate - (gain - 1.1 * cost)) <= 1e-10 * (gain + cost) + 1e-300, point
        assert found.has_key[index] == (gain > 1.1 * cost)
        # The patterns are good to an absolute 1e-17, and the level is a share of the bias.
        allowed = length * (1e-13 + 1e-16 / (1 - 2 * point[0]))
        assert abs(found.margin[index].item() - mp.log(gain / (1.1 * cost), 2)) < allowed


def test_blocks_of_two_and_four_beside_b_steps():
    points, variables = physical_points(200, 0).T, "rate,survival"
    found = gs.evaluate(*points, "B,AD2,B2,AD4", variables=variables)
    np.testing.assert_array_equal(found.rate[[0, 2]], found.rate[[1, 3]])
    np.testing.assert_array_equal(found.survival[0], found.survival[1])
    assert (found.survival[3] < found.survival[2]).all()


@pytest.mark.parametrize("length", [2, 3, 7])
def test_three_bases_even_where_the_bias_turns_negative(length):
    negative = oracle.seven_rates([[0.02, 0.16, 0.17, 0.18], [0.47, 0, 0, 0]])
    rates = np.concatenate([known_states(30, length), [negative]])
    found = gs.evaluate(*rates.T[:4], f"AD{length}", variables="rate,margin", y_errors=rates.T[4:])
    for seven, rate in zip(rates, found.rate.values, strict=True):
        with mp.workdps(50):
            even, odd = np.array(oracle.probabilities(list(map(oracle.precise, seven))))
            gain = block_oracle.gain_of(sum((even - odd) ** length) / sum((even + odd) ** length))
            cost = block_oracle.cost_of(list(even + odd), length)
        assert abs(rate - (gain - cost)) <= 1e-10 * (gain + cost)
    assert sum((even - odd) ** length) < 0 or length == 2
    wide = wide_results(Protocol(Steps(block=length)), States.from_rates(rates.T))
    np.testing.assert_allclose(wide["rate"], found.rate, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("bound", ["paper", "entropy"])
@pytest.mark.parametrize("length", [3, 12, 1024])
def test_the_key_ends_at_the_thresholds(length, bound):
    def has_key(s1, q):
        gain, cost = block_oracle.outcome(s1, q, length, bound)
        return gain > cost

    bit_errors = physical_points(5, length, high=0.3)[:, 1:]
    thresholds = gs.phase_threshold(*bit_errors.T, f"AD{length}", bound=bound)
    for s1, rest in zip(thresholds, bit_errors, strict=True):
        q = block_oracle.patterns_of(*rest)
        assert has_key(s1 - 1e-9, q) and not has_key(s1 + 1e-9, q)
    for parties in (2, 4):
        noise = gs.threshold(f"AD{length}", parties=parties, bound=bound)
        sides = [has_key(s, block_oracle.uniform(s, parties)) for s in (noise - 1e-9, noise + 1e-9)]
        assert sides == [True, False]


def test_only_odd_blocks_under_the_papers_bound_are_not_marked_exact():
    assert gs.evaluate(0.1, 0.1, 0.1, 0.1, "ad2..AD4").exact.values.tolist() == [True, False, True]
    assert gs.evaluate(0.1, 0.1, 0.1, 0.1, "AD3", bound="entropy").exact


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ("AD1", "from 2 to 1,024"),
        ("AD1025", "from 2 to 1,024"),
        ("AD", "like AD3"),
        ("BAD3", "stands alone"),
        ("AD3P", "stands alone"),
        ("AD5..AD3", "counts up"),
        ("B..AD3", "counts up"),
        ("AD3..B5", "counts up"),
    ],
)
def test_bad_blocks(steps, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.key_rate(0.1, 0.1, 0.1, 0.1, steps)
