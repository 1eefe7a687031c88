import io
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import gridscan as gs
from gridscan.figures.colours import MISSING, NEUTRAL
from gridscan.figures.plotting import figure_of
from gridscan.question.variables import SCAN_VARIABLES
from tests import oracle

PLANE = gs.Grid(s1="0:0.5:51", sz="0:0.5:41")


@pytest.fixture
def ax():
    return Figure().subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_zero_contour_follows_the_threshold(ax):
    assert gs.plot_rate(gs.scan(PLANE), ax) is ax
    sz, s1 = np.concatenate([path.vertices for path in ax.collections[1].get_paths()]).T
    assert np.abs(s1 - gs.phase_threshold(sz, sz, sz))[(sz > 0.05) & (sz < 0.4)].max() < 0.005
    assert "bit error" in ax.get_xlabel() and "phase error" in ax.get_ylabel()


def test_colours_show_the_sign_of_tiny_rates(ax):
    scan = gs.scan(PLANE, "B5", lazy=False)
    mesh = gs.plot(scan, ax).collections[0]
    red, _, blue, _ = np.moveaxis(mesh.to_rgba(mesh.get_array()), -1, 0)
    np.testing.assert_array_equal(blue > red, scan.rate > 0)


def test_unphysical_points_are_blank_and_cases_are_named(ax):
    scan = gs.scan(gs.Grid.cube(21), lazy=False)
    gs.plot_cases(scan, ax, at={"s1": "30%", "s4": 0.15})
    np.testing.assert_array_equal(
        ax.collections[0].get_array().mask, scan.case.sel(s1=0.3, s4=0.15).T == 0
    )
    assert legend_of(ax)[0] == "Case 1: corner" and legend_of(ax)[-1] == "unphysical"
    assert ax.get_title() == "$s_1$ = 0.3, $s_4$ = 0.15"


def test_the_map_of_winners_marks_lower_bounds(ax):
    gs.plot(gs.scan(PLANE, variables="best_steps"), ax)
    assert {"none", "B", "BPB (lower bound)", "no key"} <= set(legend_of(ax))


def test_threshold_curves(ax):
    surface = gs.surface(gs.Grid(sz="0.3,0.1,0.2"), "none,B,Binf")
    gs.plot_thresholds(surface, ax)
    assert legend_of(ax) == ["none", "B", "limit of many B", "$s_Z + s_X = 1/2$", "$s_X = s_Z$"]
    np.testing.assert_array_equal(
        ax.lines[1].get_ydata(), surface.s1_max.sel(steps="B").sortby("sz")
    )


@pytest.mark.parametrize("variable", SCAN_VARIABLES)
def test_every_variable_has_a_map_and_a_curve(variable):
    scan = gs.scan(
        gs.Grid("0:0.5:9", "0:0.5:9", 0.1, 0.2), "B,PB", variables=SCAN_VARIABLES, lazy=False
    )
    assert figure_of(scan, variable).axes[0].collections[0].get_array().shape == (9, 9)
    assert len(figure_of(scan, variable, {"s2": 0.25}).axes[0].lines[0].get_ydata()) == 9


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
@pytest.mark.parametrize("command", ["scan", "surface --steps B,B2", "census"])
@pytest.mark.slow
def test_each_kind_of_dataset_in_each_format(cli, command, ending, start):
    cli(f"{command} --points 7 -o saved.nc")
    cli(f"plot saved.nc -o figure.{ending}")
    assert Path(f"figure.{ending}").read_bytes().startswith(start)
    assert "already exists" in cli(f"plot saved.nc -o figure.{ending}", status=2).err


def test_only_the_slice_is_read(cli):
    cli("scan --points 21 -o saved.zarr")
    for chunk in Path("saved.zarr/rate").glob("c.*"):
        if chunk.name.split(".")[2] != "4":  # s2 = 0.1
            content = chunk.read_bytes()
            chunk.write_bytes(bytes(len(content) - 4) + content[-4:])
    cli("plot saved.zarr --at s2=0.1 -o figure.png")
    assert "info --verify" in cli("plot saved.zarr --at s2=0.2 -o other.png", status=2).err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--variable speed", "choose from case, rate"),
        ("--at s9=0.1", "no axis 's9'"),
        ("--at s4=0.9", "outside the axis"),
        ("--at steps=B7", "choose from B"),
        ("--scale cubic", "linear or log"),
        ("--variable case --scale log", "no logarithmic scale"),
        ("--axes s1,s1", "one or two of the axes"),
        ("--axes s4 --at s4=0", "not held, s1, s2, s3"),
        ("--steps B --at steps=B", "given twice"),
        ("--at s4", "AXIS=VALUE"),
        ("--at s1=0,s2=0,s3=0,s4=0", "nothing is left"),
    ],
)
def test_views_that_do_not_exist(cli, options, cause):
    cli("scan --points 3 -o saved.nc")
    assert cause in cli(f"plot saved.nc -o figure.png {options}", status=2).err


