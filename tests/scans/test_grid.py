import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st

import gridscan as gs

rates = st.fractions(0, Fraction(1, 2), max_denominator=10**12)


@given(rates, rates, st.integers(2, 50))
def test_each_coordinate_is_the_double_nearest_its_exact_value(start, stop, count):
    if start != stop:
        grid = gs.Grid(sz=f"{start}:{stop}:{count}")
        assert grid.axes["sz"].tolist() == [
            float(start + (stop - start) * k / (count - 1)) for k in range(count)
        ]
        assert eval(repr(grid), {"Grid": gs.Grid}) == grid == pickle.loads(pickle.dumps(grid))


def test_ways_to_write_an_axis():
    for axis in [
        "0:30%:4",
        "0, 0.1, 1/5, 30 %",
        [0, 0.1, 0.2, 0.3],
        ["0", "10%", 0.2, "3e-1"],
        np.float32([0, 0.1, 0.2, 0.3]),
    ]:
        assert gs.Grid(sz=axis).axes["sz"].tolist() == [0, 0.1, 0.2, 0.3]
    assert gs.Grid(s1=0.1, sz="5%").shape == (1, 1)


def test_decimal_values_can_be_selected():
    assert gs.scan(gs.Grid.cube(11)).rate.sel(s1=0.15, s2=0.3, s3=0.35, s4=0.45).shape == ()


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        ({"sz": "0:0.6:5"}, "outside"),
        ({"sz": "5"}, "5% is 0.05"),
        ({"sz": "0:0.5"}, "START:STOP:COUNT"),
        ({"sz": "0:0.5:0"}, "at least 1"),
        ({"sz": "0:0.5:1"}, "both ends"),
        ({"sz": "0:0.5:2.5"}, "START:STOP:COUNT"),
        ({"sz": "0:0.5:99999999999"}, "limit is 2,097,152"),
        ({"sz": "1/0"}, "cannot read"),
        ({"sz": "nan"}, "cannot read"),
        ({"sz": "1e999"}, "far outside"),
        ({"sz": "0.1,10%"}, "more than once"),
        ({"sz": []}, "at least 1"),
        ({"sz": [np.nan]}, "outside"),
        ({"sz": [[0.1]]}, "one dimension"),
        ({"s2": 0.1}, "no s3, s4"),
        ({"sz": 0.1, "s2": 0.1}, "sz stands for"),
    ],
)
def test_bad_axes(axes, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.Grid(**axes)
