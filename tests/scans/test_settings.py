"""Scans and surfaces over settings, over other numbers of parties, and in single precision."""

import json

import numpy as np
import pytest
import xarray as xr
from mpmath import mp, mpf

import gridscan as gs
from tests import block_oracle, oracle

PLANE = gs.Grid(s1="0:0.5:21", sz="0:0.5:26")


def test_a_logarithmic_axis_has_the_nearest_doubles():
    values = gs.Grid(sz="1e-12:0.1:45:log").axes["sz"]
    assert values[::4].tolist() == [float(f"1e{power}") for power in range(-12, 0)]
    with mp.workdps(40):
        expected = [float(mpf(1) / 2 * (mpf(3) / 500) ** (mpf(k) / 6)) for k in range(7)]
    assert gs.Grid(sz="50%:0.003:7:LOG").axes["sz"].tolist() == expected
    with pytest.raises(gs.InputError, match="above 0"):
        gs.Grid(sz="0:0.1:5:log")


@pytest.mark.parametrize("options", [{"lazy": False}, {"chunks": 2}])
@pytest.mark.parametrize("make", [gs.scan, gs.surface])
def test_settings_with_several_values_are_leading_axes(make, options):
    found = make(PLANE, "B,AD3", f="1:1.2:3", parties="2..4", **options)
    (name,) = found.data_vars
    assert found[name].dims[:3] == ("steps", "parties", "f")
    for f, parties in ((1.0, 3), (1.1, 2), (1.2, 4)):
        alone = make(PLANE, "B,AD3", f, parties=parties)[name]
        np.testing.assert_array_equal(found[name].sel(f=f, parties=parties), alone)


def test_one_value_adds_no_dimension_and_every_default_is_recorded():
    plain = gs.scan(PLANE, f=1.1)
    for same in ({"f": "1.1"}, {"f": [1.1], "parties": "3", "dtype": np.float64}):
        xr.testing.assert_identical(gs.scan(PLANE, **same), plain)
    defaults = {"bound": "paper", "correction": "first", "parties": 3, "dtype": "float64"}
    assert defaults.items() <= json.loads(plain.gridscan_job).items()


@pytest.mark.parametrize("steps", ["none", "B3", "P2", "B2P", "P5B", "BPB", "B9P"])
@pytest.mark.parametrize("parties", [2, 4, 5])
def test_other_parties_against_high_precision(parties, steps):
    grid = gs.Grid(s1="0,1e-6,0.04,0.21,0.4", sz="0,1e-7,0.03,0.1,0.2,0.3,0.45,0.4999")
    found = gs.scan(grid, steps, variables="rate,has_key", parties=parties, lazy=False)
    for (row, column), rate in np.ndenumerate(found.rate.values):
        q = block_oracle.uniform(grid.axes["sz"][column], parties)
        gain, cost = oracle.conference(grid.axes["s1"][row], q, steps)
        # The oracle rounds the patterns to doubles, and B9 multiplies that by 512.
        assert abs(rate - (gain - cost)) <= 1e-10 * (gain + cost) + 1e-300
        if abs(gain - cost) > mpf("1e-350"):
            assert found.has_key[row, column] == (gain > cost)


