"""The entropy bound, against routes that share nothing with its kernel."""

import functools
import itertools

import numpy as np
import pytest
from mpmath import mp
from scipy.optimize import minimize

import gridscan as gs
from tests import block_oracle, oracle
from tests.samples import extreme_points, known_states, physical_points


def assert_close_and_not_above(rate, gain, cost, length):
    """But for the rounding of the paper's bound, which it is never below."""
    assert (
        -1e-9 * (gain + cost) - 1e-300
        <= rate - (gain - cost)
        <= 1e-14 * length * (gain + cost) + 1e-300
    )


@pytest.mark.parametrize(("steps", "length"), [("B", 2), ("AD3", 3), ("B3", 8), ("AD1024", 1024)])
def test_two_bases_against_high_precision(steps, length):
    edges = [
        (0.2, 0.5, 0.5, 0.5),
        (1e-9, 0.5, 0.3, 0.2),
        (0.1, 0.2, 0.2, 0),
        (0.49, 1e-3, 1e-3, 1e-3),
    ]
    points = np.concatenate([physical_points(8, length), extreme_points(8, length), edges])
    found = gs.evaluate(*points.T, steps, variables="rate,has_key,margin", bound="entropy")
    for index, point in enumerate(points):
        q = block_oracle.patterns_of(*point[1:])
        gain, cost = block_oracle.outcome(point[0], q, length, "entropy")
        assert_close_and_not_above(found.rate[index].item(), gain, cost, length)
        assert found.has_key[index] == (gain > cost)
        assert abs(found.margin[index].item() - mp.log(gain / cost, 2)) < 2e-9 + 1e-11 * length


@pytest.mark.parametrize("parties", [2, 4, 5])
def test_any_patterns_against_high_precision(parties):
    rng = np.random.default_rng(parties)
    for s1, top in ((0.02, 30), (0.2, 8), (0.4, 0.5)):  # in the last, errors may be the rule
        q = rng.dirichlet(np.r_[top, np.ones(2 ** (parties - 1) - 1)])
        rate = gs.conference_rate(s1, q, "AD3", bound="entropy")
        assert_close_and_not_above(rate, *block_oracle.outcome(s1, q, 3, "entropy"), 3)


@pytest.mark.parametrize("length", [2, 3])
def test_no_state_that_an_optimiser_finds_is_lower(length):
    for s1, *bit_errors in physical_points(5, 7, high=0.4):
        q = np.array(block_oracle.patterns_of(*bit_errors), float)
        result = minimize(
            lambda x, q=q: float(mp.log(block_oracle.known_gain(q, q * x, length))),
            np.full(4, 1 - 2 * s1),
            bounds=[(-1, 1)] * 4,
            constraints={"type": "eq", "fun": lambda x, q=q, s1=s1: x @ q - (1 - 2 * s1)},
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 300},
        )
        gain = gs.key_rate(s1, *bit_errors, f"AD{length}", bound="entropy")
        gain += float(block_oracle.cost_of(q, length))
        # The optimiser's numerical gradients leave it a little above the minimum.
        assert np.exp(result.fun) * (1 - 1e-5) < gain < np.exp(result.fun) * (1 + 1e-9)


def von_neumann(matrix):
    values = np.linalg.eigvalsh(matrix)
    return -sum(value * np.log2(value) for value in values if value > 1e-15)


def conditional_entropy(p, length):
    """H(A's bit | the purification and all announced parities), among the blocks that pass."""
    size = p.shape[1]
    purified = np.zeros((2 * size, p.size))  # rows are Z outcomes, with A's in the lowest bit
    for (phase, pattern), chance in np.ndenumerate(p):
        for bit, outcome in enumerate((2 * pattern, (2 * size - 1) ^ (2 * pattern))):
            purified[outcome, phase * size + pattern] = (-1) ** (phase * bit) * np.sqrt(chance / 2)
    eve = {}  # by the announcement and A's bit
    for outcomes in itertools.product(range(2 * size), repeat=length):
        parities = tuple(outcome ^ outcomes[0] for outcome in outcomes)
        if set(parities) <= {0, 2 * size - 1}:
            vector = functools.reduce(np.kron, purified[list(outcomes)])
            key = (parities, outcomes[0] & 1)
            eve[key] = eve.get(key, 0) + np.outer(vector, vector)
    passing = sum(map(np.trace, eve.values()))
    without_bit = (eve[each, 0] + eve[each, 1] for each in {parities for parities, _ in eve})
    joint = sum(von_neumann(each / passing) for each in eve.values())
    return joint - sum(von_neumann(each / passing) for each in without_bit)


