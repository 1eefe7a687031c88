"""The array functions as ufuncs, and the properties that their results must have."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, strategies as st

import gridscan as gs
from gridscan.question.variables import SCAN_VARIABLES
from tests import oracle
from tests.samples import known_states, physical_points

any_steps = st.text("BP", min_size=1, max_size=8)
seeds = st.integers(0, 10**6)


@given(any_steps, seeds)
def test_swapping_b_and_c_changes_nothing(steps, seed):
    s1, s2, s3, s4 = physical_points(50, seed).T
    np.testing.assert_allclose(
        gs.key_rate(s1, s2, s3, s4, steps),
        gs.key_rate(s1, s3, s2, s4, steps),
        rtol=1e-9,
        atol=1e-13,
    )


@given(any_steps, seeds)
def test_the_rate_never_rises_with_s1_or_f(steps, seed):
    s1, rest = np.linspace(0, 0.5, 41)[:, None], physical_points(20, seed).T[1:]
    rates = gs.key_rate(s1, *rest, steps)
    assert (np.diff(rates, axis=0) <= 1e-12).all()
    assert (gs.key_rate(s1, *rest, steps, f=1.1) <= rates + 1e-12).all()


@given(any_steps, seeds)
@example("P5B35", 0)
def test_results_are_physical(steps, seed):
    points = physical_points(50, seed).T
    found = gs.evaluate(*points, steps, variables=SCAN_VARIABLES, max_steps=2)
    assert np.min(oracle.probabilities([*points, found.s5, found.s6, found.s7])) > -1e-15
    for name, high in {
        "phase_error": 0.5,
        "bit_error": 0.5,
        "survival": 0.5,
        "net_rate": 0.5,
    }.items():
        assert ((found[name] >= 0) & (found[name] <= high)).all(), name


@given(any_steps, seeds)
def test_knowing_the_state_never_lowers_the_rate(steps, seed):
    rates = known_states(20, seed).T
    assert (
        gs.key_rate(*rates[:4], steps, y_errors=rates[4:]) >= gs.key_rate(*rates[:4], steps) - 1e-12
    ).all()


@given(any_steps, seeds, st.sampled_from(list(SCAN_VARIABLES)))
@pytest.mark.filterwarnings("ignore:max_steps has no effect")
def test_a_result_depends_on_neither_its_neighbours_nor_the_other_variables(steps, seed, name):
    points = np.random.default_rng(seed).integers(0, 11, (4, 21)) / 20
    together = gs.evaluate(*points, steps, variables=SCAN_VARIABLES, max_steps=3)[name]
    alone = [gs.evaluate(*point, steps, variables=name, max_steps=3)[name] for point in points.T]
    np.testing.assert_array_equal(together, alone)


def test_every_kind_of_array():
    points = np.random.default_rng(0).uniform(0, 0.5, (70_001, 4)).astype(np.float32).astype(float)
    expected = gs.key_rate(*np.ascontiguousarray(points.T), threads=1)
    frozen = points.copy()
    frozen.flags.writeable = False
    for columns in (
        points.T,
        frozen.T,
        points.astype(">f8").T,
        points.astype(np.float32).T,
        points.T.tolist(),
    ):
        np.testing.assert_array_equal(gs.key_rate(*columns, threads=3), expected)
    np.testing.assert_array_equal(gs.key_rate(*points[::-1].T), expected[::-1])
    cube = np.asfortranarray(points[:60].T.reshape(4, 3, 4, 5))
    np.testing.assert_array_equal(gs.key_rate(*cube), expected[:60].reshape(3, 4, 5))


def test_broadcasting_across_threads():
    s1, sz = np.linspace(0, 0.5, 301)[:, None], np.linspace(0, 0.5, 499)
    spread = [np.ascontiguousarray(each) for each in np.broadcast_arrays(s1, sz, sz, 0.1)]
    np.testing.assert_array_equal(
        gs.key_rate(s1, sz, sz, 0.1, threads=4), gs.key_rate(*spread, threads=1)
    )


def test_scalars_and_empty_arrays():
    assert isinstance(gs.key_rate(0.1, 0.1, 0.1, 0.1), float)
    assert gs.key_rate(0, 0, 0, 0) == 1
    empty = np.empty((0, 3))
    assert gs.key_rate(empty, 0.1, 0.1, 0.1, "B,P").shape == (2, 0, 3)
    assert gs.classify([], [], [], []).dtype == np.int8
    assert gs.phase_threshold(empty, 0.1, 0.1).shape == gs.b_step([empty] * 7)[0].shape == (0, 3)
    assert gs.best_steps([], 0.1, 0.1, 0.1).best_steps.size == 0


def test_data_arrays_keep_their_labels_and_stay_lazy(no_computing):
    s1 = xr.DataArray([0.05, 0.1, 0.2], coords={"phase": [1, 2, 3]}, attrs={"mine": 1})
    sz = xr.DataArray([0.05, 0.1], dims="bit")
    with no_computing():
        lazy = gs.evaluate(s1.chunk(2), sz, sz, 0.1, ["B", "PB"])
        others = [gs.classify(s1.chunk(1), sz, sz, sz), gs.phase_threshold(sz.chunk(1), sz, sz)]
        others += [*gs.worst_case(s1.chunk(1), sz, sz, sz), *gs.p_step([sz.chunk(1)] * 7)]
    assert all(each.chunks for each in [lazy.rate, lazy.case, *others])
    assert lazy.rate.dims == ("steps", "phase", "bit") and lazy.case.dims == ("phase", "bit")
    assert lazy.exact.values.tolist() == [True, False] and "mine" not in lazy.rate.attrs
    xr.testing.assert_identical(lazy.compute(), gs.evaluate(s1, sz, sz, 0.1, ["B", "PB"]))
    np.testing.assert_array_equal(
        lazy.rate[1], gs.key_rate(s1.values[:, None], sz.values, sz.values, 0.1, "PB")
    )


def test_dask_arrays_stay_lazy(no_computing):
    values = np.linspace(0, 0.5, 7)
    with no_computing():
        lazy = gs.key_rate(da.from_array(values, 3), 0.1, [[0.1], [0.15]], 0.1, "B0..B2")
    np.testing.assert_array_equal(
        lazy.compute(), gs.key_rate(values, 0.1, [[0.1], [0.15]], 0.1, "B0..B2")
    )


def test_a_surface_can_be_fed_back_in():
    surface = gs.surface(gs.Grid(sz="0.05,0.1"), "B,B2")
    rates = gs.key_rate(surface.s1_max, surface.sz, surface.sz, surface.sz, "B")
    np.testing.assert_allclose(rates.sel(steps="B"), 0, atol=1e-12)


def test_seven_rates_come_back_as_they_were_given():
    rates = known_states(5, 0)
    expected = np.array(gs.b_step(list(rates.T)))
    np.testing.assert_array_equal(gs.b_step(rates.T), expected)
    np.testing.assert_array_equal(gs.b_step(rates), expected.T)
    labelled = gs.b_step(xr.DataArray(rates, dims=("run", "rate"), coords={"rate": range(1, 8)}))
    np.testing.assert_array_equal(labelled.sel(rate=5), expected[4])


@pytest.mark.parametrize("bad", [-0.1, 0.6, np.inf, np.nan])
@pytest.mark.parametrize("position", range(4))
def test_a_bad_value_warns_once_and_spoils_no_other(bad, position):
    points = np.full((4, 70_000), 0.1)
    points[position, [3, 69_000]] = bad
    with pytest.warns(RuntimeWarning, match=f"s{position + 1} is outside") as caught:
        found = gs.evaluate(
            *points, variables="case,rate,has_key,s5,survival,min_b_steps", threads=2
        )
    assert [warning.filename for warning in caught] == [__file__]
    spoiled = found.isel(dim_0=3)
    assert (spoiled.case, spoiled.has_key, spoiled.min_b_steps) == (0, False, -2)
    assert np.isnan([spoiled.rate, spoiled.s5, spoiled.survival]).all()
    assert (found.rate == gs.key_rate(0.1, 0.1, 0.1, 0.1)).sum() == 69_998


@pytest.mark.filterwarnings("ignore:s. is outside")
@pytest.mark.parametrize("odd", [-0.0, -0.01, 0.51, np.inf, np.nan, -np.nan])
@pytest.mark.parametrize("position", range(4))
def test_an_odd_value_is_found_wherever_it_stands_in_a_long_array(odd, position):
    usual = np.array([0.05, 0.3, 0.3, 0.3])
    changed = [odd if at == position else each for at, each in enumerate(usual)]
    expected = oracle.outcome(changed, "B")["rate"] if odd == 0 else np.nan
    for index in (0, 7, 300, 511, 512, 1099):
        rates = np.repeat(usual[:, np.newaxis], 1100, axis=1)
        rates[position, index] = odd
        found = gs.key_rate(*rates)
        assert found[index] == pytest.approx(float(expected), rel=1e-12, nan_ok=True)
        assert np.delete(found, index) == pytest.approx(float(oracle.outcome(usual, "B")["rate"]))


@pytest.mark.parametrize("steps", ["B", "B,AD3"])
def test_plain_and_labelled_inputs_give_one_dataset(steps):
    s1, names = np.array([[0.05, 0.2, 0.4]]), "case,rate,best_steps"
    labelled = gs.evaluate(xr.DataArray(s1), 0.1, 0.1, 0.1, steps, variables=names)
    xr.testing.assert_identical(gs.evaluate(s1, 0.1, 0.1, 0.1, steps, variables=names), labelled)


def test_masked_values_are_not_used():
    with pytest.warns(RuntimeWarning):
        assert np.isnan(gs.key_rate(np.ma.array([0.1, 0.1], mask=[0, 1]), 0, 0, 0)).tolist() == [
            False,
            True,
        ]


def test_y_errors_that_no_state_has():
    with pytest.warns(RuntimeWarning, match="no state"):
        found = gs.evaluate(0.1, 0.1, 0.1, 0.1, y_errors=([0.1, 0.4], 0.1, 0.1))
    assert found.case.values.tolist() == [1, 0]
    assert np.isnan(found.rate).values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": "BX"}, "cannot read"),
        ({"steps": "B41"}, "limit is 40"),
        ({"steps": "Binf"}, "thresholds"),
        ({"steps": ""}, "cannot read"),
        ({"steps": []}, "no steps"),
        ({"steps": 3}, "text"),
        ({"steps": "B5..B0"}, "counts up"),
        ({"steps": "B" + "9" * 18}, "limit is 40"),
        ({"f": 0.5}, "efficiency"),
        ({"f": np.nan}, "efficiency"),
        ({"f": "1"}, "efficiency"),
        ({"variables": ["speed"]}, "choose from case"),
        ({"threads": 0}, "threads"),
        ({"y_errors": (0.1, 0.1)}, "three rates"),
        ({"s1": "0.1"}, "real numbers"),
        ({"s1": 1j}, "real numbers"),
        ({"s1": None}, "real numbers"),
        ({"s1": [0.1, 0.2], "s2": [0.1] * 3}, "broadcast"),
    ],
)
def test_bad_arguments_name_their_cause(options, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.evaluate(**{"s1": 0.1, "s2": 0.1, "s3": 0.1, "s4": 0.1} | options)


def test_ways_to_write_steps():
    found = gs.evaluate(
        0.1, 0.1, 0.1, 0.1, ["NONE", "bbbpp", "B3P2", " b0 ", "B2P..B2P2", "p20b20"]
    )
    assert found.steps.values.tolist() == ["none", "B3P2", "B3P2", "none", "B2P", "B2P2", "P20B20"]
    assert gs.evaluate(0.1, 0.1, 0.1, 0.1, ["B"]).rate.dims == ("steps",)
    assert gs.evaluate(0.1, 0.1, 0.1, 0.1, "bb").steps == "B2"


@pytest.mark.parametrize("steps", ["none", "B", "B12", "AD3", "P6", "B2PB"])
def test_four_floats_give_the_very_rate_of_an_array(steps):
    points = np.random.default_rng(5).uniform(0, 0.5, (300, 4)).round(2)
    alone = [gs.key_rate(*point, steps, 1) for point in points.tolist()]
    assert {type(rate) for rate in alone} == {np.float64}
    np.testing.assert_array_equal(alone, gs.key_rate(*points.T, steps))


@pytest.mark.parametrize("steps", ["none", "B", "B2P", "AD3"])
def test_short_vectors_get_what_any_other_array_does(steps):
    rates = np.random.default_rng(3).uniform(0, 0.5, (4, 37))
    rates[:, 0] = 0, 0.5, 0.5, 0.5  # where gain and cost cancel
    general = gs.key_rate(*rates[:, np.newaxis], steps, 1.0)[0]
    np.testing.assert_array_equal(gs.key_rate(*rates, steps, 1.0), general)
    np.testing.assert_array_equal(gs.key_rate(*rates[:, ::2], steps), general[::2])

    rates[0, 5], general[5] = 0.7, np.nan
    with pytest.warns(RuntimeWarning, match="s1"):
        np.testing.assert_array_equal(gs.key_rate(*rates, steps), general)
