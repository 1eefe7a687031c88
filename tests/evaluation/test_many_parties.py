import functools

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from gridscan.evaluation.batch import States, Tagged
from gridscan.evaluation.router import values_of
from gridscan.question.protocol import Protocol
from gridscan.question.steps import Steps
from tests import oracle
from tests.samples import extreme_points, physical_points, sequences_up_to


def test_accuracy_for_two_to_six_parties():
    rng = np.random.default_rng(0)
    for index, steps in enumerate([*sequences_up_to(4), "B6", "B5P", "P5B", "BPBPBP", "B3PB2"]):
        count = 2 ** (1 + index % 5)
        patterns = rng.dirichlet(np.r_[rng.choice([0.5, 3, 300]) * count, np.ones(count - 1)])
        s1, f = rng.uniform(0, 0.5), rng.choice([1.0, 1.2])
        gain, cost = oracle.conference(s1, patterns, steps, f)
        assert abs(gs.conference_rate(s1, patterns, steps, f) - (gain - cost)) < 1e-11 * (
            gain + cost
        )


def test_accuracy_for_twelve_parties():
    patterns = np.random.default_rng(1).dirichlet(np.r_[3000, np.ones(2047)])
    gain, cost = oracle.conference(0.3, patterns, "B3", digits=60)
    assert abs(gs.conference_rate(0.3, patterns, "B3") - (gain - cost)) < 1e-11 * (gain + cost)


@pytest.mark.parametrize(("s1", "error"), [(0.0015, 0.4975), (0.002, 0.495), (0.24, 0.25)])
def test_thousands_of_equal_patterns_lose_no_digits_in_their_sum(s1, error):
    patterns = np.full(2048, 2 * error / 2048)
    patterns[0] += 1 - 2 * error
    gain, cost = oracle.conference(s1, patterns, "B6")
    assert abs(gs.conference_rate(s1, patterns, "B6") - (gain - cost)) < 1e-12 * (gain + cost)


def test_the_likeliest_pattern_need_not_be_the_first():
    patterns = np.array([0.8, 0.1, 0.06, 0.04])
    relabelled = gs.conference_rate(0.1, patterns[[2, 3, 0, 1]], "B5,BPB")
    np.testing.assert_allclose(relabelled, gs.conference_rate(0.1, patterns, "B5,BPB"), rtol=1e-12)


def test_three_parties_equal_key_rate():
    s1, s2, s3, s4 = np.concatenate([physical_points(300, 2), extreme_points(300, 2)]).T
    errors = np.stack([s2 - s3 + s4, -s2 + s3 + s4, s2 + s3 - s4], axis=1).clip(0) / 2
    patterns = np.column_stack([1 - errors.sum(axis=1), errors])
    steps = "none,B,B5,BP,PB,BBPB"
    expected = gs.key_rate(s1, s2, s3, s4, steps)
    np.testing.assert_allclose(
        gs.conference_rate(s1, patterns, steps), expected, rtol=1e-9, atol=1e-14
    )


