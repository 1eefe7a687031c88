"""Forecasts of a finite key: their lengths, and the tests that they choose."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import gridscan as gs
from tests import block_oracle, finite_oracle, oracle
from tests.samples import extreme_points, physical_points

STEPS = ["none", "B", "B2", "AD3", "AD7", "B5"]


def length_of(*arguments, **options):
    return gs.finite_key(*arguments, variables="key_length", **options).key_length.values


@pytest.mark.parametrize("row", oracle.reference("finite_keys"))
def test_reference_lengths_of_the_looser_bound_are_met(row):
    point = [float(row[name]) for name in ("s1", "s2", "s3", "s4", "rounds")]
    options = {name: float(row[name]) for name in ("x_tests", "z_tests", "f", "epsilon")}
    shortfall = int(row["key_length"]) - length_of(*point, row["steps"], **options)
    assert 0 <= shortfall <= 2 if row["steps"] == "none" else shortfall <= 0


@pytest.mark.parametrize("steps", [*STEPS, "B14"])
def test_a_length_never_exceeds_the_bound_in_high_precision(steps):
    rng, keys = np.random.default_rng(len(steps)), 0
    points = [
        *physical_points(4, 1, 0.08),
        *extreme_points(6, 2),
        (0, 0, 0, 0),
        (1e-6, 0.1, 0.1, 0),
    ]
    for point in points:
        rounds = int(float(rng.choice([10**18, 10**15, int(10 ** rng.uniform(4, 18))])))
        x_tests, z_tests = (int(float(rounds ** rng.uniform(0.4, 0.93))) for _ in range(2))
        epsilon = rng.choice([1e-30, 2.0**-40, 0.5])
        options = {"x_tests": x_tests, "z_tests": z_tests, "epsilon": epsilon}
        ours = int(length_of(*point, rounds, steps, 1.05, **options))
        q = block_oracle.patterns_of(*point[1:])
        bound = finite_oracle.planner(point[0], q, steps, 1.05, epsilon)(rounds, x_tests, z_tests)
        # Every step is rounded toward a shorter key, by some 1e-13 of the rounds in all.
        assert 0 <= bound - ours < 1 + 1e-12 * rounds, (point, rounds, options)
        keys += ours > 0
    assert keys >= 2


@pytest.mark.parametrize("parties", [2, 4, 12])
def test_other_numbers_of_parties(parties):
    q = np.array(block_oracle.uniform(0.08, parties), float)
    for steps in ("none", "AD3"):
        found = gs.conference_key(0.07, q, 1e9, steps, variables="key_length,x_tests,z_tests")
        tests = (found.x_tests.item(), found.z_tests.item())
        bound = finite_oracle.planner(0.07, q, steps)(1e9, *tests)
        assert 0 < found.key_length.item() == int(bound)
        scan = gs.scan(gs.Grid(s1=0.07, sz=0.08), steps, parties=parties, rounds=1e9)
        assert scan.key_length.values.item() == pytest.approx(int(bound), rel=1e-4)


def longest(s1, q, steps, rounds, chosen):
    """By a coarse grid and then Nelder-Mead, on the oracle in plain floats.

    Where so few choices give a key that the grid has none, it starts from the `chosen` tests.
    """
    forecast = finite_oracle.planner(s1, q, steps, lib=math)

    def loss(logs):
        return -forecast(rounds, math.exp(logs[0]), math.exp(logs[1]) if steps != "none" else 0)

    axis = np.log(rounds) - np.geomspace(0.2, 0.6 * np.log(rounds), 16)
    start = min(((x, z) for x in axis for z in (axis if steps != "none" else [0])), key=loss)
    start = start if loss(start) else np.log(np.maximum(chosen, 1))
    return -minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-3}).fun


@pytest.mark.parametrize("steps", STEPS)
def test_the_tests_are_the_best_also_near_the_threshold(steps):
    # At the third point the best choice lies on the edge of Case 1.
    for s1, *bit_errors in (
        (0.02, 0.03, 0.04, 0.05),
        (0.05, 0.1, 0.12, 0.15),
        (0.2, 1e-4, 1e-4, 0),
    ):
        q = block_oracle.patterns_of(*bit_errors)
        fewest = gs.finite_key(s1, *bit_errors, 1, steps).min_rounds.item()
        assert (fewest < 1e18) == (steps != "B5" or s1 < 0.2)
        for rounds in np.floor(fewest * np.array([1.1, 3, 1e3])) if fewest < 1e11 else []:
            found = gs.finite_key(
                s1, *bit_errors, rounds, steps, variables="key_length,x_tests,z_tests"
            )
            length, x_tests, z_tests = (found[name].item() for name in found)
            assert x_tests % 1 == z_tests % 1 == 0 and (z_tests > 0) == (steps != "none")
            assert length >= 0.999 * longest(s1, q, steps, rounds, (x_tests, z_tests)) - 1 > 0
            assert length <= finite_oracle.planner(s1, q, steps)(rounds, x_tests, z_tests)


@pytest.mark.parametrize("steps", STEPS)
def test_min_rounds_is_where_the_key_begins(steps):
    points = physical_points(40, 4, 0.15).T
    fewest = gs.finite_key(*points, 1, steps).min_rounds.values
    assert (np.isinf(fewest) >= (gs.key_rate(*points, steps) <= 0)).all()
    points, fewest = points[:, fewest < 1e15], fewest[fewest < 1e15]
    assert len(fewest) > 5 and (length_of(*points, fewest, steps) > 0).all()
    assert not length_of(*points, np.floor(fewest * [[0.1], [0.9], [0.999]]), steps).any()
    assert not length_of(*points, fewest - 1, steps).any()


def test_the_key_grows_with_the_rounds_toward_the_papers_net_rate():
    points = physical_points(30, 5, 0.1).T[:, :, np.newaxis]
    found = gs.finite_key(
        *points, np.geomspace(1, 1e18, 55), STEPS[:5], variables="key_per_round,net_rate"
    )
    per_round, limit = found.key_per_round.values, found.net_rate.values
    assert (np.diff(per_round) >= 0).all() and (per_round <= limit).all()
    np.testing.assert_allclose(per_round[..., -1], limit[..., -1], rtol=2e-3, atol=1e-6)


def test_at_least_the_lengths_of_tomamichel_and_leverrier():
    found = gs.conference_key(0.05, [0.95, 0.05], [1e4, 1e5, 1e6, 1e8], "none", 1.1)
    assert (found.key_length >= [346, 20_232, 300_521, 37_631_348]).all()


def test_one_number_of_tests_may_be_given():
    both = gs.finite_key(0.1, 0.1, 0.1, 0.1, 1e7)
    for name in ("x_tests", "z_tests"):
        one = gs.finite_key(0.1, 0.1, 0.1, 0.1, 1e7, **{name: both[name] * xr.DataArray([1, 4])})
        assert one[name].values.tolist() == [both[name], 4 * both[name]]
        assert one.key_length[1] < one.key_length[0] >= 0.9999 * both.key_length


def test_thresholds_of_a_run():
    noise = gs.threshold(STEPS[:4], rounds=1e8)
    assert (noise < gs.threshold(STEPS[:4])).all() and gs.threshold("B", rounds=100) == 0
    for steps, s in zip(STEPS, noise.values, strict=False):
        assert length_of(*[s + np.array([-1e-8, 1e-8])] * 4, 1e8, steps).astype(bool).tolist() == [
            True,
            False,
        ]
        assert gs.surface(gs.Grid(sz=s), steps, rounds=1e8).s1_max.values == pytest.approx(
            s, abs=1e-8
        )


def test_labels_laziness_and_bad_points(no_computing):
    rounds = xr.DataArray([1e4, 1e8], {"rounds": [1e4, 1e8]}).chunk(1)
    with no_computing():
        lazy = gs.finite_key(0.1, 0.1, 0.1, xr.DataArray([0.1, 0.4], dims="s4"), rounds, "B,AD3")
    assert lazy.key_length.dims == ("steps", "s4", "rounds") and "forecast" in lazy.comment
    found = lazy.compute()
    assert found.key_length[0, 0].values.tolist() == [0, length_of(0.1, 0.1, 0.1, 0.1, 1e8)]
    assert all(found[name][:, 1].isnull().all() for name in found)
    with pytest.warns(RuntimeWarning, match="s1 is outside"):
        assert np.isnan(length_of(0.7, 0.1, 0.1, 0.1, 1e8))


def test_a_scan_equals_the_array_function_and_is_drawn_with_its_asymptote():
    grid, variables = gs.Grid(s1=0.1, sz="0.05,0.1"), "key_length,key_per_round,x_tests,z_tests"
    options = {"rounds": "1e4:1e12:17:log", "epsilon": "1e-20,1e-10", "dtype": "float32"}
    found = gs.scan(grid, "B,AD3", variables=variables, **options).compute()
    assert found.key_length.dims == ("steps", "rounds", "epsilon", "s1", "sz")
    rates = (found.s1, found.sz, found.sz, found.sz)
    expected = gs.finite_key(
        *rates, found.rounds, "B,AD3", epsilon=found.epsilon, variables=variables
    )
    for name in ("key_length", "x_tests", "z_tests"):  # which float32 leaves whole
        xr.testing.assert_equal(found[name], expected[name].transpose(*found[name].dims))
    ax = gs.plot(found, at={"steps": "B", "sz": 0.1, "epsilon": 1e-10})
    curve, asymptote = (line.get_ydata() for line in ax.lines[:2])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log") and np.isnan(curve[0])
    assert asymptote == pytest.approx(float(oracle.outcome([0.1] * 4, "B")["net_rate"]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": "BP"}, "majority"),
        ({"bound": "entropy"}, "entropy bound"),
        ({"rounds": 1.1e18}, "1e\\+18, not"),
        ({"rounds": [1e6, float("nan")]}, "sifted rounds"),
        ({"epsilon": 1e-31}, "from 1e-30"),
        ({"epsilon": 1}, "security parameter"),
        ({"x_tests": 0}, "from 1 up"),
        ({"z_tests": 0}, "at least one Z test"),
        ({"z_tests": 0.1}, "whole number"),
        ({"x_tests": 6e5, "z_tests": 4e5}, "none of the rounds"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.finite_key(0.1, 0.1, 0.1, 0.1, **{"rounds": 1e6} | options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gs.threshold(rounds=1e6, bases=3), "three bases"),
        (lambda: gs.threshold("Binf", rounds=1e6), "endlessly"),
        (lambda: gs.threshold(rounds=[1e6, 1e7]), "single number"),
        (lambda: gs.evaluate(0, 0, 0, 0, variables="key_length"), "number of rounds"),
        (lambda: gs.scan(gs.Grid.cube(3), variables="key_length"), "number of rounds"),
        (lambda: gs.scan(gs.Grid.cube(3), rounds=1e6, y_errors=(0, 0, 0)), "three bases"),
    ],
)
def test_refusals_elsewhere(call, cause):
    with pytest.raises(gs.InputError, match=cause):
        call()
