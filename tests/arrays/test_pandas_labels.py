"""pandas inputs are paired by label."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridscan as gs
from tests import oracle

S1 = pd.Series({"b": 0.05, "a": 0.1, "c": 0.2})
SZ = pd.Series({"c": 0.15, "b": 0.01, "a": 0.08})


def expected(steps="B"):
    return pd.Series(
        {run: float(oracle.outcome([S1[run], *[SZ[run]] * 3], steps)["rate"]) for run in "abc"},
        name="rate",
    )


@pytest.mark.parametrize("dtype", ["float64", "Float64", object])
def test_series_come_back_as_a_series(dtype):
    found = gs.key_rate(S1.astype(dtype), SZ, SZ, SZ[::-1])
    pd.testing.assert_series_equal(found, expected())
    assert found.index.equals(np.add(S1, SZ).index)
    assert gs.classify(S1, 0.1, 0.1, 0.1).index.equals(S1.index)


def test_a_label_that_one_input_lacks_gives_nan():
    with pytest.warns(RuntimeWarning, match="s1 is outside"):
        found = gs.key_rate(S1.drop("a"), SZ, SZ, SZ)
    pd.testing.assert_series_equal(found, expected().mask(found.index == "a"))


def test_results_with_more_axes_keep_the_labels_too():
    several = gs.key_rate(S1, SZ, SZ, SZ, "B,B2")
    np.testing.assert_allclose(several.sel(dim_0=list("abc"))[1], expected("B2"))
    for steps in ("B", ["B"]):
        found = gs.evaluate(S1, SZ, SZ, SZ, steps)
        assert found.rate.sel(dim_0="c").item() == pytest.approx(expected()["c"])
    assert gs.best_steps(S1, SZ, SZ, SZ).best_steps.sel(dim_0="b") == "none"


def test_data_frames():
    s1, sz = pd.DataFrame({"x": S1, "y": 0 * S1}), pd.DataFrame({"y": SZ, "x": SZ})
    pd.testing.assert_series_equal(gs.key_rate(s1, sz, sz, sz).x, expected().rename("x"))
    np.testing.assert_allclose(gs.key_rate(s1.T, SZ, SZ, SZ).loc["x"], expected())
    patterns = pd.DataFrame({0: 1 - 1.5 * SZ, 1: SZ / 2, 2: SZ / 2, 3: SZ / 2})
    pd.testing.assert_series_equal(gs.conference_rate(S1, patterns), expected())


def test_the_steps_as_maps():
    after = oracle.p_map([0.1, *[0.08] * 3, *[0.1] * 3])
    rates = [S1, SZ, SZ, SZ, S1, S1, S1]
    assert [each["a"] for each in gs.p_step([each[["a", "b"]] for each in rates])] == (
        pytest.approx(after)
    )
    frame = pd.DataFrame(dict(enumerate(rates, 1))).loc[["a"]]
    assert gs.p_step(frame).loc["a"].tolist() == pytest.approx(after)
    assert gs.p_step(frame.loc["a"])[5] == pytest.approx(after[4])


def test_a_series_beside_a_data_array():
    found = gs.key_rate(xr.DataArray(S1.rename_axis("run")), SZ, SZ, SZ)
    np.testing.assert_allclose(found.sel(run=list("abc")), expected())


def test_repeated_labels_pair_only_when_they_are_in_one_order():
    twice = pd.Series([0.1, 0.05, 0.1], list("aab"))
    assert gs.key_rate(twice, twice, twice, twice).index.equals(twice.index)
    with pytest.raises(gs.InputError, match="cannot be paired"):
        gs.key_rate(twice, SZ, SZ, SZ)
