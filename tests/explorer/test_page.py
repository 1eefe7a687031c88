"""The explorer without a browser: what it reads, draws and answers."""

import json
import shlex
import sys

import holoviews as hv
import numpy as np
import pytest
from bokeh.document import Document
from bokeh.models import ImportedStyleSheet, UIElement
from panel.io.notebook import patch_inline_stylesheets
from panel.models import HTML
from pyviz_comms import Comm

import gridscan as gs
from gridscan.explorer import source as sources
from gridscan.explorer.page import CURVE
from tests import oracle

GRID = gs.Grid(s1="0:0.3:16", s2="0:0.3:16", s3="0.3,0.1,0.15,0.2", s4="0:0.3:7")
PLANE = gs.Grid(s1="0:0.2:9", sz="0.01:0.2:7:log")


def image_of(page):
    (image,) = page.map.object.traverse(specs=hv.Image)
    return image.data


def answer_of(page, x, y):
    page.click(x=x, y=y)
    _, *lines = page.answer.object.splitlines()
    commands = [line for line in lines if line.startswith("gridscan")]
    rows = [line.split() for line in lines if "  " in line]
    return {row[0]: row[1] for row in rows}, commands


@pytest.fixture(params=["read", "recomputed"])
def route(request, monkeypatch):
    if request.param == "recomputed":
        monkeypatch.setattr(sources, "_MOST_BYTES_READ", 0)
    return request.param


@pytest.mark.parametrize("name", ["scan.nc", "scan.zarr"])
def test_a_slider_and_a_menu_choose_the_slice(tmp_path, name, route):
    page = gs.explore(gs.open_dataset(gs.write_scan(tmp_path / name, GRID, "B,B2")))
    page.steps.value, page.sliders["s3"].widget.value = "B2", 2  # which is 0.2, once sorted
    shown = image_of(page).value.sel(x=0.12, y=0.06).item()
    assert shown == pytest.approx(float(oracle.outcome((0.06, 0.12, 0.2, 0.15), "B2")["rate"]))
    assert ("recomputed" in page.caption.object) == (route == "recomputed")

    page.x.value, page.y.value = "s4", "s3"
    assert [name for name, each in page.sliders.items() if each.layout.visible] == ["s1", "s2"]
    assert image_of(page).y_value[:, 0].values.tolist() == [0.1, 0.15, 0.2, 0.3]


def test_a_map_with_its_axes_swapped_is_the_mirror_image():
    page = gs.explore(gs.scan(gs.Grid(s1="0:0.3:16", sz="0:0.3:7")))
    upright = image_of(page).value.values
    page.x.value, page.y.value = "s1", "sz"
    np.testing.assert_array_equal(image_of(page).value, upright.T)


def test_the_line_is_where_the_key_ends_even_if_the_rate_underflows():
    page = gs.explore(
        gs.scan(gs.Grid(s1="0:0.5:101", sz="0.1:0.3:11"), "B12", variables="rate,has_key")
    )
    path = page.map.object.traverse(specs=hv.Path)[-1]
    sz, s1 = np.concatenate(path.split(datatype="array")).T
    assert len(sz) >= 11
    on_a_column = np.isclose(sz * 50, np.round(sz * 50))
    expected = gs.phase_threshold(*[sz[on_a_column]] * 3, "B12")
    np.testing.assert_allclose(s1[on_a_column], expected, atol=0.0025)  # half a cell


def test_what_is_missing_is_shown_as_missing(tmp_path, route):
    store = gs.write_scan(tmp_path / "half.zarr", gs.Grid.cube(21), shard=(0, 3))
    dataset = gs.open_dataset(store, partial=True)
    page = gs.explore(dataset)
    page.x.value = "s3"
    gaps = dataset.missing.sel(s2=0.15, s4=0.15).values
    assert gaps.any() and not gaps.all() and "not yet computed" in page.caption.object
    for name in ("rate", "case"):
        page.variable.value = name
        np.testing.assert_array_equal(image_of(page).shade > 1, gaps)
    row, column = np.argwhere(gaps)[0] / 40
    page.click(x=column, y=row)
    assert "missing from the dataset" in page.answer.object


@pytest.mark.parametrize(
    "edit",
    [
        lambda scan: scan.assign(rate=scan.rate * 0 + 7),
        lambda scan: scan.isel(s1=slice(3, None)).assign(rate=lambda cut: cut.rate * 0 + 7),
    ],
)
def test_an_edited_dataset_is_never_recomputed(tmp_path, route, edit):
    for scan in (gs.scan(PLANE), gs.open_dataset(gs.write_scan(tmp_path / "scan.nc", PLANE))):
        page = gs.explore(edit(scan))
        assert (image_of(page).value == 7).all() and answer_of(page, 0, 0.1)[0]["rate"] == "7"


def test_a_slice_of_a_trillion_points_computes_only_itself(no_computing):
    scan = gs.scan(gs.Grid.cube(1001))
    with no_computing():
        page = gs.explore(scan)
    assert image_of(page).value.shape == (501, 501)


