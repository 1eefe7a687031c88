"""What a summary refuses, prints and draws, and what it makes of a user's function."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gridscan as gs

GRID = gs.Grid.cube(11)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"of": "key"}, "of cannot be 'key'; choose from s1"),
        ({"of": 3}, "a name or a function"),
        ({"by": "rate"}, "give it as `of`, with bins"),
        ({"by": "s1,s1"}, "twice"),
        ({"by": 3}, "by takes names"),
        ({"by": "sz"}, "by cannot be 'sz'"),
        ({"where": "case"}, "a truth value"),
        ({"where": "s1"}, "where cannot be 's1'"),
        ({"bins": 100}, "0:1:101"),
        ({"bins": "1:0:5"}, "rising"),
        ({"bins": [0, np.inf]}, "finite"),
        ({"top": 0}, "top"),
        ({"bottom": 10**7}, "1,000,000"),
        ({"rounds": 1e8}, "summarise key_per_round"),
        ({"rounds": 1e8, "steps": "best"}, "summarise key_per_round"),
        ({"steps": "Binf"}, "no rate of its own"),
        ({"by": "best_steps,min_b_steps,case"}, "the limit is 32,767"),
        ({"by": "s1,s2", "top": 10**6}, "the limit is 268 MB"),
        ({"of": lambda block: block.rate / block.rate.max()}, "two different results"),
        ({"of": lambda block: block.rate.cumsum("s1")}, "two different results"),
        ({"of": lambda block: block.rate + np.random.random()}, "two different results"),
        ({"of": lambda block: block.rate.diff("s1")}, "changed the dimension s1"),
        ({"of": lambda block: block.rate[::-1]}, "changed the dimension s1"),
        ({"of": lambda block: block.rate[:1], "steps": "B,P"}, "changed the dimension steps"),
        ({"of": lambda block: block}, "must return a DataArray"),
        ({"of": lambda block: block.rate * 1j}, "real numbers"),
        ({"of": lambda block: block.margin}, "name any others in variables"),
        ({"of": lambda block: block.rate.values.fill(0)}, "read-only"),
        ({"where": lambda block: block.rate}, "truth values"),
    ],
)
def test_refusals(asked, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.summarise(GRID, **asked)


def test_too_large_a_summary_is_refused_before_any_work(cli):
    assert "32.1 GB" in cli("summarise --points 1001 --by s1,s2,s3 -o s.zarr", status=2).err
    facts = json.loads(cli("summarise --points 1001 -o s.zarr --dry-run --json").out)
    assert facts["points"] == 1001**4 and 64 <= facts["blocks"] <= 4096


def test_variables_without_a_function_are_pointed_out():
    with pytest.warns(UserWarning, match="variables has no effect"):
        gs.summarise(GRID, variables="rate")


def test_a_function_is_never_called_itself_and_may_return_an_array():
    calls = []

    def noting(block):
        calls.append(block)
        return block.rate.values

    found = gs.summarise(GRID, of=noting)
    assert not calls and found.highest == 1 and found.points == gs.census(GRID).points.sum()


def test_one_point_and_no_point():
    one = gs.summarise(gs.Sweep("depolarising", strength=0.01), of=lambda block: block.rate, top=2)
    rate = gs.scan(gs.Sweep("depolarising", strength=0.01)).rate.values
    assert one.points.dims == () and one.average == rate == one.top[0] and np.isnan(one.top[1])
    none = gs.summarise(gs.Grid("0:0.5:9", 0, 0, 0.3), bins="0,1", top=1)
    assert none.points == 0 == none.histogram and np.isnan([none.average, none.top_s1[0]]).all()


def test_large_seeds_keep_their_digits():
    seeds = [2**62 + 1, 2**62 + 3]
    sweep = gs.Sweep(lambda seed: (seed % 4 / 100, 0.1, 0.1, 0.1), seed=seeds)
    assert gs.summarise(sweep, top=3).top_seed.values[:2].tolist() == seeds


def test_the_terminal_and_json_have_the_same_numbers(cli):
    command = "summarise --points 31 --steps B,BPB --by has_key --bins 0:1:3 --top 1 --of rate"
    printed, found = cli(command), json.loads(cli(f"{command} --json").out)
    lines = [line.split() for line in printed.out.splitlines()]
    keyed = found["groups"][1]
    assert (keyed["steps"], keyed["has_key"], keyed["points"]) == ("B", True, 37122)
    assert ["B", "yes", "37,122", f"{keyed['average']:.6g}", f"{keyed['lowest']:.6g}", "1"] in lines
    assert ["B", "yes", "1", "1", "0", "0", "0", "0"] in lines
    assert "BPB (lower bound)" in printed.out and "summary 100%" in printed.err
    assert sum(row["histogram"] for row in found["histogram"][:4] if row["has_key"]) == 37122
    assert (found["of"], found["f"], found["grid_points"]) == ("rate", 1, 31**4)


def test_a_long_table_is_cut_and_says_so(cli):
    assert "There are 200 more rows" in cli("summarise --points 11 --top 1200").out
    assert "name an output" in cli("summarise --shard 0/2", status=2).err
    assert "need a .zarr" in cli("summarise --shard 0/2 -o s.nc", status=2).err


def drawn(summary, **options):
    return gs.plot(summary, Figure().subplots(), **options)


def test_a_histogram_is_drawn_over_its_own_edges():
    summary = gs.summarise(GRID, of="rate", by="case", bins="-1,-0.5,0.25,1")
    ax = drawn(summary)
    x, y = ax.lines[0].get_data()
    assert (x[::3].tolist(), y[::3].tolist()) == (
        [-1, -0.5, 0.25],
        summary.histogram[0].values.tolist(),
    )
    assert ax.lines[0].get_label() == "Case 1: corner" and ax.get_yscale() == "log"


def test_groups_curves_and_maps():
    by_case = gs.summarise(GRID, "none,B", of="rate", by="case")
    ax = drawn(by_case)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), by_case.average.sel(steps="B"))
    assert ax.collections[1].get_segments()[0][:, 1].tolist() == [by_case.lowest[1, 0], 1]
    by_s1 = gs.summarise(GRID, by="s1", where="has_key")
    ax = drawn(by_s1, variable="highest")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), by_s1.highest)
    assert "where has_key" in ax.get_title()
    assert drawn(gs.summarise(GRID, by="s2,s4")).get_ylabel().startswith("$s_4$")
    with pytest.raises(gs.InputError, match="nothing to draw"):
        drawn(gs.summarise(GRID))
    with pytest.raises(gs.InputError, match="the limit is 24"):
        drawn(gs.summarise(GRID, by="s2,s4", bins="0,0.5,1"))


def test_summaries_of_two_settings_join():
    each = [gs.summarise(GRID, f=f, by="case") for f in (1, 1.2)]
    joined = xr.concat(each, "f", coords="minimal", compat="equals")
    xr.testing.assert_allclose(joined, gs.summarise(GRID, f="1,1.2", by="case"), rtol=1e-14)
