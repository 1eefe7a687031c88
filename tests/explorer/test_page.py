"""The explorer without a browser: what it reads, draws and answers."""

import io
import json
import shlex
import shutil
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import gridscan as gs
from gridscan.explorer import slices as sources
from tests import oracle
from tests.explorer.visits import Visit, unpacked
from tests.processes import ROOT

GRID = gs.Grid(s1="0:0.3:16", s2="0:0.3:16", s3="0.3,0.1,0.15,0.2", s4="0:0.3:7")
PLANE = gs.Grid(s1="0:0.2:9", sz="0.01:0.2:7:log")


def true_rate(*rates, steps):
    return pytest.approx(float(oracle.outcome(rates, steps)["rate"]), rel=1e-8)


@pytest.fixture(params=["read", "recomputed"])
def route(request, monkeypatch):
    if request.param == "recomputed":
        monkeypatch.setattr(sources, "_MOST_BYTES_READ", 0)
    return request.param


@pytest.mark.parametrize("name", ["scan.nc", "scan.zarr"])
def test_the_picture_and_the_answer_follow_the_controls(tmp_path, name, route):
    visit = Visit(gs.write_scan(tmp_path / name, GRID, "B,B2"))
    visit.choose(at={"s1": "6%", "s2": 0.121})
    assert "picture" not in visit.reply  # since only the point has moved
    assert float(*visit.answer["rate"]) == true_rate(0.06, 0.12, 0.15, 0.15, steps="B")

    visit.choose(sequences="B2", at={"s3": 0.2})
    expected = true_rate(0.06, 0.12, 0.2, 0.15, steps="B2")
    assert visit.value_at(0.12, 0.06) == expected and float(*visit.answer["rate"]) == expected
    assert [unpacked(visit.reply["marker"][0][axis]).item() for axis in "xy"] == [0.12, 0.06]
    assert ("recomputed" in visit.caption) == (route == "recomputed")

    visit.choose(across="s4", up="s3")
    assert visit.picture["axes"][1]["values"] == [0.1, 0.15, 0.2, 0.3]
    assert visit.value_at(0.15, 0.2) == expected


def test_a_map_with_its_axes_swapped_is_the_mirror_image():
    visit = Visit(gs.scan(gs.Grid(s1="0:0.3:16", sz="0:0.3:7")))
    upright = visit.values()
    np.testing.assert_array_equal(visit.choose(across="s1").values(), upright.T)
    np.testing.assert_array_equal(visit.choose(up="s1").values(), upright)


def test_the_line_is_where_the_key_ends_even_if_the_rate_underflows():
    grid = gs.Grid(s1="0:0.5:101", sz="0.1:0.3:11")
    visit = Visit(gs.scan(grid, "B12", variables="rate,has_key"), scale="log")
    sz, s1 = (unpacked(visit.picture["traces"][-1][axis]) for axis in "xy")
    on_a_column = np.isclose(sz * 50, np.round(sz * 50))
    assert on_a_column.sum() >= 11
    expected = gs.phase_threshold(*[sz[on_a_column]] * 3, "B12")
    np.testing.assert_allclose(s1[on_a_column], expected, atol=0.0025)  # half a cell
    keyed = gs.scan(grid, "B12", variables="has_key").has_key
    np.testing.assert_array_equal(visit.cells_called("no key"), ~keyed)


def test_the_legend_has_just_what_is_drawn():
    assert Visit(gs.scan(gs.Grid(s1="0:0.01:3", sz="0:0.01:3"))).legend == []
    visit = Visit(gs.scan(GRID, variables="rate,net_rate"), at={"s3": 0.1})
    assert visit.legend == ["end of the key", "unphysical"]
    assert visit.choose(variable="net_rate").legend == ["end of the key", "no key", "unphysical"]


def test_curves_have_every_sequence_the_diagonal_and_the_names_of_codes():
    visit = Visit(gs.surface(gs.Grid(sz="0:0.5:501"), "none,B5"))
    assert visit.legend == ["none: 11.00%", "B5: 20.30%", "s1 = sz"]
    assert visit.choose(sequences="B5").legend == ["B5: 20.30%", "s1 = sz"]

    scan = gs.scan(gs.Grid(s1="0.02,0.1,0.17,0.3", sz=0.15), variables="best_steps")
    axis = Visit(scan).picture["layout"]["yaxis"]
    assert axis["ticktext"] == ["no key", "none", "B", "B2"]