@pytest.mark.parametrize("bound", ["paper", "entropy"])
def test_twelve_parties_equal_their_2048_patterns(bound):
    grid = gs.Grid(s1="0,0.1,0.3", sz="0.05,0.3,0.499")
    found = gs.scan(grid, "B,AD3", parties=12, bound=bound, lazy=False)
    patterns = np.array([block_oracle.uniform(sz, 12) for sz in grid.axes["sz"]], float)
    expected = gs.conference_rate(grid.axes["s1"][:, None], patterns, "B,AD3", bound=bound)
    np.testing.assert_allclose(found.rate, expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("parties", [2, 6, 12])
def test_surfaces_and_the_search_for_other_parties(parties):
    for steps in ("B2", "BPB", "AD700", "Binf"):
        noise = gs.threshold(steps, parties=parties)
        edge = gs.surface(gs.Grid(sz=noise), steps, parties=parties).s1_max.values.item()
        assert edge == pytest.approx(noise, abs=1e-9)
    names = ["none", "B", "P", "B2", "BP", "PB", "P2"]
    each = gs.scan(PLANE, names, variables="net_rate", parties=parties, lazy=False).net_rate
    best = gs.scan(PLANE, variables="best_net_rate", max_steps=2, parties=parties, lazy=False)
    np.testing.assert_allclose(best.best_net_rate, each.max("steps"), rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("lazy", [True, False])
def test_float32_is_rounded_once_and_keeps_every_sign(lazy):
    options = {"steps": "B,B8", "variables": "case,rate,has_key,margin", "lazy": lazy}
    double = gs.scan(gs.Grid.cube(31), **options).compute()
    single = gs.scan(gs.Grid.cube(31), dtype="float32", **options).compute()
    assert (single.rate.dtype, single.case.dtype) == ("f4", "i1")
    xr.testing.assert_equal(single[["case", "has_key"]], double[["case", "has_key"]])
    np.testing.assert_array_equal(np.sign(single.rate), np.sign(double.rate))
    tiny = (abs(double.rate) < 1e-45).values
    assert (tiny & (double.rate > 0)).any() and "1.4e-45" in single.rate.comment
    np.testing.assert_array_equal(single.rate.values[~tiny], double.rate.values[~tiny].astype("f4"))
    np.testing.assert_array_equal(single.margin, double.margin.astype("f4"))


@pytest.mark.parametrize(
    "options",
    [
        {"dtype": "float32", "variables": "case,rate,margin"},
        {"steps": "AD3,B", "f": "1:2:4:log", "parties": [2, 12], "bound": "entropy"},
        {"parties": 5},
    ],
)
def test_they_shard_resume_and_convert(tmp_path, cli, options):
    store, expected = (
        tmp_path / "out.zarr",
        gs.scan(grid := gs.Grid(s1="0:0.5:81", sz="0:0.5:81"), **options),
    )
    gs.write_scan(store, grid, shard="0/2", **options)
    part = gs.open_dataset(store, partial=True)
    assert part.missing.any() and not part.missing.all()
    with pytest.raises(gs.InputError, match="different job"):
        gs.write_scan(store, grid)
    cli("resume out.zarr")
    for path in (store, gs.convert(store, tmp_path / "out.nc")):
        xr.testing.assert_equal(saved := gs.open_dataset(path), expected)
        assert saved.rate.dtype == expected.rate.dtype
        cli("plot --overwrite -o out.png", path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dtype": "float16"}, "float64 or float32"),
        ({"f": "0.9:1.1:3"}, "from 1 to 1,000,000, not 0.9"),
        ({"f": float("nan")}, "efficiency"),
        ({"f": None}, "real numbers"),
        ({"parties": "2..13"}, "from 2 to 12, not 13"),
        ({"parties": 2.5}, "whole number"),
        ({"parties": 4, "variables": "case"}, "three parties only"),
        ({"parties": 4, "y_errors": (0.1,) * 3}, "three parties only"),
        ({"parties": 4, "grid": gs.Grid.cube(3)}, "axis sz"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.scan(**{"grid": PLANE} | options)


@pytest.mark.parametrize("epsilon", [1e-5, "1e-10", [1e-9, 1e-10]])
@pytest.mark.parametrize(
    ("call", "needed"),
    [
        (lambda **given: gs.scan(gs.Grid.cube(3), **given), "rounds"),
        (lambda **given: gs.surface(gs.Grid.cube(3), **given), "rounds"),
        (gs.threshold, "rounds"),
        (lambda **given: gs.link(50, **given), "pulses"),
        (gs.reach, "pulses"),
    ],
)
def test_an_epsilon_is_never_ignored(call, needed, epsilon):
    with pytest.raises(gs.InputError, match=f"finite key, so it needs {needed}"):
        call(epsilon=epsilon)


def test_a_long_list_of_parties_is_refused_before_it_is_counted_out():
    with pytest.raises(gs.InputError, match="2,000 entries cannot all differ"):
        gs.scan(gs.Grid(s1=0.1, sz=0.1), parties=",".join(["1..9999"] * 2000))
    with pytest.raises(gs.InputError, match="not 9999"):
        gs.scan(gs.Grid(s1=0.1, sz=0.1), parties="2..9999")