def marks_under(ax):
    return ax.collections[0].get_offsets()[:, 0].tolist()


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("variable", ["net_rate", "survival", "rate"])
def test_the_end_of_the_key_is_marked_on_every_map_and_curve(variable, scale):
    scan = gs.scan(PLANE, "B2,B3", variables=["net_rate", variable], lazy=False)
    for steps, ax in zip(("B2", "B3"), figure_of(scan, variable, scale=scale).axes, strict=False):
        sz, s1 = np.concatenate(ax.collections[1].get_segments()).T
        inside = (sz > 0.05) & (sz < 0.4)
        assert np.abs(s1 - gs.phase_threshold(sz, sz, sz, steps))[inside].max() < 0.0125  # a cell
    (ax,) = figure_of(scan, variable, {"sz": 0.15}, scale=scale).axes
    keyed = [
        max(n / 100 for n in range(50) if oracle.outcome([n / 100, *[0.15] * 3], steps)["rate"] > 0)
        for steps in ("B2", "B3")
    ]
    assert marks_under(ax) == keyed and ax.get_yscale() == scale


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_small_key_never_has_the_colour_of_none(ax, scale):
    scan = gs.scan(PLANE, "B12", variables="net_rate,has_key", lazy=False)
    mesh = gs.plot(scan, ax, scale=scale).collections[0]
    is_grey = (mesh.to_rgba(mesh.get_array()) == to_rgba(NEUTRAL)).all(axis=-1)
    np.testing.assert_array_equal(is_grey, ~scan.has_key)
    assert (scan.has_key & (scan.net_rate == 0)).any() and "no key" in legend_of(ax)


def test_logarithmic_colours_leave_out_the_plunge(ax):
    scan = gs.scan(PLANE, "B5", variables="net_rate", lazy=False)
    norm = gs.plot(scan, ax, scale="log").collections[0].norm
    assert scan.net_rate.where(scan.net_rate > 0).min() < 1e-70
    assert norm.vmax == scan.net_rate.max() and 1e6 <= norm.vmax / norm.vmin <= 1.01e20


def test_the_diagonal_gives_the_threshold_where_the_axis_is_fine_enough(ax):
    gs.plot(gs.surface(gs.Grid(sz="0:0.5:101"), "none,B5"), ax)
    assert legend_of(ax)[:2] == ["none: 11.00%", "B5: 20.30%"]
    np.testing.assert_array_equal(*ax.lines[-1].get_data())


def test_a_curve_of_codes_has_their_names(ax):
    gs.plot(gs.scan(gs.Grid(s1="0.02,0.1,0.17,0.3", sz=0.15), variables="best_steps"), ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert [names[int(y)] for y in ax.lines[0].get_ydata()] == ["none", "B", "B2", "no key"]


def test_axes_and_steps_can_be_chosen(ax):
    scan = gs.scan(gs.Grid.cube(11), "B0..B3")
    gs.plot(scan, ax, axes="s1", at={"steps": "B,B3", "s2": 0.1})
    assert legend_of(ax) == ["B", "B3", "end of the key"]
    assert ax.get_title() == "$s_2$ = 0.1, $s_3$ = 0.1, $s_4$ = 0.1"
    mesh = figure_of(scan, at={"steps": "B", "s3": 0.2}, axes=["s1", "s4"]).axes[0].collections[0]
    expected = scan.rate.sel(steps="B", s2=0.2, s3=0.2).transpose("s4", "s1")
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), expected, atol=1e-9)


def test_what_a_store_lacks_is_not_called_unphysical(cli, ax):
    cli("scan --points 41 --variables rate,has_key -o half.zarr --shard 0/2")
    assert "incomplete" in cli("plot half.zarr -o a.png", status=2).err
    cli("plot half.zarr --partial --variable has_key -o a.png")
    half = gs.open_dataset("half.zarr", partial=True)
    (curve, *_) = gs.plot(half, ax, axes="s2", at={"s1": 0.1}).lines
    assert "missing" in legend_of(ax) and sum(curve.get_markevery()) == 13
    mesh = figure_of(half).axes[0].collections[0]
    is_pink = (mesh.to_rgba(mesh.get_array()) == to_rgba(MISSING)).all(axis=-1)
    np.testing.assert_array_equal(is_pink, half.missing.sel(s3=0.15, s4=0.15))


NOISE = xr.DataArray(values := np.linspace(0, 0.2, 9), {"noise": values})
PHASE = xr.DataArray(values, {"phase": values})


def test_any_labelled_result_is_drawn(ax):
    gs.plot(gs.evaluate(NOISE, NOISE, NOISE, NOISE, "B,B2"), ax)
    expected = [float(oracle.outcome([each] * 4, "B2")["rate"]) for each in values]
    np.testing.assert_allclose(ax.lines[1].get_data(), [values, expected], atol=1e-12)
    assert ax.get_xlabel() == "noise" and marks_under(ax) == pytest.approx([0.125, 0.15])


