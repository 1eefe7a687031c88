"""Correcting against the best reference, and joint decoding."""

import numpy as np
import pytest
from mpmath import mp

import gridscan as gs
from tests import block_oracle, link_oracle, oracle, tighter_oracle as tighter
from tests.samples import extreme_points, physical_points

CHEAPER = ["best_reference", "joint"]


@pytest.mark.parametrize("row", oracle.reference("joint"), ids=lambda row: ",".join(row.values()))
def test_the_reference_table(row):
    s1, s2, s3, s4 = (float(row[name]) for name in ("s1", "s2", "s3", "s4"))
    options = {name: row[name] for name in ("steps", "correction", "bound")}
    expected, parties = pytest.approx(float(row["rate"]), rel=2e-10, abs=0), int(row["parties"])
    if parties == 3:
        assert gs.key_rate(s1, s2, s3, s4, **options) == expected
        patterns = block_oracle.patterns_of(s2, s3, s4)
    else:
        scan = gs.scan(gs.Grid(s1=s1, sz=s2), parties=parties, variables="rate", **options)
        assert scan.rate.values.item() == expected
        patterns = block_oracle.uniform(s2, parties)
    assert gs.conference_rate(s1, np.array(patterns, float), **options) == expected


def cost_found(patterns, steps, correction):
    """With s1 = 1/2 there is no gain."""
    return -gs.conference_rate(0.5, patterns, steps, correction=correction)


@pytest.mark.parametrize("parties", [2, 3, 4, 5])
def test_the_joint_cost_is_never_below_that_of_any_subspace(parties):
    rng, size = np.random.default_rng(parties), 2 ** (parties - 1)
    for trial in range(12):
        q = rng.dirichlet(np.r_[rng.choice([0.3, 3, 40]), np.full(size - 1, rng.choice([0.2, 1]))])
        q = block_oracle.uniform(0.04 * trial, parties) if trial % 4 == 1 else q
        with mp.workdps(40):
            needed = tighter.over_every_subspace(tighter.patterns_after(q, "none"))
        found = cost_found(np.array(q, float), "none", "joint")
        assert found >= needed * (1 - 1e-15)
        if parties <= 3 or trial % 4 == 1:
            assert found == pytest.approx(float(needed), rel=1e-12)


@pytest.mark.parametrize("correction", CHEAPER)
@pytest.mark.parametrize("steps", ["none", "B", "AD5", "B6", "BP2", "PBP", "B8"])
def test_costs_of_any_patterns_against_mpmath(correction, steps):
    rng = np.random.default_rng(1)
    for size in (2, 4, 8, 32):
        q = rng.permutation(rng.dirichlet(np.r_[size, np.ones(size - 1)]))
        with mp.workdps(60):
            expected = tighter.cost(tighter.patterns_after(q, steps), correction)
        assert cost_found(q, steps, correction) == pytest.approx(
            float(expected), rel=1e-10, abs=1e-307
        )


def test_the_least_entropy_is_not_the_entropy_of_the_least_error_rate():
    rate = gs.conference_rate(0.05, [0.01, 0.29, 0.01, 0.69], "none", correction="joint")
    assert rate == pytest.approx(-0.165, abs=5e-4)


def gain_and_cost(point, steps, correction):
    with mp.workdps(300):
        q = block_oracle.patterns_of(*point[1:])
        if steps.startswith("AD"):
            gain = block_oracle.paper_gain(point[0], q, int(steps[2:]))
        else:
            gain, _ = oracle.deep_gain_and_cost(point, steps)
        return gain, tighter.cost(tighter.patterns_after(q, steps), correction)


@pytest.mark.parametrize("correction", CHEAPER)
@pytest.mark.parametrize(
    "steps", ["none", "B", "AD3", "B5", "B2P2", "BPB", "AD900", "B14", "B11P3", "B9PB3"]
)
def test_three_parties_against_mpmath_even_where_gain_and_cost_underflow(correction, steps):
    points = np.concatenate([physical_points(12, 3, 0.3), extreme_points(6, 3)])
    found = gs.evaluate(*points.T, steps, 1.1, "rate,margin,has_key", correction=correction)
    for index, point in enumerate(points):
        gain, cost = gain_and_cost(point, steps, correction)
        margin = float(mp.log(gain / (1.1 * cost), 2))
        assert abs(found.rate[index].item() - (gain - 1.1 * cost)) <= 1e-9 * (gain + cost) + 1e-307
        assert found.margin[index].item() == pytest.approx(margin, rel=1e-9, abs=1e-8)
        assert found.has_key[index] == (margin > 0)


@pytest.mark.parametrize("correction", CHEAPER)
@pytest.mark.parametrize("steps", ["B", "B12", "AD7", "B3P2", "BPB", "P2", "P4", "BP5"])
@pytest.mark.parametrize("bit_errors", [(0.1, 0.1, 0.04), (0.2, 0.12, 0.15), (0.1, 0.1, 0.1)])
def test_a_threshold_parts_keys_from_none(correction, steps, bit_errors):
    threshold = gs.phase_threshold(*bit_errors, steps, correction=correction)
    for shift, keyed in ((-1e-9, True), (1e-9, False)):
        gain, cost = gain_and_cost([max(threshold + shift, 0), *bit_errors], steps, correction)
        assert (gain > cost) == keyed