def noisy_ghz(parties, noise, level):
    """The density matrix, built from the definition of each noise model."""
    size = 2**parties
    rho = np.zeros((size, size), complex)
    rho[np.ix_([0, -1], [0, -1])] = 0.5
    if noise == "white":
        return (1 - 2 * level) * rho + 2 * level * np.eye(size) / size
    paulis = [np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
    for qubit in range(parties):
        flips = [np.kron(np.kron(np.eye(2**qubit), p), np.eye(size >> qubit + 1)) for p in paulis]
        rho = (1 - level) * rho + level * sum(flip @ rho @ flip for flip in flips) / 4
    return rho


def error_rate(rho, *factors):
    return (1 - np.trace(rho @ functools.reduce(np.kron, factors)).real) / 2


X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


@pytest.mark.parametrize("noise", ["white", "local"])
@pytest.mark.parametrize(
    ("parties", "steps"), [(2, "B2"), (3, "none"), (3, "B3"), (4, "BPB"), (5, "B2P")]
)
def test_thresholds_against_density_matrices(noise, parties, steps):
    def rate(level):
        rho, patterns = noisy_ghz(parties, noise, level), np.zeros(2 ** (parties - 1))
        for outcome, chance in enumerate(np.diag(rho).real):
            patterns[(~outcome if outcome & 1 else outcome) % 2**parties >> 1] += chance
        gain, cost = oracle.conference(error_rate(rho, *[X] * parties), patterns, steps, digits=50)
        return gain - cost

    found = gs.threshold(steps, parties=parties, noise=noise)
    assert rate(found - 1e-9) > 0 > rate(found + 1e-9)


def test_three_bases_with_local_noise_against_the_density_matrix():
    def rate(level):
        rho, one = noisy_ghz(3, "local", level), np.eye(2)
        settings = [
            (X, X, X),
            (Z, Z, one),
            (Z, one, Z),
            (one, Z, Z),
            (-Y, Y, X),
            (-Y, X, Y),
            (-X, Y, Y),
        ]
        return oracle.outcome([error_rate(rho, *setting) for setting in settings], "B2")["rate"]

    found = gs.threshold("B2", noise="local", bases=3)
    assert rate(found - 1e-9) > 0 > rate(found + 1e-9)


def test_one_bad_point_warns_once_and_spoils_no_other():
    patterns = [[0.9, 0.1], [0.9, 0.2], [1.1, -0.1], [0.9, 0.1]]
    with pytest.warns(RuntimeWarning, match="s1 is outside.*sum to 1.*negative") as caught:
        rates = gs.conference_rate([0.1, 0.1, 0.1, 0.7], patterns)
    assert len(caught) == 1
    assert rates[0] == gs.conference_rate(0.1, patterns[0])
    assert np.isnan(rates[1:]).all()


@pytest.mark.parametrize("patterns", [1.0, [1.0], [0.5, 0.25, 0.25], np.full(4096, 1 / 4096)])
def test_a_wrong_number_of_patterns(patterns):
    with pytest.raises(ValueError, match="2 to 12"):
        gs.conference_rate(0.1, patterns)


def test_labelled_lazy_and_empty_input():
    patterns = np.random.default_rng(3).dirichlet([20, 1, 1, 1], 5)
    s1 = xr.DataArray([0.05, 0.1], dims="phase")
    lazy = gs.conference_rate(s1, xr.DataArray(patterns, dims=("run", "pattern")).chunk(2))
    assert lazy.chunks and lazy.dims == ("phase", "run")
    np.testing.assert_array_equal(lazy, gs.conference_rate(s1.values[:, None], patterns))
    assert gs.conference_rate([], [0.9, 0.1]).shape == (0,)


def test_four_parties_can_have_a_key_that_many_b_steps_lose():
    patterns = [0.31, 0.23, 0.23, 0, 0.23, 0, 0, 0]
    plain, deep = gs.conference_rate(0.025, patterns, "none,B8")
    assert plain == pytest.approx(float(1 - oracle.h(0.025) - oracle.h(0.23))) and deep < 0


@pytest.mark.parametrize("bound", ["paper", "entropy"])
def test_no_result_depends_on_the_points_beside_it(bound):
    rng = np.random.default_rng(5)
    s1, patterns = rng.uniform(0, 0.5, 60), rng.dirichlet(np.r_[6, np.full(7, 0.5)], 60)
    together = gs.conference_rate(s1, patterns, "B,AD5,B7", bound=bound)
    for point in range(60):
        alone = gs.conference_rate(s1[point], patterns[point], "B,AD5,B7", bound=bound)
        np.testing.assert_array_equal(alone, together[:, point])


def test_patterns_that_share_a_row_count_as_often_as_they_occur():
    """Of six parties. For the relay, and for tagged rounds."""
    by_weight = np.array([[0.8], [0.02], [0.004], [0.002]])
    each = by_weight[[min(a.bit_count(), 6 - a.bit_count()) for a in range(32)]]
    s1, share, protocol = np.array([0.01]), np.array([0.9]), Protocol(Steps("B"))
    assert each.sum() == pytest.approx(1)

    def results(q):
        states = States.from_patterns(s1, q, 6)
        tagged = Tagged(states, share), Tagged(states, share, states, (states, states))
        rates = [values_of(protocol, inputs, ["rate"])["rate"] for inputs in tagged]
        return np.vstack([states.cheapest_pairs(), *rates])

    assert results(by_weight) == pytest.approx(results(each), rel=1e-12)
    assert results(by_weight)[0] == pytest.approx(each[1::2].sum())
