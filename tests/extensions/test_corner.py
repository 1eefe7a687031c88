"""The bound `best`, and the corner that it takes for mixed orders."""

import numpy as np
import pytest

import gridscan as gs
from tests import block_oracle, oracle, tighter_oracle as tighter
from tests.optimiser import after_steps, lowest_bias
from tests.samples import physical_points, sequences_up_to

MIXED = [each for each in sequences_up_to(4) if "PB" in each]


def best(point, steps, variables="rate,exact_here,phase_bias,has_key"):
    return gs.evaluate(*point, steps, variables=variables, bound="best")


@pytest.mark.parametrize("row", oracle.reference("corner"), ids=lambda row: ",".join(row.values()))
def test_the_reference_table(row):
    found = best([float(row[name]) for name in ("s1", "s2", "s3", "s4")], row["steps"])
    assert found.exact_here == (row["certified"] == "true") and not found.exact
    assert found.rate.item() == pytest.approx(float(row["rate"]), rel=2e-10, abs=0)


def bias_of_the_corner(s1, q, steps):
    odd = np.zeros(len(q))
    odd[0] = s1
    even, odd = after_steps(np.array([q - odd, odd]), steps)
    return even.sum() - odd.sum()


@pytest.mark.slow
def test_no_optimiser_beats_a_certified_corner_though_it_beats_others():
    points = [p for p in physical_points(600, 0, 0.45) if oracle.classify(*p)[0] == 1][:160]
    certified = beaten = 0
    for index, point in enumerate(points):
        steps, q = MIXED[index % len(MIXED)], np.array(block_oracle.patterns_of(*point[1:]), float)
        found, corner = best(point, steps), bias_of_the_corner(point[0], q, steps)
        lowest = lowest_bias(point[0], q, steps, index, starts=3)
        assert found.phase_bias <= lowest * (1 + 1e-7)  # the optimiser's own accuracy
        if found.exact_here:
            certified += 1
            assert found.phase_bias.item() == pytest.approx(corner, rel=1e-9)
        else:
            beaten += lowest < corner * (1 - 1e-4)
    assert certified >= 20 and beaten >= 5  # or the test would show nothing


@pytest.mark.parametrize("parties", [2, 4, 5])
def test_other_numbers_of_parties(parties):
    patterns = np.array(block_oracle.uniform(0.12, parties), float)
    grid = gs.Grid(s1=0.13, sz=0.12)
    found = gs.scan(
        grid, "BPB", variables="rate,exact_here,phase_bias", bound="best", parties=parties
    )
    found = found.compute().squeeze()
    assert found.exact_here
    assert found.phase_bias.item() == pytest.approx(
        bias_of_the_corner(0.13, patterns, "BPB"), rel=1e-10
    )
    assert found.phase_bias <= lowest_bias(0.13, patterns, "BPB", 0) * (1 + 1e-7)
    rate = gs.conference_rate(0.13, patterns, "BPB", bound="best")
    assert rate == pytest.approx(found.rate.item(), rel=1e-10) and rate > gs.conference_rate(
        0.13, patterns, "BPB"
    )


@pytest.mark.parametrize("steps", ["B2PB", "B3PB2P", "B2PBP7", "B2P2B3", "B3PB6"])
def test_a_certified_corner_follows_the_papers_maps(steps):
    points = physical_points(25, 1, 0.22)
    found = best(points.T, steps)
    assert found.exact_here.sum() > 10
    for index in np.flatnonzero(found.exact_here):
        expected = oracle.outcome(tighter.corner_rates(points[index]), steps, digits=4000)
        allowed = 1e-10 * (expected["gain"] + expected["cost"]) + 1e-307
        assert abs(found.rate[index].item() - expected["rate"]) <= allowed
        assert found.has_key[index] == (expected["rate"] > 0)


def test_each_sequence_gets_its_own_bound():
    points = physical_points(500, 2).T
    for steps, same in (("none,B2,AD3", "entropy"), ("P,B2P", "paper")):
        expected = gs.key_rate(*points, steps, bound=same)
        np.testing.assert_array_equal(gs.key_rate(*points, steps, bound="best"), expected)
    found, lower_bound = best(points, MIXED), gs.key_rate(*points, MIXED)
    assert (found.rate >= lower_bound).all()
    np.testing.assert_array_equal(
        found.rate.values[~found.exact_here], lower_bound[~found.exact_here]
    )


def test_the_search_takes_the_best_bound():
    points, sequences = physical_points(300, 3, 0.25).T, sequences_up_to(4)
    found = gs.best_steps(*points, max_steps=4, bound="best", correction="joint")
    every = gs.evaluate(
        *points, sequences, variables="net_rate,exact_here", bound="best", correction="joint"
    )
    np.testing.assert_array_equal(found.net_rate, every.net_rate.max("steps"))
    winners = every.net_rate.values.argmax(axis=0)
    exact = every.exact_here.values[winners, np.arange(300)] & (found.net_rate.values > 0)
    np.testing.assert_array_equal(found.exact, exact)

    at_15 = gs.evaluate(*[0.15] * 4, "BPB", variables="net_rate", bound="best")
    assert at_15.net_rate.item() == pytest.approx(1.9215e-3, abs=5e-8)


@pytest.mark.parametrize("steps", ["BPB", "PB", "PB4", "B2PB2"])
def test_grids_the_census_and_thresholds(steps):
    grid = gs.Grid(s1="0:0.5:201", s2="0:0.3:9", s3="0:0.3:9", s4="0:0.3:7")
    scan = gs.scan(grid, steps, variables="case,has_key", bound="best", lazy=False)
    points = best(np.meshgrid(*grid.axes.values(), indexing="ij"), steps, "has_key")
    np.testing.assert_array_equal(scan.has_key, points.has_key)
    keys = [int((scan.has_key & (scan.case == case)).sum()) for case in range(1, 9)]
    assert gs.census(grid, steps, bound="best").positive.values.tolist() == keys

    surface = gs.surface(grid, steps, bound="best", lazy=False).s1_max
    assert not (surface < gs.surface(grid, steps, lazy=False).s1_max - 1e-9).any()
    just_below = best(
        [(surface.fillna(0) - 1e-9).clip(0), surface.s2, surface.s3, surface.s4], steps, "has_key"
    )
    assert just_below.has_key.values[surface.values > 0].all()