@pytest.mark.parametrize(("steps", "length"), [("none", 1), ("B", 2)])
def test_three_bases_against_purified_density_matrices(steps, length):
    two_parties = [[0.7, 0.08], [0.17, 0.05]]
    states = [np.pad(two_parties, ((0, 0), (0, 2)))]  # C always agrees with A
    states += [np.array(oracle.probabilities(seven)) for seven in known_states(4, length)]
    for index, p in enumerate(states):
        seven = oracle.seven_rates(p)
        rate = gs.key_rate(*seven[:4], steps, y_errors=seven[4:], bound="entropy")
        gain = conditional_entropy(p if index else np.array(two_parties), length)
        cost = float(block_oracle.cost_of(p.sum(axis=0), length))
        assert rate == pytest.approx(gain - cost, abs=1e-10)


def test_three_bases_keep_their_sign_where_all_underflows():
    for seven in known_states(20, 5):
        found = gs.evaluate(*seven[:4], "B14", 1, "margin", y_errors=seven[4:], bound="entropy")
        with mp.workdps(60):
            even, odd = np.array(oracle.probabilities(list(map(oracle.precise, seven))))
            gain = block_oracle.known_gain(even + odd, even - odd, 2**14)
            margin = mp.log(gain / block_oracle.cost_of(list(even + odd), 2**14), 2)
        assert abs(found.margin.item() - margin) < 1e-8


@pytest.mark.parametrize("steps", ["none", "B", "AD3", "B12", "B40"])
def test_it_is_never_below_the_papers_bound_and_ends_with_its_limit(steps):
    ends = [(s1, *[sz] * 3) for s1 in (0, 1e-300, 0.5) for sz in (0, 1e-300, 0.1, 0.5)]
    points = np.concatenate([physical_points(3000, 1), extreme_points(3000, 2), ends]).T
    variables = "rate,net_rate,has_key,margin"
    paper, entropy = (
        gs.evaluate(*points, steps, 1, variables, bound=b) for b in ("paper", "entropy")
    )
    for name in paper:
        assert not (entropy[name] < paper[name]).any()
        assert (np.isnan(entropy[name]) == np.isnan(paper[name])).all()
    assert (points[0] < gs.phase_threshold(*points[1:], "Binf") + 1e-9)[entropy.has_key].all()
    assert not entropy.has_key[points[0] == 0.5].any()


def test_a_result_does_not_depend_on_its_neighbours():
    points = np.concatenate([physical_points(40, 3), extreme_points(40, 4)])
    together = gs.key_rate(*points.T, "AD5", bound="entropy")
    assert together.tolist() == [gs.key_rate(*point, "AD5", bound="entropy") for point in points]


def test_known_figures():
    six_state = gs.key_rate(*[0.13] * 4, "none", y_errors=[0.13] * 3, bound="entropy")
    assert six_state == pytest.approx(0.0511, abs=5e-5)
    assert gs.threshold("none", bases=3, bound="entropy") == pytest.approx(0.1398, abs=5e-5)
    assert gs.threshold("B", bound="entropy") == pytest.approx(0.149243, abs=1e-6)
    assert gs.threshold("Binf", parties=2, bases=3) == pytest.approx((5 - 5**0.5) / 10, abs=1e-9)


@pytest.mark.parametrize("noise", ["white", "local"])
@pytest.mark.parametrize("parties", [2, 4, 7])
def test_three_bases_for_any_number_of_parties(parties, noise):
    def margin(level, bound):
        differing = np.bitwise_count(np.arange(2 ** (parties - 1))).astype(int)
        if noise == "white":
            q, bias = np.array(block_oracle.uniform(level, parties), float), 1 - 2 * level
        else:
            one = (level / 2) ** differing * (1 - level / 2) ** (parties - differing)
            q = one + (level / 2) ** (parties - differing) * (1 - level / 2) ** differing
            bias = (1 - level) ** parties
        gain = block_oracle.known_gain(q, bias * (differing == 0), 3)
        if bound == "paper":
            gain = block_oracle.gain_of(bias**3 / sum(q**3))
        return gain - block_oracle.cost_of(q, 3)

    for bound in ("paper", "entropy"):
        level = gs.threshold("AD3", parties=parties, noise=noise, bases=3, bound=bound)
        assert margin(level - 1e-7, bound) > 0 > margin(level + 1e-7, bound)


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: gs.key_rate(0.1, 0.1, 0.1, 0.1, "B,BP", **options),
        lambda **options: gs.conference_rate(0.1, [0.9, 0.1], "P", **options),
        lambda **options: gs.threshold("B5P", **options),
        lambda **options: gs.census(gs.Grid.cube(3), "PB", **options),
        lambda **options: gs.scan(gs.Grid.cube(3), variables="best_steps", **options),
    ],
)
def test_p_steps_are_refused_with_the_reason(call):
    with pytest.raises(gs.InputError, match="mixes the patterns"):
        call(bound="entropy")