def test_thresholds_with_all_rates_equal():
    found = gs.threshold("none,B,B2,B5", correction="joint").values
    np.testing.assert_allclose(found, [0.117898, 0.150598, 0.175498, 0.203298], atol=5e-7)
    assert gs.threshold("none", parties=12, correction="joint") == pytest.approx(0.152171, abs=5e-7)


@pytest.mark.parametrize("steps", ["none,B,AD3,B4P,PB", "best"])
def test_each_correction_gives_at_least_what_the_one_before_does(steps):
    points = physical_points(2000, 4, 0.3).T
    first, reference, joint = (
        gs.evaluate(*points, steps, variables="net_rate", correction=each).net_rate.values
        for each in ("first", *CHEAPER)
    )
    assert np.all(reference >= first * (1 - 1e-9)) and np.all(joint >= reference * (1 - 1e-9))
    assert (reference > 1.01 * first).any() and (joint > 1.01 * reference).any()


def test_the_limit_of_b_steps_holds_for_the_best_bound_and_joint_decoding():
    _, *bit_errors = physical_points(4000, 5).T
    beyond = gs.phase_threshold(*bit_errors, "Binf") + 1e-9
    steps = "B0..B6,AD3,AD5"
    found = gs.evaluate(
        beyond, *bit_errors, steps, variables="has_key", bound="best", correction="joint"
    )
    assert not found.has_key.any()


@pytest.mark.parametrize("correction", CHEAPER)
def test_grids_the_census_and_points_agree(correction):
    grid, options = gs.Grid.cube(13), {"steps": "none,B,B12,BP", "correction": correction}
    scan = gs.scan(grid, variables="case,rate,has_key", lazy=False, **options)
    mesh = np.meshgrid(*grid.axes.values(), indexing="ij")
    points = gs.evaluate(*mesh, variables="rate,has_key", **options)
    np.testing.assert_array_equal(scan.rate, points.rate)
    np.testing.assert_array_equal(scan.has_key, points.has_key)
    keys = [scan.has_key.where(scan.case == case).sum(list(grid.axes)) for case in range(1, 9)]
    np.testing.assert_array_equal(gs.census(grid, **options).positive, np.transpose(keys))


@pytest.mark.parametrize("correction", CHEAPER)
@pytest.mark.parametrize("extra", [[0, 0, 0], [40, 0, 9], [0] * 6, [30, 0, 5, 9]])
def test_links(correction, extra):
    hardware = {"dark_count": 1e-3, "misalignment": 0.015, "extra_distance": extra}
    found = gs.link(20, "B", correction=correction, **hardware)
    arms = [link_oracle.transmission(20 + each) for each in extra]
    coincidences, s1, _, q = link_oracle.ghz(arms, 1e-3, 0.015)
    rate = block_oracle.paper_gain(s1, q, 2) - tighter.cost(
        tighter.patterns_after(q, "B"), correction
    )
    expected = coincidences * sum(x * x for x in q) / 2 * rate
    assert expected > 0 and found.key_per_pulse.item() == pytest.approx(float(expected), rel=1e-9)


def test_a_finite_key_saves_the_difference_in_cost_on_each_survivor():
    point, tests = (0.05, 0.08, 0.1, 0.03), {"x_tests": 10**6, "z_tests": 10**6}
    first, joint = (
        gs.finite_key(*point, 1e8, correction=each, **tests) for each in ("first", "joint")
    )
    q = tighter.patterns_after(block_oracle.patterns_of(*point[1:]), "B")
    saved = first.survivors.item() * (tighter.cost(q, "first") - tighter.cost(q, "joint"))
    assert (joint.key_length - first.key_length).item() == pytest.approx(float(saved), abs=1.5)


def test_a_real_run_may_leak_less_if_it_decodes_jointly(recwarn):
    counts = [85_000, 5_000, 5_000, 5_000]
    run = {
        "x_tests": 10**5,
        "x_errors": 5000,
        "z_counts": counts,
        "key_rounds": 10**7,
        "steps": "none",
    }
    joint_leak = 10**7 * float(tighter.cost([mp.mpf(each) / 10**5 for each in counts], "joint"))
    length = gs.key_from_run(**run, leak=joint_leak, correction="joint")
    assert not recwarn.list
    with pytest.warns(UserWarning, match="suggest a leak"):
        assert gs.key_from_run(**run, leak=joint_leak) == length
    with pytest.warns(UserWarning, match="suggest a leak"):
        gs.key_from_run(**run, leak=0.85 * joint_leak, correction="joint")


def test_an_unknown_correction_is_refused():
    with pytest.raises(gs.InputError, match="first, best_reference, joint"):
        gs.key_rate(0.1, 0.1, 0.1, 0.1, correction="Joint")
