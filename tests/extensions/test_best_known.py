"""The ceiling, the relay, and the best known rate between them."""

import numpy as np
import pytest
import xarray as xr

import gridscan as gs
from tests import block_oracle, oracle, tighter_oracle as tighter
from tests.extensions.test_reuse import watanabes_rate
from tests.flags import flag_names
from tests.samples import extreme_points, physical_points, sequences_up_to

ALL = "upper_bound,relay_rate,best_known_rate,best_known_method"
SHOWCASE = (0.0925, 0.246, 0.279, 0.146)


def on_a_plane(s1, sz, parties, variables, **options):
    grid = gs.Grid(s1=s1, sz=sz)
    return gs.scan(grid, variables=variables, parties=parties, lazy=False, **options).squeeze()


@pytest.mark.parametrize("row", oracle.reference("ceiling"), ids=lambda row: ",".join(row.values()))
def test_the_reference_table(row):
    point = [float(row[name]) for name in ("s1", "s2", "s3", "s4")]
    if row["parties"] == "3":
        found = gs.evaluate(*point, variables="upper_bound")
    else:
        found = on_a_plane(*point[:2], int(row["parties"]), "upper_bound")
    assert found.upper_bound.item() == pytest.approx(float(row["upper_bound"]), rel=1e-10, abs=0)


@pytest.mark.slow
def test_the_ceiling_against_an_optimiser():
    for point in physical_points(25, 0, 0.35):
        expected = tighter.least_entanglement(point[0], block_oracle.patterns_of(*point[1:]))
        found = gs.evaluate(*point, variables="upper_bound").upper_bound.item()
        assert expected - 1e-6 <= found <= expected + 1e-9  # an optimiser can stop short


def test_the_ceiling_is_zero_exactly_where_a_party_may_be_unentangled():
    scan = gs.scan(gs.Grid.cube(31), variables="case,upper_bound", lazy=False)
    s1, *bit_errors = np.indices(scan.case.shape)
    physical = scan.case.values > 0
    separable = s1 + np.median(bit_errors, axis=0) >= 30
    np.testing.assert_array_equal(scan.upper_bound == 0, physical & separable)
    np.testing.assert_array_equal(scan.upper_bound.isnull(), ~physical)


@pytest.mark.parametrize(
    ("error", "paper", "known", "ceiling"),
    [(0.01, 0.838414, 0.851139, 0.877858), (0.05, 0.427206, 0.462011, 0.571464),
     (0.1, 0.075976, 0.144796, 0.314980), (0.15, 0.001756, 0.005092, 0.141300)],
)  # fmt: skip
def test_all_rates_equal(error, paper, known, ceiling):
    found = gs.evaluate(*[error] * 4, variables="best_net_rate,best_known_rate,upper_bound")
    assert [each.item() for each in found.values()] == pytest.approx(
        [paper, known, ceiling], abs=5e-7
    )


def test_no_net_rate_passes_the_ceiling():
    edges = [(0.1, 0, 0, 0), (0, 0.2, 0.2, 0), (0, 0.5, 0.5, 0), (0, 0, 0, 0), (0, 0.1, 0.3, 0.4)]
    points = np.concatenate([physical_points(3000, 1), extreme_points(1000, 1), edges]).T
    found = gs.evaluate(*points, variables=f"{ALL},best_net_rate")
    rounding = 1e-10 * found.upper_bound + 1e-15  # with no bit errors the two are equal
    assert (found.best_known_rate <= found.upper_bound + rounding).all()
    assert (found.best_known_rate >= found.relay_rate).all()
    assert (found.best_known_rate >= found.best_net_rate - rounding).all()
    assert not ((found.best_known_method > 0) & (found.upper_bound == 0)).any()
    assert {"relay", "none", "AD3", "no_key"} <= set(flag_names(found.best_known_method))


@pytest.mark.parametrize("parties", [2, 4, 12])
def test_nor_does_it_for_other_numbers_of_parties(parties):
    found = on_a_plane("0:0.5:26", "0:0.5:26", parties, ALL)
    assert (found.best_known_rate <= found.upper_bound + 1e-12).all()
    assert (found.best_known_rate > 0).sum() > 100


