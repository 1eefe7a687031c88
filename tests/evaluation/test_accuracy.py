"""The accuracy promise, against the paper's formulas at 400 digits."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from mpmath import mp, mpf

import gridscan as gs
from tests import oracle
from tests.samples import extreme_points, known_states, physical_points, sequences_up_to

VARIABLES = [
    "rate",
    "has_key",
    "margin",
    "survival",
    "net_rate",
    "phase_error",
    "phase_bias",
    "bit_error",
]


def assert_matches_oracle(rates, steps, f):
    y_errors = rates.T[4:] if rates.shape[1] == 7 else None
    found = gs.evaluate(*rates.T[:4], steps, f, VARIABLES, y_errors=y_errors)
    for index, point in enumerate(rates):
        expected = oracle.outcome(point, steps, f, digits=1600 if "BBBB" in steps else 800)
        got = {name: found[name].values[index] for name in VARIABLES}
        allowed = 1e-10 * (expected["gain"] + expected["cost"]) + 1e-305
        for name in ("rate", "net_rate"):
            assert abs(got[name] - expected[name]) <= allowed, (name, point, steps)
        for name in ("survival", "phase_error", "bit_error"):
            assert got[name] == pytest.approx(float(expected[name]), rel=1e-8, abs=1e-305), (
                name,
                point,
                steps,
            )
        assert got["phase_bias"] == pytest.approx(
            float(expected["phase_bias"]), rel=1e-6, abs=1e-305
        )
        assert got["has_key"] == (expected["rate"] > 0), (point, steps)
        assert got["margin"] == pytest.approx(float(expected["margin"]), rel=1e-7, abs=1e-9)


def test_reference_rates():
    for row in oracle.reference("rates"):
        rates = [float(row[name]) for name in ("s1", "s2", "s3", "s4")]
        found = gs.evaluate(*rates, row["steps"], float(row["f"]), ["case", "rate", "survival"])
        assert found.case == int(row["case"])
        scale = float(row["gain"]) + float(row["cost"])
        assert abs(found.rate - float(row["rate"])) <= 1e-12 * scale, row
        assert found.survival.item() == pytest.approx(float(row["survival"]), rel=1e-13)


@pytest.mark.slow
def test_every_sequence_of_up_to_six_steps():
    for seed, steps in enumerate(sequences_up_to(6)):
        points = np.concatenate(
            [physical_points(2, seed), physical_points(1, seed, 0.1), extreme_points(3, seed)]
        )
        assert_matches_oracle(points, steps, (1.0, 1.16)[seed % 3 == 0])


def test_three_bases():
    for seed, steps in enumerate([*sequences_up_to(4), "B6", "P6", "B2P2B2", "P5B"]):
        assert_matches_oracle(known_states(4, seed), steps, (1.0, 1.2)[seed % 3 == 0])


def test_ties_classify_as_in_exact_arithmetic():
    axis = [Fraction(k, 20) for k in range(11)]
    points = list(itertools.product(axis, repeat=4))
    exact = [oracle.classify(*point) for point in points]
    for dtype in (np.float64, np.float32):
        assert gs.classify(*np.array(points, dtype).T).tolist() == [case for case, _, _ in exact]
    worst = [solution or [np.nan] * 3 for _, solution, _ in exact]
    found = gs.worst_case(*np.array(points, float).T)
    np.testing.assert_allclose(np.transpose(found), np.array(worst, float), atol=1e-15)


def test_tiny_rates_are_not_mistaken_for_ties():
    assert gs.classify(0.1, 1e-20, 1e-20, 3e-20) == 0
    assert gs.classify(0.5, 1e-20, 1e-20, 1e-20) == 8
    assert gs.classify(0.1, 0.1, 0.2, 0.3 + 1e-14) == 0


@pytest.mark.parametrize("steps", ["none", "B", "B5", "B40", "P", "B2P3", "PB", "P20B20"])
def test_rates_of_exactly_zero_give_no_key(steps):
    sixtieths = np.arange(31) / 60
    for point in [
        (0.5, 0, 0, 0),
        (0, 0.5, sixtieths, 0.5),
        (0, sixtieths, 0.5, 0.5),
        (0, 0.5, 0.5, sixtieths),
    ]:
        found = gs.evaluate(*point, steps, variables=["rate", "has_key"])
        assert (found.rate == 0).all()
        assert not found.has_key.any()


@pytest.mark.parametrize(
    ("b_steps", "p_steps"),
    [(9, 0), (12, 0), (25, 0), (40, 0), (0, 12), (0, 40), (2, 9), (5, 35), (10, 2), (12, 28)],
)
def test_deep_sequences_keep_their_sign_and_margin(b_steps, p_steps):
    points = np.concatenate(
        [physical_points(20, 1), physical_points(30, 2, 0.25), extreme_points(30, 3)]
    )
    steps = f"B{b_steps}P{p_steps}"
    found = gs.evaluate(*points.T, steps, variables=["has_key", "margin"])
    margins, keys = zip(*(oracle.deep_margin(p, b_steps, p_steps) for p in points), strict=True)
    assert found.has_key.values.tolist() == list(keys)
    assert (found.margin > 0).values.tolist() == list(keys)
    assert gs.evaluate(*points.T, steps, variables="has_key").has_key.values.tolist() == list(keys)
    rounding = 1e-12 + 1e-14 * 2**b_steps  # the inputs' own last digits move the margin this much
    np.testing.assert_allclose(found.margin, np.array(margins, float), rtol=1e-6, atol=rounding)


@pytest.mark.parametrize("steps", ["P7B3", "BP7B2P", "P6B8", "PBPBPBPBPB", "B9PB"])
@pytest.mark.slow
def test_deep_mixed_orders(steps):
    points = np.concatenate([physical_points(12, 4, 0.06), physical_points(6, 5, 0.2)])
    expected = [oracle.outcome(point, steps, digits=5000)["rate"] > 0 for point in points]
    assert gs.evaluate(*points.T, steps, variables="has_key").has_key.values.tolist() == expected


def test_a_key_survives_where_one_side_is_exactly_zero():
    found = gs.evaluate(
        [0.499, 0.5], [0, 0.1], [0, 0.1], [0, 0.1], "B30,B15PB", variables="has_key,margin"
    )
    assert found.has_key.values.tolist() == [[True, False]] * 2
    assert found.margin.values.tolist() == [[np.inf, -np.inf]] * 2


def test_seven_rate_maps():
    worst = [(*p, *oracle.classify(*p)[1]) for p in physical_points(60, 6)]
    for rates in np.concatenate([known_states(60, 7), worst]):
        with mp.workdps(40):
            exact = [mpf(float(rate)) for rate in rates]
            after_b, after_p = oracle.b_map(exact), oracle.p_map(exact)
        np.testing.assert_allclose(gs.b_step(tuple(rates)), np.array(after_b, float), atol=1e-14)
        np.testing.assert_allclose(gs.p_step(tuple(rates)), np.array(after_p, float), atol=1e-14)


def test_the_maps_accept_their_own_results():
    points = np.concatenate([physical_points(3000, 8), extreme_points(3000, 8)]).T
    rates = (*points, *gs.worst_case(*points))
    for step in [gs.b_step, gs.b_step, gs.p_step, gs.b_step, gs.p_step, gs.p_step, gs.b_step]:
        rates = step(rates)
        assert np.min(oracle.probabilities(rates)) > -1e-14


def test_many_b_steps_after_p_steps_that_almost_level_the_patterns():
    s1 = 0.1632008054 + np.arange(-20, 21) * 1e-9
    found = gs.evaluate(s1, 0.047, 0.047, 0.047, "P5B35", variables="rate,has_key")
    expected = [oracle.outcome([each, 0.047, 0.047, 0.047], "P5B35")["rate"] for each in s1]
    np.testing.assert_allclose(found.rate, np.array(expected, float), rtol=0, atol=1e-12)
    assert found.has_key.values.tolist() == [True] * 21 + [False] * 20
    assert gs.census(gs.Grid(s1, sz=0.047), "P5B35").positive.sum() == 21
    threshold = gs.phase_threshold(0.047, 0.047, 0.047, "P5B35")
    assert threshold == pytest.approx(0.1632008054, abs=1e-10)


@pytest.mark.parametrize("steps", ["P5B35", "P4B20", "P3B12", "BP5B30P2", "P4B15PB15", "P6B34"])
@pytest.mark.slow
def test_the_key_of_a_deep_mixed_order_ends_at_its_threshold(steps):
    levels = 0.047 * 3.0 ** (5 - steps.count("P") - np.linspace(0, 5, 12))
    pairs = [each for s in levels for each in [(s, s, s), (s, s, 0), (s, s / 2, s)]]
    checked = 0
    for rest in [each for each in pairs if max(each) < 0.5]:
        s1 = gs.phase_threshold(*rest, steps)
        near = s1 + np.array([-1e-10, 1e-10])
        if 1e-9 < s1 < 0.49:
            keys = [oracle.deep_key([each, *rest], steps) for each in near]
            if None not in keys:
                assert keys == [True, False], rest
                checked += 1
    assert checked > 10


def test_a_cost_that_underflows_before_p_steps_raise_it_makes_no_key():
    points = physical_points(60_000, 9, 0.3)
    found = gs.evaluate(*points.T, "B9P31", variables="rate,has_key")
    assert not ((found.rate > 0) & ~found.has_key).any()