def small_scan(s1="0:0.2:5", **options):
    options = {"variables": "case,rate,has_key,best_steps"} | options
    return gs.scan(gs.Grid(s1=s1, sz="0:0.2:4"), lazy=False, **options)


RESULTS = {
    "a map of evaluate": lambda: gs.evaluate(PHASE, NOISE, NOISE, NOISE),
    "best steps": lambda: gs.evaluate(PHASE, NOISE, NOISE, NOISE, "best"),
    "best_steps": lambda: gs.best_steps(NOISE, NOISE, NOISE, NOISE),
    "no labels": lambda: gs.evaluate(values, 0.1, 0.1, 0.1),
    "key_rate": lambda: gs.key_rate(NOISE, 0.1, 0.1, 0.1),
    "a Series": lambda: gs.key_rate(pd.Series([0.1, 0.2], ["a$x$", "$\\b$"]), 0.1, 0.1, 0.1),
    "a DataFrame": lambda: gs.key_rate(pd.DataFrame([[0.1, 0.2], [0, 0.3]]), 0.1, 0.1, 0.1),
    "dates": lambda: gs.evaluate(
        NOISE.assign_coords(noise=pd.date_range("2026", periods=9)), 0, 0, 0
    ),
    "finite keys": lambda: gs.finite_key(NOISE, 0.1, 0.1, 0.1, 1e8),
    "merged": lambda: xr.merge(
        [small_scan(), small_scan("0.3,0.4")], join="outer", compat="no_conflicts"
    ),
    "two jobs": lambda: xr.merge(
        [small_scan(), gs.surface(gs.Grid(sz="0:0.2:4"))], compat="override"
    ),
    "joined": lambda: xr.concat([small_scan(), small_scan()], "s1", data_vars="all"),
    "stacked": lambda: small_scan().stack(point=["s1", "sz"]),
    "renamed": lambda: small_scan(steps="B,B2").rename(s1="x", rate="r", steps="protocol"),
    "renamed, finite": lambda: gs.scan(gs.Grid(s1="0:0.1:3", sz=0.1), rounds=1e8).rename(s1="x"),
    "like our own names": lambda: small_scan().rename(s1="scale", sz="key"),
    "no coordinates": lambda: small_scan(steps="B,B2").drop_vars(["s1", "steps"]),
    "scaled codes": lambda: small_scan() * 100.5,
    "another job": lambda: small_scan().assign_attrs(gridscan_job="{"),
    "part of a census": lambda: gs.census(gs.Grid.cube(5))[["points"]],
    "all NaN": lambda: small_scan().where(False),
}


@pytest.mark.parametrize("name", RESULTS)
def test_an_edited_or_foreign_result_has_a_picture_of_each_variable(name):
    result = RESULTS[name]()
    for variable in result.data_vars if isinstance(result, xr.Dataset) else [None]:
        figure = figure_of(result, variable)
        figure.draw_without_rendering()
        assert figure.axes[0].lines or figure.axes[0].collections


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda scan: xr.Dataset(), "no variables"),
        (lambda scan: scan.drop_vars(list(scan)), "no variables"),
        (lambda scan: scan.sel(s1=slice(0.4, 0.5)), "s1 has no values"),
        (lambda scan: scan.max(), "nothing is left"),
        (lambda scan: scan[["rate"]] * 1j, "neither real numbers nor names"),
        (lambda scan: scan.rate.values, "not ndarray"),
    ],
)
def test_what_has_no_picture_says_why(edit, cause):
    with pytest.raises(gs.InputError, match=cause):
        figure_of(edit(small_scan()))


@pytest.mark.parametrize("at", [None, {"sz": 0}])
def test_a_users_names_are_text_and_not_mathematics(at):
    text = r"cost in $ for $\nonsense"
    scan = small_scan(steps="B,B2").assign_coords(steps=[text, "B2"]).rename(s1=text)
    scan.rate.attrs["long_name"] = text
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure_of(scan, at=at).savefig(file, format="svg")
    assert f">{text} (bit)<" in file.getvalue().decode()


def test_measured_runs_are_not_drawn_without_their_doubts(cli):
    cli("rate 0.1 0.1 0.1 0.1 -o runs.nc")
    assert "measured runs have no picture" in cli("plot runs.nc -o runs.png", status=2).err


def test_a_value_is_shown_even_where_nothing_tells_of_its_key(ax):
    parts = [small_scan(variables="survival"), small_scan("0,0.05", variables="rate")]
    mesh = gs.plot(
        xr.merge(parts, join="outer", compat="override"), ax, variable="survival"
    ).collections[0]
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), parts[0].survival)