def test_a_store_is_followed_as_it_fills(tmp_path, route):
    store = gs.write_scan(tmp_path / "half.zarr", gs.Grid.cube(21), shard=(0, 3))
    gaps = gs.open_dataset(store, partial=True).missing.sel(s3=0.15, s4=0.15).values
    visits = [Visit(store), Visit(gs.open_dataset(store, partial=True))]
    assert gaps.any() and not gaps.all()
    for visit, name in zip(visits, ("rate", "case"), strict=True):
        visit.choose(variable=name, at={"s2": np.argwhere(gaps)[0, 1] / 40})
        np.testing.assert_array_equal(visit.cells_called("not yet computed"), gaps)
        assert "missing from the dataset" in visit.reply["answer"]["notes"][0]
        assert visit.reply["follows"] and "--partial" in visit.reply["commands"][0]
        assert visit.ask(action="stamp")["stamp"] == visit.reply["stamp"]

    gs.write_scan(store, gs.Grid.cube(21))
    for visit in visits:
        assert visit.ask(action="stamp")["stamp"] != visit.reply["stamp"]
        assert "not yet computed" not in visit.choose().legend
        assert not visit.reply["answer"]["notes"] and not visit.reply["header"]["warnings"]
    shutil.rmtree(store)
    assert "does not exist" in visit.choose().reply["failure"]


def test_points_that_stand_alone_are_drawn(tmp_path):
    store = gs.write_scan(tmp_path / "half.zarr", gs.Grid.cube(41), shard=(0, 2))
    visit = Visit(store, up="", at={"s1": 0.1})
    dots = next(each for each in visit.picture["traces"] if each.get("mode") == "markers")
    expected = [true_rate(0.1, s2, 0.15, 0.15, steps="B") for s2 in unpacked(dots["x"])]
    assert len(expected) > 5 and unpacked(dots["y"]).tolist() == expected


def test_damage_is_called_damage(tmp_path):
    store = gs.write_scan(tmp_path / "scan.zarr", GRID)
    chunks = list(store.glob("rate/c.*"))
    visit = Visit(store)
    for chunk in chunks:  # altered bytes, which only reading them can show
        content = bytearray(chunk.read_bytes())
        content[20] ^= 1
        chunk.write_bytes(content)
    reply = visit.choose(at={"s4": 0.1}).reply
    assert "damaged" in reply["failure"] and not {"picture", "answer"} & reply.keys()

    for chunk in chunks:
        chunk.write_bytes(b"")
    visit = Visit(store)
    assert visit.legend == ["damaged"] and "damaged in" in visit.reply["answer"]["notes"][0]


@pytest.mark.parametrize(
    "edit",
    [
        lambda scan: scan.assign(rate=scan.rate * 0 + 7),
        lambda scan: scan.isel(s1=slice(3, None)).assign(rate=lambda cut: cut.rate * 0 + 7),
        lambda scan: scan.rename(s1="x").assign(rate=lambda renamed: renamed.rate * 0 + 7),
    ],
)
def test_an_edited_dataset_is_never_recomputed(tmp_path, route, edit):
    for scan in (gs.scan(PLANE), gs.open_dataset(gs.write_scan(tmp_path / "scan.nc", PLANE))):
        visit = Visit(edit(scan))
        assert (visit.values() == 7).all() and visit.answer["rate"] == ["7"]
        assert visit.reply["commands"][0].startswith("gs.plot(dataset, ")


def test_a_slice_of_a_trillion_points_computes_only_itself(computed):
    visit = Visit(gs.scan(gs.Grid.cube(1001)), at={"s2": 0.1005})
    assert sum(block.get("rate", 0) for block in computed) <= 501**2 + 1
    assert visit.values().shape == (501, 501) and "Only some values" in visit.caption
    assert visit.query["at.s2"] == "0.1005"


DATASETS = {
    "scan": lambda: gs.scan(PLANE, "none,BPB", "1:1.2:3", correction="joint"),
    "best": lambda: gs.scan(PLANE, "best", variables="net_rate,min_b_steps", max_steps=3),
    "finite": lambda: gs.scan(PLANE, rounds="1e6,1e9", epsilon=1e-6, dtype="float32"),
    "three bases": lambda: gs.scan(gs.Grid(s1="0.09:0.11:3", sz="0.09:0.11:3"), y_errors=[0.1] * 3),
    "parties": lambda: gs.scan(PLANE, "AD3", parties="2..5", bound="entropy"),
    "known": lambda: gs.scan(PLANE, variables="best_known_method,upper_bound,has_key"),
    "surface": lambda: gs.surface(GRID, "B,Binf"),
    "no steps": lambda: gs.scan(PLANE, "B0..B3", variables="min_b_steps,best_steps"),
    "curve": lambda: gs.surface(PLANE, "B2"),
    "link": lambda: gs.link("0:150:7", "best", pulses="1e9,1e12", extra_distance="0,5,9"),
    "pairs": lambda: gs.link("0:300:7", "none,B", source="pairs"),
    "sweep": lambda: gs.scan(gs.Sweep("amplitude_damping", strength_b="0:1:5", strength_c="0,0.1")),
    "sweep's surface": lambda: gs.surface(
        gs.Sweep("amplitude_damping", strength_b="0:1:5", strength_c="0,0.1"), along="strength_b"
    ),
}


