from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import gridscan as gs
from gridscan.figures.plotting import figure_of
from gridscan.question.variables import SCAN_VARIABLES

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
    assert legend_of(ax) == ["none", "B", "limit of many B", "$s_Z + s_X = 1/2$"]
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
    for chunk in Path("saved.zarr/rate/c/0").glob("*/*/*"):
        if chunk.parts[4] != "4":  # s2 = 0.1
            chunk.write_bytes(bytes(chunk.stat().st_size))
    cli("plot saved.zarr --at s2=0.1 -o figure.png")
    assert "info --verify" in cli("plot saved.zarr --at s2=0.2 -o other.png", status=2).err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--variable speed", "choose from case, rate"),
        ("--at s9=0.1", "no axis 's9'"),
        ("--at s4=0.9", "outside the axis"),
        ("--at steps=B7", "choose from B"),
        ("--at s4", "AXIS=VALUE"),
        ("--at s1=0,s2=0,s3=0,s4=0", "nothing is left"),
    ],
)
def test_views_that_do_not_exist(cli, options, cause):
    cli("scan --points 3 -o saved.nc")
    assert cause in cli(f"plot saved.nc -o figure.png {options}", status=2).err