def net_rate_of_a_pair(s1, error, steps):
    """By the entropy bound, for B-steps or a block."""
    length = int(steps[2:]) if steps.startswith("AD") else 2 ** len(oracle.spelled_out(steps))
    gain, cost = block_oracle.outcome(s1, [1 - error, error], length, "entropy")
    kept, block, q = 1, length if steps.startswith("AD") else 2, [1 - error, error]
    while length > 1:
        passing = sum(x**block for x in q)
        kept, q, length = kept * passing / block, [x**block / passing for x in q], length // block
    return float(kept * max(gain - cost, 0))


@pytest.mark.parametrize("point", [SHOWCASE, (0.05, 0.02, 0.09, 0.1), (0.1, 0.1, 0.1, 0.1)])
def test_the_relay_joins_the_two_best_pairs(point):
    tried = ["none", "B", "B2", "B3", "AD3", "AD5", "AD6", "AD7"]
    pairs = [max(net_rate_of_a_pair(point[0], s, steps) for steps in tried) for s in point[1:]]
    pairs = np.maximum(pairs, [watanabes_rate(point[0], error) for error in point[1:]])
    second, first = sorted(pairs)[1:]
    found = gs.evaluate(*point, variables="relay_rate").relay_rate.item()
    assert found == pytest.approx(first * second / (first + second), rel=1e-8)


def test_the_relay_beats_the_best_sequence_at_the_showcase():
    found = gs.evaluate(*SHOWCASE, variables=f"{ALL},best_net_rate")
    assert flag_names(found.best_known_method) == ["relay"]
    assert found.best_known_rate == found.relay_rate > 3.003262e-4 > found.best_net_rate


def test_the_best_known_rate_is_the_highest_of_all_methods():
    points = physical_points(150, 2, 0.27).T
    found = gs.evaluate(*points, f=1.05, variables=ALL, max_steps=3)
    sequences = [*sequences_up_to(3), "B4..B12", "AD3..AD64"]
    every = gs.evaluate(
        *points, sequences, 1.05, "net_rate", bound="best", correction="joint"
    ).net_rate
    reuse = gs.evaluate(*points, f=1.05, variables="reuse_rate", correction="joint").reuse_rate
    highest = np.max([every.max("steps"), found.relay_rate, reuse], axis=0)
    np.testing.assert_array_equal(found.best_known_rate, highest)
    for point, name in enumerate(flag_names(found.best_known_method)):
        if name not in ("relay", "reuse", "no_key"):
            assert every.sel(steps=name)[point] == found.best_known_rate[point]


def test_a_key_too_small_for_a_double_still_has_its_method():
    found = gs.evaluate(*[0.209] * 4, variables=ALL)
    (name,) = flag_names(found.best_known_method)
    assert found.best_known_rate == 0 and oracle.deep_margin([0.209] * 4, int(name[1:]))[1]


def test_they_scan_shard_resume_and_plot(tmp_path, monkeypatch):
    # Or so small a search would be one block.
    monkeypatch.setattr("gridscan.scans.grid.least_points_of_a_scan", lambda _: 1)
    grid = gs.Grid(s1="0:0.3:41", s2="0:0.3:11", s3="0:0.3:11", s4=0.1)
    store = tmp_path / "known.zarr"
    gs.write_scan(store, grid, variables=ALL, max_steps=3, shard=(0, 2))
    with pytest.raises(gs.IncompleteError):
        gs.open_dataset(store)
    with pytest.raises(gs.InputError, match="max_steps"):
        gs.write_scan(store, grid, variables=ALL, max_steps=4)
    saved = gs.open_dataset(gs.write_scan(store, grid, variables=ALL, max_steps=3)).load()
    assert saved.gridscan_format == 5
    rates = xr.broadcast(saved.s1, saved.s2, saved.s3, saved.s4)
    expected = gs.evaluate(*(each.values for each in rates), variables=ALL, max_steps=3)
    for name in ALL.split(","):
        np.testing.assert_array_equal(saved[name], expected[name])
        assert gs.plot(saved, variable=name, at={"s3": 0.1}).collections


def test_they_are_refused_with_three_bases():
    with pytest.raises(gs.InputError, match="Y measurements certify more"):
        gs.evaluate(*[0.1] * 4, variables="upper_bound", y_errors=[0.1] * 3)