@pytest.mark.parametrize("kind", DATASETS)
def test_every_variable_is_drawn_and_the_commands_print_the_answer(cli, kind):
    visit = Visit(DATASETS[kind]())
    for axis in ("", visit.query["up"]):
        for name in visit.options("variable"):
            reply = visit.choose(variable=name, up=axis).reply
            assert not reply["refusals"] and "failure" not in reply and visit.picture["traces"]
    assert visit.download("png").startswith(b"\x89PNG")
    table = pd.read_csv(io.BytesIO(visit.download("csv")))
    assert len(table) == visit.values().size * len(visit.picture["readouts"])

    compared = 0
    for command in visit.reply["answer"]["commands"] * 2:  # the second time must work too
        assert cli(command.removeprefix("gridscan ")).out.strip()
        found, *_ = json.loads(cli(command.removeprefix("gridscan "), "--json").out)
        for name, value in found.items():
            if (
                isinstance(value, float)
                and (shown := visit.answer.get(name, ["-"])[0])[-1].isdigit()
            ):
                assert float(shown) == pytest.approx(value, rel=1e-6)  # float32 has no more
                compared += 1
    assert compared and not list(Path().iterdir())


@pytest.mark.parametrize(
    "query",
    [
        {"variable": "net_rate", "scale": "log", "across": "s1", "up": "s4", "sequences": "B2"},
        {"variable": "case", "across": "s2", "up": ""},
    ],
    ids=["map", "curves"],
)
@pytest.mark.parametrize("kind", ["whole", "half", "live"])
def test_the_command_draws_the_figure_that_is_downloaded(cli, kind, query):
    shard = (0, 2) if kind == "half" else None
    store = gs.write_scan("a b.zarr", GRID, "B,B2", variables="case,net_rate", shard=shard)
    visit = Visit(None, steps="B,B2", **query) if kind == "live" else Visit(store, **query)
    assert not visit.reply["refusals"]
    for command in visit.reply["commands"] * 2:
        cli(shlex.join(shlex.split(command)[1:]))
    np.testing.assert_array_equal(
        imread("gridscan-view.png"), imread(io.BytesIO(visit.download("png")))
    )
    assert visit.download("pdf").startswith(b"%PDF")


@pytest.mark.parametrize("query", [{}, {"across": "s1", "up": ""}], ids=["map", "curves"])
def test_a_long_axis_is_thinned_alike_in_the_download_and_by_the_command(cli, query):
    visit = Visit(gs.write_scan("long.nc", gs.Grid(s1="0:0.3:6007", sz="0:0.3:5")), **query)
    cli(visit.reply["commands"][0].removeprefix("gridscan "))
    downloaded = imread(io.BytesIO(visit.download("png")))
    np.testing.assert_array_equal(imread("gridscan-view.png"), downloaded)


def test_the_command_of_a_sweep_runs_as_it_stands(cli):
    model = f"{ROOT}/data/examples/noise.py:damped"
    cli("scan --axis gamma_b=0:0.2:3 --axis gamma_c=0.1 -o a.nc", f"--model={model}")
    visit = Visit(Path("a.nc"))
    (command,) = visit.reply["answer"]["commands"]
    (found,) = json.loads(cli(command.removeprefix("gridscan "), "--json").out)
    assert found["rate"] == pytest.approx(float(*visit.answer["rate"]), rel=1e-8)

    def mine(x, y):
        return x, y, y, y

    sweep = gs.Sweep(mine, x="0:0.2:3", y="0:0.1:3")
    for dataset in (gs.scan(sweep, "B2", f=1.1), gs.surface(sweep, along="x")):
        visit = Visit(dataset)
        found = eval(*visit.reply["answer"]["commands"], {"gs": gs, "mine": mine})
        name = visit.query["variable"]
        assert found[name].item() == pytest.approx(float(*visit.answer[name]), rel=1e-8)


def test_the_command_of_a_pass_names_its_table(cli):
    table = f"{ROOT}/data/examples/pass.csv"
    cli("link --source pairs --pulse-rate 1e8 --dark-count 1e-7,1e-6 -o a.nc --loss-profile", table)
    visit = Visit(Path("a.nc"))
    (command,) = visit.reply["answer"]["commands"]
    (found,) = json.loads(cli(command.removeprefix("gridscan "), "--json").out)
    assert found["key_length"] == pytest.approx(float(*visit.answer["key_length"]), rel=1e-8)


