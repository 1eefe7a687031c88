"""Counts, extremes and ranks are exactly those of a scan, whichever points are skipped."""

import numpy as np
import pytest

import gridscan as gs
from gridscan import channels
from gridscan.summaries.summary import SYMMETRIC
from tests.summaries.by_hand import check_summary

RNG = np.random.default_rng(44)
# Odd lengths in no order, with values that tie with each other and with the ends of the range.
S1 = RNG.permutation(np.r_[np.linspace(0, 0.5, 11), RNG.uniform(0, 0.2, 8)])
BITS = RNG.permutation(np.r_[np.linspace(0, 0.5, 6), RNG.uniform(0, 0.25, 7)])
GRIDS = {
    "cube": gs.Grid.cube(13),
    "mirrored": gs.Grid(S1, BITS, RNG.permutation(BITS), BITS[:11]),
    "unequal": gs.Grid(S1, BITS[:9], BITS[2:], BITS),
    "few rows": gs.Grid([0.1, 0.02], BITS, BITS, BITS),
    "one column": gs.Grid("0:0.5:5001", 0.1, 0.1, 0.15),
    "plane": gs.Grid(S1, sz="0:0.5:131"),
}
EVEN, UNEVEN = np.linspace(0, 1, 11), np.array([-1, -0.3, -1e-9, 0, 1e-6, 0.01, 0.25])
REQUESTS = [
    {},
    {"by": ["case"], "bins": EVEN},
    {"by": ["s1", "case"], "bins": UNEVEN},
    {"by": ["s4", "s1"]},
    {"by": ["case", "s2"], "bins": EVEN[1:]},
    {"by": ["case"], "top": 7, "bottom": 3},
    {"by": ["has_key"], "bins": EVEN},
    {"of": "has_key", "by": ["s3"], "bins": EVEN},
    {"of": "rate", "by": ["case", "has_key"], "bins": np.linspace(-1, 1, 9), "top": 40},
    {"of": "rate", "where": "has_key", "by": ["s1"], "bottom": 5},
    {"of": "margin", "bins": UNEVEN, "top": 30, "bottom": 30},
    {"of": "s1", "where": "has_key", "by": ["case"], "top": 9},
    {"of": "s2", "where": "has_key", "top": 5000},
    {"of": "s5", "by": ["case"], "top": 4},
    {"of": "case", "by": ["min_b_steps"], "top": 2},
]


@pytest.mark.parametrize(
    "request_", REQUESTS, ids=lambda each: " ".join(map(str, each.get("by", each)))
)
@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_grids(grid, request_):
    names = {*request_.get("by", ()), request_.get("of")}
    if names & {"s2", "s3", "s4"} - grid.axes.keys() or (
        "s1" in names and len(grid.axes["s1"]) > 99
    ):
        request_ = request_ | {"of": "net_rate", "by": [list(grid.axes)[-1]]}
    assert check_summary(grid, **request_) > 0


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        ("B0..B3", {"by": ["case"], "bins": EVEN}),
        ("B,B40,AD3", {"of": "has_key", "f": "1,1.2"}),
        ("P,BPB", {"by": ["case"], "top": 3}),
        ("P,BPB", {"bound": "best", "bins": EVEN}),
        ("B,AD3", {"bound": "entropy", "correction": "joint", "bins": EVEN}),
        ("B,B2", {"of": "case", "where": "has_key"}),
        ("B,B2", {"of": "best_net_rate", "by": ["best_steps"], "max_steps": 2}),
        ("best", {"by": ["best_steps"], "max_steps": 2, "max_block": 4, "top": 2}),
        ("B", {"of": "best_known_rate", "by": ["best_known_method"], "max_steps": 1}),
        ("none,B", {"of": "key_length", "rounds": "1e5,1e8", "where": "has_key", "top": 2}),
        ("B", {"of": "has_key", "y_errors": (0.2, 0.2, 0.2), "by": ["s1"]}),
    ],
)
def test_sequences_and_options(steps, options):
    grid = gs.Grid(S1[:9], BITS[:7], BITS[:7], BITS[:9])
    assert check_summary(grid, steps, **options) > 0


