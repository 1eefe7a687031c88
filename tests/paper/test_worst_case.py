"""The worst case, confirmed by optimisers."""

import numpy as np
import pytest
from scipy.optimize import minimize

import gridscan as gs
from tests import oracle
from tests.optimiser import lowest_bias, rate_with_bias
from tests.samples import physical_points, point_in_case


@pytest.mark.parametrize("case", range(1, 9))
@pytest.mark.parametrize("b_steps", [1, 2, 3])
def test_an_optimiser_over_the_y_errors_finds_our_worst_case(case, b_steps):
    point = point_in_case(case, seed=b_steps)

    def log_bias(y_errors):
        # The ratio of powers that B-steps leave; the seven-rate map would cancel in doubles.
        even, odd = np.array(oracle.probabilities([*point, *y_errors]))
        power = 2**b_steps
        return np.log(np.sum((even - odd) ** power) / np.sum((even + odd) ** power))

    found = minimize(
        log_bias,
        point[0] + point[1:] - 2 * point[0] * point[1:],  # independent phase errors: always a state
        constraints={"type": "ineq", "fun": lambda y: np.ravel(oracle.probabilities([*point, *y]))},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    ours = gs.evaluate(*point, f"B{b_steps}", variables="case,phase_bias,s5,s6,s7")
    worst = [ours[name].item() for name in ("s5", "s6", "s7")]
    assert ours.case == case
    assert ours.phase_bias.item() == pytest.approx(np.exp(found.fun), rel=1e-6)
    assert log_bias(worst) == pytest.approx(found.fun, abs=1e-6)
    assert np.min(oracle.probabilities([*point, *worst])) > -1e-15
    if b_steps == 1:  # deeper, the optimum is too flat for an optimiser to pin down
        np.testing.assert_allclose(found.x, worst, atol=1e-5)


def random_observation(parties, seed):
    rng = np.random.default_rng([parties, seed])
    weights = np.r_[2 ** (parties - 1), np.full(2 ** (parties - 1) - 1, 0.7)]
    return rng.uniform(0.02, 0.35), rng.dirichlet(weights)


@pytest.mark.parametrize("parties", [3, 4, 5])
@pytest.mark.parametrize("steps", ["B", "B2", "B2P"])
def test_the_rate_is_that_of_the_worst_ghz_diagonal_state(parties, steps):
    for seed in range(3):
        s1, patterns = random_observation(parties, seed)
        worst = rate_with_bias(lowest_bias(s1, patterns, steps, seed, starts=2), patterns, steps)
        assert gs.conference_rate(s1, patterns, steps) == pytest.approx(worst, abs=1e-7)


@pytest.mark.parametrize("parties", [3, 4])
@pytest.mark.parametrize("steps", ["PB", "BPB", "B2PB", "PBPB"])
def test_no_state_does_worse_than_the_bound_for_mixed_orders(parties, steps):
    for seed in range(3):
        s1, patterns = random_observation(parties, seed)
        worst = rate_with_bias(lowest_bias(s1, patterns, steps, seed), patterns, steps)
        assert gs.conference_rate(s1, patterns, steps) <= worst + 1e-9


def test_three_bases_at_the_worst_case_give_the_two_basis_rate():
    points = physical_points(500, 1).T
    known = gs.key_rate(*points, "none,B,B3,B2P2", y_errors=gs.worst_case(*points))
    np.testing.assert_allclose(
        known, gs.key_rate(*points, "none,B,B3,B2P2"), rtol=1e-10, atol=1e-13
    )