def test_the_table_has_the_slice_with_its_settings_and_its_text_stays_text():
    scan = gs.scan(GRID, "B,B2", f=1.1, lazy=False)
    visit = Visit(scan, up="", across="s2", at={"s1": 0.1, "s3": 0.1})
    table = pd.read_csv(io.BytesIO(visit.download("csv")))
    assert len(table) == 32 and set(table.f) == {1.1} and set(table.s4) == {0.15}
    for row in table.itertuples():
        rates = (row.s1, row.s2, row.s3, row.s4)
        if oracle.is_physical(*(Fraction(str(each)) for each in rates[1:])):
            assert row.rate == pytest.approx(float(oracle.outcome(rates, row.steps, 1.1)["rate"]))
        else:
            assert np.isnan(row.rate) and row.gridscan_note == "unphysical"

    edited = scan.assign({"=1+1": scan.rate}).assign_coords(steps=["@SUM(1)", "B2"])
    lines = Visit(edited, variable="=1+1").download("csv").decode().splitlines()
    assert ",'=1+1," in lines[0] and "'@SUM(1)" in lines[1]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"variable": "speed"}, "choose from case, rate"),
        ({"across": "s9"}, "across cannot be 's9'"),
        ({"sequences": "B7"}, "choose from B, B2"),
        ({"sequences": ""}, "steps"),
        ({"at.s3": "0.9"}, "outside the axis"),
        ({"at.s3": "nan"}, "cannot read"),
        ({"scale": "cubic"}, "linear or log"),
        ({"turned": "1"}, "choose from no, yes"),
        ({"zoom.x": "0.2,0.1"}, "two rising numbers"),
        ({"zoom.y": "0,inf"}, "two rising numbers"),
        ({"camera": "1,2,nan,0,0,0"}, "six numbers"),
        ({"f": "2"}, "no setting f"),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(query, cause):
    scan = gs.scan(GRID, "B,B2")
    for visit in (Visit(scan), Visit(scan, sequences="B2", scale="log", at={"s3": 0.2})):
        before = visit.query
        (refusal,) = visit.choose(**query).reply["refusals"]
        assert cause in refusal and visit.query == before and not visit.reply["zoom"]


@pytest.mark.parametrize("request_", [[], {}, {"action": "view", "query": {"at.s1": 0.1}}])
def test_a_malformed_request_is_refused(request_):
    assert "must" in Visit(gs.scan(PLANE)).explorer.reply_to(request_)["failure"]


def test_every_stop_of_a_slider_is_found_again():
    close = 0.1 + 1e-11 * np.arange(5)
    visit = Visit(gs.scan(gs.Grid(s1=np.r_[1 / 30, close, 1 / 3], sz=0.1)))
    for stop, value in zip(visit.options("at.s1"), visit.picture["axes"][0]["values"], strict=True):
        assert unpacked(visit.choose(at={"s1": stop}).reply["marker"][0]["x"])[0] == value


def test_a_surface_can_be_turned():
    visit = Visit(gs.surface(gs.Grid.cube(11), "B"), turned="yes", at={"s2": 0.1})
    expected = gs.phase_threshold(0.1, 0.15, 0.15)
    assert unpacked(visit.picture["traces"][0]["z"])[3, 2] == expected
    assert unpacked(visit.reply["marker"][0]["z"]) == expected
    assert "turned" not in [each["name"] for each in Visit(gs.scan(GRID)).reply["controls"]]


def test_with_no_dataset_each_view_is_computed():
    visit = Visit(at={"s1": 0.1, "s2": 0.2, "s4": 0.1})
    visit.choose(steps="AD3", f=1.1, bound="entropy", correction="joint")
    expected = gs.key_rate(0.1, 0.2, 0.15, 0.1, "AD3", 1.1, bound="entropy", correction="joint")
    assert visit.value_at(0.2, 0.1) == expected
    assert float(*visit.answer["rate"]) == pytest.approx(expected, rel=1e-8)
    assert "best_steps" not in visit.options("variable")

    for bad, cause in (({"steps": "BP"}, "mixes the patterns"), ({"f": "0.5"}, "efficiency")):
        assert cause in visit.choose(**bad).reply["refusals"][0]
        assert (visit.query["steps"], visit.query["f"]) == ("AD3", "1.1")
    visit.choose(bound="best", equal="yes")
    assert not visit.reply["refusals"] and visit.options("across") == ["s1", "sz"]
    assert (visit.query["across"], visit.query["up"]) == ("sz", "s1")


def test_what_cannot_be_explored_is_refused(cli):
    with pytest.raises(gs.InputError, match="a scan, a surface or a link"):
        gs.explore(gs.census(gs.Grid.cube(5)))
    with pytest.raises(gs.InputError, match="nothing to explore"):
        gs.explore(gs.scan(gs.Grid(s1=0.1, sz=0.1)))
    with pytest.raises(gs.InputError, match="expected a Dataset"):
        gs.explore(Path("scan.nc"))
    assert "nowhere.nc" in cli("explore nowhere.nc", status=2).err


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    assert "pip install '.[explore]'" in cli("explore", status=2).err