def test_other_numbers_of_parties():
    assert check_summary(GRIDS["plane"], "none,AD3", parties="2,3,7", by=["s1"], bins=EVEN) > 0


def advantage(block):
    return block.net_rate.sel(steps="B2") - block.net_rate.sel(steps="B")


@pytest.mark.parametrize("grid", ["mirrored", "plane"])
@pytest.mark.parametrize(
    "request_",
    [
        {"of": advantage, "top": 25, "bottom": 25, "bins": UNEVEN},
        {"of": advantage, "by": ["has_key"]},
        {"of": lambda block: ~block.has_key, "by": ["case"]},
        {"of": lambda block: block.s1 * block.f, "f": "1,2", "top": 3},
        {"of": "rate", "where": lambda block: advantage(block) > 0, "top": 999},
        {"of": lambda block: np.log(block.s1 + block.net_rate + 1), "where": "has_key"},
    ],
)
def test_functions(grid, request_):
    assert check_summary(GRIDS[grid], "B,B2", variables=["net_rate", "has_key"], **request_) > 0


def damped(b, c, flips):
    arms = [channels.bit_flip(flips), channels.amplitude_damping(b), channels.amplitude_damping(c)]
    return gs.Noise.from_channels(arms)


def partly_unphysical(x, y, seed):
    return x, y, 0.1 + seed / 100, 0.05


SWEEPS = [
    gs.Sweep(damped, b=2 * S1, c=BITS, flips="0,0.1,0.8"),
    gs.Sweep(partly_unphysical, x=S1, y=BITS, seed=[7, 1, 4]),
]


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize(
    "request_",
    [
        {"by": ["case"], "bins": EVEN, "top": 4},
        {"of": "has_key", "by": ["inverted_z"]},
        {"of": "pair_error", "where": "has_key", "bottom": 6},
        {"of": advantage, "variables": ["net_rate"], "top": 6},
    ],
)
def test_sweeps(sweep, request_):
    assert check_summary(sweep, "B,B2", **request_) > 0


def test_a_link_by_its_distance():
    sweep = gs.Sweep("ghz", distance="0:150:7", dark_count="1e-8:1e-4:5:log")
    assert check_summary(sweep, "best", of="key_per_pulse", by=["distance"], top=2) == 35


def test_pieces_of_many_shapes():
    """Large enough for several blocks, lots of columns and cut-outs."""
    grid = gs.Grid("0:0.5:67", *["0:0.5:45"] * 2, "0:0.5:43")
    for request_ in ({"by": ["case"], "bins": EVEN}, {"of": "rate", "top": 100, "bins": UNEVEN}):
        assert check_summary(grid, "B2", **request_) > grid.size / 3


def test_values_on_the_edges_of_bins_fall_as_numpy_has_them():
    grid = gs.Grid("0:0.5:1001", sz=0.1)
    for count in (2, 3, 11, 51, 101, 334):
        edges = gs.Grid(f"0.05:0.45:{count}", sz=0).axes["s1"]
        assert check_summary(grid, of="s1", bins=edges) == 1001


def test_the_threads_change_no_digit():
    asked = {"of": "rate", "by": "case", "top": 5}
    first, second = (gs.summarise(gs.Grid.cube(41), threads=n, **asked) for n in (1, 5))
    assert first.identical(second)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:rounds changes none")
@pytest.mark.parametrize(
    ("steps", "options"),
    [
        ("B3,AD3,B2PB", {}),
        ("B,AD3,BPB", {"bound": "best", "correction": "joint"}),
        ("B,AD3", {"rounds": 1e7, "correction": "best_reference"}),
    ],
)
def test_mirror_images_are_alike_to_the_last_bit(steps, options):
    """The summary visits only one of the two, for each of these variables."""
    grid, checked = gs.Grid(S1[:8], BITS[:6], BITS[:6], BITS[:6]), 0
    for name in SYMMETRIC:
        try:
            values = gs.scan(grid, steps, variables=name, lazy=False, **options)[name].values
        except gs.InputError:
            continue
        np.testing.assert_array_equal(values, values.swapaxes(-3, -2), name)
        checked += 1
    assert checked >= 15
