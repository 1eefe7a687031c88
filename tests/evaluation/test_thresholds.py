import math

import numpy as np
import pytest

import gridscan as gs
from gridscan.evaluation.batch import Points
from gridscan.evaluation.s1_threshold import invert
from gridscan.question.protocol import Protocol
from gridscan.question.steps import Steps
from tests import oracle
from tests.samples import extreme_points, physical_points


def test_reference_thresholds():
    for row in oracle.reference("thresholds"):
        found = gs.threshold(row["steps"], parties=int(row["parties"]), bases=int(row["bases"]))
        assert found == pytest.approx(float(row["threshold"]), abs=1e-10), row


def test_limits():
    assert gs.threshold("Binf") == pytest.approx((15 - math.sqrt(17)) / 52, abs=1e-10)
    assert gs.threshold("Binf", parties=2) == pytest.approx(0.2, abs=1e-10)
    assert gs.threshold("Binf", bases=3) == pytest.approx((9 - math.sqrt(5)) / 19, abs=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"bases": 3}, {"parties": 12}, {"parties": 5, "noise": "local"}]
)
def test_forty_steps_reach_the_limit(options):
    deep, limit = gs.threshold("B40,Binf", **options)
    assert abs(deep - limit) < 1e-9


def test_gottesman_and_lo():
    assert gs.threshold("B5P6", parties=2) == pytest.approx(0.189551, abs=1e-6)


@pytest.mark.parametrize(
    ("b_steps", "p_steps", "f"), [(12, 0, 1.2), (0, 6, 1), (0, 40, 1), (5, 30, 1), (3, 8, 1.1)]
)
def test_symmetric_thresholds_of_long_sequences(b_steps, p_steps, f):
    expected = oracle.bisect(lambda s: oracle.deep_margin([s] * 4, b_steps, p_steps, f)[1])
    assert gs.threshold(f"B{b_steps}P{p_steps}", f) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("steps", "count"), [("P7B2", 4), ("BP6B", 4), ("P6B", 7), ("BP5B2P", 7)])
def test_thresholds_of_orders_that_saturate(steps, count):
    found = gs.threshold(steps, bases=2 if count == 4 else 3)
    assert oracle.outcome([found - 1e-10] * count, steps, digits=2000)["rate"] > 0
    assert oracle.outcome([found + 1e-10] * count, steps, digits=2000)["rate"] < 0


@pytest.mark.parametrize(
    ("b_steps", "p_steps", "f"),
    [
        (0, 0, 1),
        (1, 0, 1),
        (2, 0, 1.3),
        (3, 0, 1),
        (5, 0, 1),
        (9, 0, 1.1),
        (12, 0, 1),
        (40, 0, 1),
        (0, 1, 1),
        (2, 2, 1.1),
        (0, 8, 1),
        (5, 30, 1),
    ],
)
def test_the_key_ends_at_the_phase_threshold(b_steps, p_steps, f):
    near_half = [(0, 0.5 - 10.0**-k, 0.3, 0.25) for k in (*range(1, 8), 99)]
    bit_errors = np.concatenate([physical_points(40, 1), extreme_points(30, 2), near_half])[:, 1:]
    thresholds = gs.phase_threshold(*bit_errors.T, f"B{b_steps}P{p_steps}", f)
    for rest, s1 in zip(bit_errors, thresholds, strict=True):
        if s1 > 1e-10:
            assert oracle.deep_margin([s1 - 1e-10, *rest], b_steps, p_steps, f)[1], rest
        if s1 < 0.5 - 1e-10:
            assert not oracle.deep_margin([s1 + 1e-10, *rest], b_steps, p_steps, f)[1], rest


@pytest.mark.parametrize(("b_steps", "p_steps"), [(0, 1), (0, 3), (0, 9), (5, 6), (5, 30)])
def test_the_formulas_run_backwards_through_p_steps_with_no_need_to_bisect(b_steps, p_steps):
    points, estimates = physical_points(40, 3), np.empty(40)
    invert(Protocol(Steps("B" * b_steps + "P" * p_steps)), Points(*points.T.copy()), estimates)
    for (_, *rest), s1 in zip(points, estimates, strict=True):
        assert s1 < 3e-11 or oracle.deep_margin([s1 - 3e-11, *rest], b_steps, p_steps, 1)[1], rest
        assert not oracle.deep_margin([s1 + 3e-11, *rest], b_steps, p_steps, 1)[1], rest


def test_a_threshold_is_zero_only_where_no_s1_gives_a_key():
    assert oracle.deep_margin([0, 0.4999, 0.3, 0.25], 0, 3, 1)[1]
    assert 0 < gs.phase_threshold(0.4999, 0.3, 0.25, "P3") < 1e-9
    assert gs.phase_threshold(0.5, 0.3, 0.25, "P3") == 0


def test_phase_threshold_of_a_mixed_order():
    expected = oracle.bisect(lambda s1: oracle.outcome([s1, 0.1, 0.12, 0.15], "BPB")["rate"] > 0)
    assert gs.phase_threshold(0.1, 0.12, 0.15, "BPB") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("steps", ["none", "B", "B3", "B20", "Binf", "BP"])
def test_phase_threshold_at_the_edges(steps):
    found = gs.phase_threshold([0, 0.5, 0.1], [0, 0.2, 0.1], [0, 0.5, 0.3], steps)
    np.testing.assert_array_equal(found, [0.5, 0, np.nan])


def test_no_key_at_any_s1_is_zero():
    assert gs.phase_threshold(0.3, 0.3, 0.3, "none,P", f=1.5).tolist() == [0, 0]


def test_the_limit_surface_is_where_many_steps_lead():
    deep, limit = gs.phase_threshold(*physical_points(500, 3).T[1:], "B40,Binf")
    np.testing.assert_allclose(deep, limit, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parties": 1}, "parties"),
        ({"parties": 13}, "12"),
        ({"parties": 3.5}, "whole"),
        ({"noise": "pink"}, "white, local"),
        ({"bases": 4}, "bases"),
        ({"bound": "tight"}, "paper, entropy"),
        ({"f": 0.9}, "efficiency"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        gs.threshold(**options)


def test_the_limit_of_b_steps_is_no_ceiling_for_mixed_orders():
    limit, mixed = gs.phase_threshold(0.25, 0.25, 0.5, "Binf,PB39")
    expected = oracle.bisect(lambda s1: oracle.deep_key([s1, 0.25, 0.25, 0.5], "PB39"))
    assert mixed == pytest.approx(expected, abs=1e-10)
    assert (round(limit, 5), round(mixed, 5)) == (0.07322, 0.07611)


def test_b_steps_give_keys_only_in_case_1():
    found = gs.evaluate(*physical_points(5000, 4).T, "B0..B12", variables="case,has_key")
    assert found.has_key.any() and not (found.has_key & (found.case > 1)).any()
