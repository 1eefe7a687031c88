import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests import oracle
from tests.samples import known_states, physical_points, sequences_up_to


def assert_agrees_with_brute_force(rates, max_steps, f, **options):
    best = gs.best_steps(*rates, max_steps, f, **options)
    every = gs.evaluate(*rates, sequences_up_to(max_steps), f, "net_rate", **options)
    highest = every.net_rate.max("steps").values
    np.testing.assert_allclose(best.net_rate, highest, rtol=1e-9, atol=1e-14)
    winners = every.isel(steps=every.net_rate.argmax("steps"))
    keyed = best.net_rate.values > 0
    assert 0 < keyed.sum() < len(keyed)
    assert best.best_steps.values[keyed].tolist() == winners.steps.values[keyed].tolist()
    assert best.exact.values[keyed].tolist() == winners.exact.values[keyed].tolist()
    assert set(best.best_steps.values[highest == 0]) == {""}


@pytest.mark.parametrize(("max_steps", "f"), [(0, 1), (1, 1), (4, 1.2), (6, 1), (8, 1)])
def test_against_brute_force(max_steps, f):
    assert_agrees_with_brute_force(physical_points(1500, max_steps, 0.35).T, max_steps, f)


def test_three_bases_against_brute_force():
    rates = known_states(200, 1).T
    assert_agrees_with_brute_force(rates[:4], 3, 1.1, y_errors=rates[4:])


def test_a_p_step_between_b_steps_can_win():
    point = (0.0925, 0.246, 0.279, 0.146)
    nets = {steps: oracle.outcome(point, steps)["net_rate"] for steps in sequences_up_to(6)}
    best = gs.best_steps(*point)
    assert max(nets, key=nets.get) == "BBPB"
    assert (best.best_steps, best.exact) == ("B2PB", False)
    assert best.net_rate.item() == pytest.approx(float(nets["BBPB"]), rel=1e-10)
    assert best.net_rate / float(nets["BBB"]) == pytest.approx(1.21, abs=0.005)


def test_fewest_b_steps():
    near_limit = [[0.2091710457 - 10.0**-k] * 4 for k in range(2, 10)]
    points = np.concatenate([physical_points(60, 2, 0.35), near_limit])
    expected = [next((n for n in range(36) if oracle.deep_margin(p, n)[1]), -1) for p in points]
    assert gs.best_steps(*points.T).min_b_steps.values.tolist() == expected
    assert max(expected) > 25 and min(expected) == -1


def test_no_number_of_b_steps_helps_on_the_limit_curve():
    assert gs.best_steps(0.2, 0.2, 0.2, 0).min_b_steps == -1  # two parties at exactly 20%


def test_a_key_too_small_for_a_double_is_still_found():
    fewest = next(n for n in range(13) if oracle.deep_margin([0.2090] * 4, n)[1])
    best = gs.best_steps(0.2090, 0.2090, 0.2090, 0.2090, max_steps=12)
    assert (best.best_steps, best.net_rate, best.min_b_steps) == (f"B{fewest}", 0, fewest)


def test_unphysical_and_lazy_points():
    best = gs.best_steps(
        xr.DataArray([0.01, 0.4], dims="x").chunk(1),
        0.01,
        0.01,
        xr.DataArray([0.01, 0.4], dims="y"),
    )
    assert best.best_steps.chunks
    assert best.best_steps.values[0].tolist() == ["none", ""]
    assert best.min_b_steps.values[:, 1].tolist() == [-2, -2]
    assert np.isnan(best.net_rate[:, 1]).all()


def test_the_depth_has_a_limit():
    with pytest.raises(ValueError, match="0 to 12"):
        gs.best_steps(0.1, 0.1, 0.1, 0.1, max_steps=13)


@pytest.mark.parametrize("max_steps", [0, 1, 6, 12])
def test_a_tiny_key_between_a_gain_and_a_cost_near_one(max_steps):
    point = (0, 0.499998, 0.499998, 0.499998)
    best = gs.best_steps(*point, max_steps)
    assert best.best_steps == "none"
    assert best.net_rate == pytest.approx(float(oracle.outcome(point, "")["rate"]), rel=1e-9)


def test_points_near_the_bounds_against_brute_force():
    rng = np.random.default_rng(0)
    s1, (u2, u3) = 10 ** -rng.uniform(1, 16, 300), 10 ** -rng.uniform(0.5, 7, (2, 300))
    rates = [s1, 0.5 - u2, 0.5 - u3, np.abs(u2 - u3) + rng.choice([0, 0.01, 0.17], 300)]
    best = gs.best_steps(*rates)
    every = gs.evaluate(*rates, sequences_up_to(6), variables="net_rate").net_rate
    assert 30 < (best.net_rate > 0).sum() < 270
    # One sequence's rate is a difference of numbers near 1, good to 1e-13, down to rates of 1e-8.
    np.testing.assert_allclose(best.net_rate, every.max("steps"), rtol=1e-5)


def test_a_winner_within_rounding_of_its_threshold_is_settled():
    rest, steps = (0.25, 0.25, 0.5), sequences_up_to(3)
    edge = oracle.bisect(
        lambda s1: any(oracle.outcome([s1, *rest], each, digits=40)["rate"] > 0 for each in steps),
        rounds=46,
    )
    best = gs.best_steps([edge - 1e-13, edge + 1e-13], *rest, 3)
    expected = max(oracle.outcome([edge - 1e-13, *rest], each)["net_rate"] for each in steps)
    assert best.net_rate.values.tolist() == [pytest.approx(float(expected), rel=0.01, abs=0), 0]