def test_a_damaged_chunk_is_reported_and_not_drawn(tmp_path):
    page = gs.explore(gs.open_dataset(store := gs.write_scan(tmp_path / "scan.zarr", GRID)))
    for chunk in filter(lambda path: path.is_file(), (store / "rate" / "c").rglob("*")):
        chunk.write_bytes(bytes(chunk.stat().st_size))
    page.sliders["s4"].widget.value = 1
    assert not page.map.visible and "damaged" in page.caption.object


DATASETS = {
    "scan": lambda: gs.scan(PLANE, "none,BPB", "1:1.2:3", correction="joint"),
    "best": lambda: gs.scan(PLANE, "best", variables="net_rate,min_b_steps", max_steps=3),
    "finite": lambda: gs.scan(PLANE, rounds="1e6,1e9", epsilon=1e-6, dtype="float32"),
    "three bases": lambda: gs.scan(gs.Grid(s1="0.09:0.11:3", sz="0.09:0.11:3"), y_errors=[0.1] * 3),
    "parties": lambda: gs.scan(PLANE, "AD3", parties="2..5", bound="entropy"),
    "known": lambda: gs.scan(PLANE, variables="best_known_method,upper_bound,has_key"),
    "surface": lambda: gs.surface(GRID, "B,Binf"),
    "curve": lambda: gs.surface(PLANE, "B2"),
    "link": lambda: gs.link("0:150:7", "best", pulses="1e9,1e12", extra_distance="0,5,9"),
    "pairs": lambda: gs.link("0:300:7", "none,B", source="pairs"),
}


@pytest.mark.parametrize("kind", DATASETS)
def test_every_variable_is_drawn_and_a_click_gives_commands_that_agree(cli, kind):
    page = gs.explore(DATASETS[kind]())
    upright = page.y.value
    for axis in (CURVE, upright):
        page.y.value = axis
        for name in page.variable.options:
            page.variable.value = name
            assert hv.render(page.map.object).renderers and page.map.visible

    values, commands = answer_of(page, 0.1, 0.1)
    compared = 0
    for command in commands:
        words = shlex.split(command)[1:]
        if "-o" in words:
            cli(shlex.join(words))
            found = {name: each.values.item() for name, each in gs.open_dataset("point.nc").items()}
        else:
            (found,) = json.loads(cli(shlex.join(words), "--json").out)
        for name, value in found.items():
            if isinstance(value, float) and name in values and values[name][-1].isdigit():
                assert float(values[name]) == pytest.approx(value, rel=1e-6)  # float32 has no more
                compared += 1
    assert compared


def test_a_surface_can_be_turned_and_clicked():
    page = gs.explore(gs.surface(gs.Grid.cube(11), "B"))
    page.turnable.value = True
    assert page.surface.visible and not page.map.visible
    heights = page.surface.object["data"][0]["z"]
    assert heights[3, 2] == gs.phase_threshold(0.1, 0.15, 0.15)
    page.surface.click_data = {"points": [{"x": 0.1, "y": 0.15}]}
    assert "s2 = 0.1, s3 = 0.15, s4 = 0.15" in page.answer.object
    assert not gs.explore(gs.scan(GRID)).turnable.visible


def test_with_no_dataset_each_view_is_computed():
    page = gs.explore()
    page.sliders["s4"].widget.value = 50
    for name, value in {
        "steps": "AD3",
        "f": 1.1,
        "bound": "entropy",
        "correction": "joint",
    }.items():
        page.settings[name].value = value
    expected = gs.key_rate(0.1, 0.2, 0.15, 0.1, "AD3", 1.1, bound="entropy", correction="joint")
    assert image_of(page).value.sel(x=0.2, y=0.1) == expected
    assert "best_steps" not in page.variable.options

    page.settings["steps"].value = "BP"
    assert "mixes the patterns" in page.refusal.object
    page.settings["bound"].value, page.equal.value = "best", True
    assert not page.refusal.object and page.x.options == ["s1", "sz"]
    assert (page.x.value, page.y.value) == ("sz", "s1")


def test_in_a_notebook_no_update_links_to_the_web():
    page, document = gs.explore(), Document()
    root = page.__panel__().get_root(document, Comm())
    document.add_root(root)
    for model in root.select({"type": UIElement}):
        patch_inline_stylesheets(model)  # as a notebook does when it first shows the page
    page.sliders["s4"].widget.value = 50
    page.settings["steps"].value = "nonsense"
    page.click(x=0.1, y=0.1)
    texts = [model for model in root.select({"type": HTML}) if model.text]
    assert any("gridscan rate" in model.text for model in texts)
    assert not [link for model in texts for link in model.select({"type": ImportedStyleSheet})]


def test_what_cannot_be_explored_is_refused(cli):
    with pytest.raises(gs.InputError, match="a scan, a surface or a link"):
        gs.explore(gs.census(gs.Grid.cube(5)))
    with pytest.raises(gs.InputError, match="nothing to explore"):
        gs.explore(gs.scan(gs.Grid(s1=0.1, sz=0.1)))
    assert "nowhere.nc" in cli("explore nowhere.nc", status=2).err


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "hvplot", None)
    assert "pip install '.[explore]'" in cli("explore", status=2).err
